"""Are some estimates all the same? And Holm's adjustment, for asking that several times."""

import math
from collections.abc import Sequence

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.inference.estimate import Estimate


def homogeneity_p_value(sets: Sequence[Sequence[Estimate]], correlation: Floats) -> float:
    """That within each set the estimates have one mean. `correlation` is of them all, in order.

    It is Wald's test, with Welch's allowance for errors that were estimated from few rows.
    """
    from scipy.linalg import block_diag
    from scipy.special import chdtrc, fdtrc

    values = np.array([estimate.value for each in sets for estimate in each])
    errors = np.array([estimate.std_error for each in sets for estimate in each])
    steps = block_diag(*(np.diff(np.eye(len(each)), axis=0) for each in sets))
    covariance = steps @ (correlation * np.outer(errors, errors)) @ steps.T
    differences = steps @ values
    wald = differences @ np.linalg.pinv(covariance, hermitian=True) @ differences
    q = int(np.linalg.matrix_rank(covariance, hermitian=True))
    if q == 0:
        return math.nan
    doubt = sum(map(_doubt, sets))
    if doubt == 0:
        return float(chdtrc(q, wald))
    f = wald / q / (1 + 2 * (q - 1) * doubt / (q * (q + 2)))
    return float(fdtrc(q, q * (q + 2) / (3 * doubt), f))


def _doubt(estimates: Sequence[Estimate]) -> float:
    precisions = np.array([estimate.std_error**-2 for estimate in estimates])
    df = np.array([estimate.df for estimate in estimates])
    return float(((1 - precisions / precisions.sum()) ** 2 / df).sum())


def holm(p_values: Sequence[float]) -> list[float]:
    """A missing p-value is not counted as a test."""
    p = np.array(p_values, dtype=float)
    rising = np.argsort(p)[: np.isfinite(p).sum()]
    p[rising] = np.minimum(np.maximum.accumulate(p[rising] * np.arange(len(rising), 0, -1)), 1)
    return p.tolist()
