"""What the fit says of each person: their arm, and their difference between arms."""

from __future__ import annotations

from enum import Enum, auto
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.errors import warn
from otrinfer.questions import budgets as budgeting
from otrinfer.questions.contrasts import contrast_table
from otrinfer.results import notes
from otrinfer.results.gain import gain_of, shows_no_gain
from otrinfer.results.reading import standings_of
from otrinfer.rules.fixed import all_on

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult


class _Memo(Enum):
    WARNED_OF_NOISE = auto()


def _noise_cautions(self: OTRResult, arms: pd.Series) -> list[str]:
    """Once for each fit, if its rule tailors although no gain was shown."""
    fit = self._fit
    if not fit.problem.one_decision or _Memo.WARNED_OF_NOISE in fit.memo:
        return []
    standings = standings_of(self._record)
    tailors = np.ptp(fit.policy.decisions[0]) > 0 or arms.nunique() > 1
    if notes.no_tailoring(self._record) or not (
        tailors and shows_no_gain(self._record, standings, 0.95)
    ):
        return []
    fit.memo[_Memo.WARNED_OF_NOISE] = True
    best = all_on(gain_of(self._record, standings, 0.95).best_arm)
    return [
        f"The formula's rule gives people different arms, but these data show no gain over {best}. "
        f"Its choices may be noise. For a rule to use, see {notes.rule_call()}."
    ]


def predict(
    self: OTRResult,
    newdata: Any = None,
    stage: int = 1,
    *,
    budget: float | None = None,
    prices: Any = None,
) -> pd.Series:
    """The recommended treatment, in your own labels: the hard rule, fitted on all rows.

    It is the formula's own rule, which can be mostly noise. It warns once if it tailors although
    the data show no gain. For a rule to use, see `rule` or `tree`.

    Parameters
    ----------
    newdata : data frame, dict or Series, optional
        A Series, or a dict of single values, is one person. By default the rows analysed.
        A row that is not eligible at the stage gets a missing
        value; without the columns of `eligible`, every row is taken to be eligible.
    stage : int
        Counted from 1.
    budget, prices : optional
        As in `under_budget`, for the rule that keeps people like those analysed within it.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).predict({"x1": [0, 0], "x2": [0.1, 1.8]}).tolist()
    [0, 1]
    """
    k = self._one("The formula's own rule, which predict gives,").policy.index_of(stage)
    if budget is None and prices is None:
        arms = self._policy.recommend(newdata, k)
        warn(_noise_cautions(self, arms))
        return arms
    return budgeting.recommend(self._fit, newdata, budget, prices)


def contrast(
    self: OTRResult, newdata: Any = None, stage: int = 1, se: bool = False
) -> pd.Series | pd.DataFrame:
    """The mean outcome under the other arm minus that under the reference, for each row.

    With more than two arms it is a frame with a column for each, and `se` adds a level above
    those. It is NaN where either arm is closed.

    Parameters
    ----------
    newdata, stage
        As in `predict`.
    se : bool
        Return a frame with `contrast` and its pointwise `std_error`. That is NaN unless a
        GAM gives the contrast, and before the last stage. It is a sandwich with weights or
        clusters, and where the outcome's variance clearly follows the covariates.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).contrast({"x1": [0], "x2": [1.8]}).round(1).tolist()
    [1.7]
    """
    k = self._one("The formula's contrast").policy.index_of(stage)
    se = arguments.flag("se", se)
    table = contrast_table(self._policy, newdata, k, se)
    return table if se else table["contrast"]
