"""The rows that had each fixed regime, their events, and their figure before any adjustment."""

import math
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Integers
from otrinfer.questions.fit import Fit
from otrinfer.questions.imputed import Source
from otrinfer.rules.fixed import Closed, Fixed


class Crude(NamedTuple):
    """What has no meaning is NaN."""

    rows: float = math.nan
    events: float = math.nan
    figure: float = math.nan


def _followers(fit: Fit, fixed: Fixed) -> Integers | None:
    rival = fit.fixed[fixed]
    if isinstance(rival, Closed):
        is_one_arm = fit.problem.one_decision and fixed.single_arm is not None
        return (
            np.flatnonzero(fit.problem.stages[0].codes == fixed.single_arm) if is_one_arm else None
        )
    followed = np.ones(fit.problem.n, dtype=bool)
    for stage, arms in zip(fit.problem.stages, rival.regime.arms, strict=True):
        followed[stage.rows] &= stage.codes == arms
    return np.flatnonzero(followed)


def _crude(fit: Fit, fixed: Fixed) -> Crude:
    """Only one arm for all has a figure. The followers of a sequence hold too many of those who
    faced no further decision, so their mean is biased even in a trial.
    """
    rows = _followers(fit, fixed)
    if rows is None:
        return Crude()
    outcome = fit.sample.outcome
    had_event = outcome.had_event
    found = Crude(len(rows), math.nan if had_event is None else had_event[rows].sum())
    if fit.problem.one_decision and fixed.single_arm is not None:
        return found._replace(figure=outcome.crude(rows, fit.sample.row_weights[rows]))
    return found


def crude_figures(source: Source) -> dict[Fixed, Crude]:
    """Of imputations, their means."""
    return {
        fixed: Crude(*np.mean([_crude(fit, fixed) for fit in source.fits], axis=0).tolist())
        for fixed in source.standings
    }
