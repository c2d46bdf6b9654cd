"""How alike the arms are in their covariates, before and after weighting by the propensity."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats
from otrinfer.design.sample import StageSample
from otrinfer.formulas.syntax import Node, deparse, unquoted
from otrinfer.rules.fit import Fit
from otrinfer.spelling import typed


class Balance(NamedTuple):
    """Each arm's effective number of rows, and each column's imbalance `before` and `after`."""

    effective_n: Floats
    table: pd.DataFrame


def _in_words(part: tuple[Node, Any]) -> str:
    atom, level = part
    return unquoted(deparse(atom)) + (
        "" if level is None or level is True else f" = {typed(level)}"
    )


def _covariates(stage: StageSample) -> Iterator[tuple[str, Floats]]:
    """Those of the outcome model count too, since the propensity may have overlooked one."""
    for role in (role for role in ("propensity", "outcome") if role in stage.designs):
        design, parts = stage.designs[role], stage.encoders[role].parts
        first, *others = design.under or [design.features]
        for j, name in enumerate(design.layout.names):
            if all(np.array_equal(first[:, j], other[:, j]) for other in others):
                yield ":".join(map(_in_words, parts.get(name, []))) or name, design.features[:, j]


def _standardised(x: Floats, shares: Floats) -> Floats:
    """Before and after: the second arm less the first, or of more arms the widest gap.

    `shares` is 2 by K by n. The unit is the root of the arms' mean variance before weighting.
    """
    x = x - x[0]
    means = shares @ x
    spread = np.sqrt(np.mean(np.maximum(shares[0] @ x**2 - means[0] ** 2, 0)))
    gaps = means[:, 1] - means[:, 0] if means.shape[1] == 2 else np.ptp(means, axis=1)
    return gaps / (spread or x.std() or 1)


def balance(fit: Fit, k: int) -> Balance:
    """By the propensities that scored each row, averaged over the splits.

    Arms are compared among rows that had the same choice, and the worst such group counts.
    """
    stage, problem = fit.policy.problem.stages[k], fit.policy.problem
    p = fit.chances(k)
    before = stage.given * problem.sampling.weights[stage.rows]
    after = before / stage.of_given(p)
    covariates = dict(_covariates(fit.sample.stages[k]))
    worst = np.zeros((len(covariates), 2))
    for menu in stage.menus:
        shares = np.array([each[menu.arms][:, menu.rows] for each in (before, after)])
        shares = shares[:, shares[0].any(axis=1)]
        shares /= shares.sum(axis=2, keepdims=True)
        for row, x in zip(worst, covariates.values(), strict=True):
            gaps = _standardised(x[menu.rows], shares)
            np.copyto(row, gaps, where=np.abs(gaps) > np.abs(row))
    table = pd.DataFrame(worst, pd.Index(covariates, name="term"), ["before", "after"])
    return Balance(after.sum(axis=1) ** 2 / np.einsum("ki,ki->k", after, after), table)
