"""How alike the arms are in their covariates, before and after weighting by the propensity."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats
from otrinfer.design.choices import Menu
from otrinfer.design.sample import StageSample
from otrinfer.formulas.syntax import Node, deparse, unquoted
from otrinfer.questions.fit import Fit
from otrinfer.spelling import typed


class Balance(NamedTuple):
    """Each arm's effective number of rows, and each column's imbalance `before` and `after`."""

    effective_n: Floats
    table: pd.DataFrame


def _in_words(part: tuple[Node, Any]) -> str:
    atom, level = part
    name = unquoted(deparse(atom))
    return name if level is None or level is True else f"{name} = {typed(level)}"


def _covariates(stage: StageSample) -> Iterator[tuple[str, Floats]]:
    """Those of the outcome model count too, since the propensity may have overlooked one."""
    for role in (role for role in ("propensity", "outcome") if role in stage.designs):
        design = stage.designs[role]
        parts = stage.encoders[role].parts
        first, *others = design.under or [design.features]
        for j, name in enumerate(design.layout.names):
            if all(np.array_equal(first[:, j], other[:, j]) for other in others):
                yield ":".join(map(_in_words, parts.get(name, []))) or name, design.features[:, j]


def _standardised(x: Floats, before: Floats, after: Floats) -> Floats:
    """Before and after: the second arm less the first, or of more arms the widest gap.

    Each row's shares of its arm are K by n. The unit is the root of the arms' mean variance before
    weighting.
    """
    x = x - x[0]
    means = np.array([before @ x, after @ x])
    variances = np.maximum(before @ x**2 - means[0] ** 2, 0)
    unit = np.sqrt(variances.mean()) or x.std() or 1
    gaps = means[:, 1] - means[:, 0] if len(before) == 2 else np.ptp(means, axis=1)
    return gaps / unit


def _shares(weights: Floats, menu: Menu) -> Floats:
    """Each row's share of its arm, for the arms that some row of the menu got."""
    within = weights[menu.arms][:, menu.rows]
    within = within[within.any(axis=1)]
    return within / within.sum(axis=1, keepdims=True)


def balance_of(fit: Fit, k: int) -> Balance:
    """By the propensities that scored each row, averaged over the splits.

    Arms are compared among rows that had the same choice, and the worst such group counts.
    """
    stage = fit.problem.stages[k]
    before = stage.given * fit.problem.sampling.weights[stage.rows]
    after = before / stage.of_given(fit.chances(k))
    covariates = dict(_covariates(fit.sample.stages[k]))
    worst = np.zeros((len(covariates), 2))
    for menu in stage.menus:
        shares = _shares(before, menu), _shares(after, menu)
        for worst_so_far, x in zip(worst, covariates.values(), strict=True):
            gaps = _standardised(x[menu.rows], *shares)
            np.copyto(worst_so_far, gaps, where=np.abs(gaps) > np.abs(worst_so_far))
    table = pd.DataFrame(worst, pd.Index(covariates, name="term"), ["before", "after"])
    kish_sizes = after.sum(axis=1) ** 2 / np.einsum("ki,ki->k", after, after)
    return Balance(kish_sizes, table)


def balance(fit: Fit, stage: int = 1) -> pd.DataFrame:
    """Each covariate's standardised difference between arms, `before` and `after` weighting.

    It is the second arm less the reference, or of more arms the widest gap.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("B").fit(seed=1).balance().index.tolist()
    ['x1', 'x2']
    """
    return balance_of(fit, fit.policy.index_of(stage)).table
