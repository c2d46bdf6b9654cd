"""Are some estimates all the same? And Holm's adjustment, for asking that several times."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.inference.estimate import Estimate


class Compared(NamedTuple):
    """Some `sets` of estimates, and the `correlation` of them all, in order."""

    sets: Sequence[Sequence[Estimate]]
    correlation: Floats

    def differences(self) -> tuple[Floats, Floats]:
        """Those between neighbours in each set, and their covariance."""
        from scipy.linalg import block_diag

        values = np.array([estimate.value for each in self.sets for estimate in each])
        errors = np.array([estimate.std_error for each in self.sets for estimate in each])
        steps = block_diag(*(np.diff(np.eye(len(each)), axis=0) for each in self.sets))
        return steps @ values, steps @ (self.correlation * np.outer(errors, errors)) @ steps.T


def _df_of_imputation(increase: float, q: int, count: int) -> float:
    """That of Li, Raghunathan and Rubin."""
    t = q * (count - 1)
    if increase < 1e-12:
        return math.inf
    if t > 4:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    return t * (1 + 1 / q) * (1 + 1 / increase) ** 2 / 2


def homogeneity_p_value(imputations: Sequence[Compared]) -> float:
    """That within each set the estimates have one mean. Complete data are one imputation.

    It is Wald's test, with Welch's allowance for errors that were estimated from few rows. Over
    several imputations it is the test D1.
    """
    from scipy.special import chdtrc, fdtrc

    count = len(imputations)
    differences, covariances = zip(*(each.differences() for each in imputations), strict=True)
    mean = np.mean(differences, axis=0)
    within = np.mean(covariances, axis=0)
    precision = np.linalg.pinv(within, hermitian=True)
    q = int(np.linalg.matrix_rank(within, hermitian=True))
    if q == 0:
        return math.nan
    spread = sum((each - mean) @ precision @ (each - mean) for each in differences)
    increase = (1 + 1 / count) * spread / max(count - 1, 1) / q
    wald = mean @ precision @ mean / (1 + increase)
    doubt = np.mean([sum(map(_doubt, each.sets)) for each in imputations])
    inverse_df = 3 * doubt / (q * (q + 2)) + 1 / _df_of_imputation(increase, q, count)
    if inverse_df == 0:
        return float(chdtrc(q, wald))
    f = wald / q / (1 + 2 * (q - 1) * doubt / (q * (q + 2)))
    return float(fdtrc(q, 1 / inverse_df, f))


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
