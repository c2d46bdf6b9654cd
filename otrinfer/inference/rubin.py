"""Pool estimates and tests over imputations."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otrinfer.inference.estimate import Estimate


def pooled(estimates: Sequence[Estimate], rows: float) -> Estimate:
    """Rubin's rules, with Barnard and Rubin's degrees of freedom.

    Complete data would have the estimates' own degrees of freedom, or else `rows` - 1.
    """
    count = len(estimates)
    values = np.array([estimate.value for estimate in estimates])
    within = np.mean([estimate.std_error**2 for estimate in estimates])
    between = (1 + 1 / count) * np.var(values - values[0], ddof=1)
    total = float(within + between)
    missing = float(between / total) if total > 0 else 0.0
    complete = max(min(rows - 1, *(estimate.df for estimate in estimates)), 1)
    observed = (complete + 1) / (complete + 3) * complete * (1 - missing)
    df = 1 / (missing**2 / (count - 1) + 1 / observed) if observed > 0 else 1.0
    return replace(
        estimates[0],
        value=float(values.mean()),
        std_error=math.sqrt(total),
        df=max(df, 1.0),
        missing=missing,
    )


def fraction_of_missing_information(estimate: Estimate) -> float:
    """As mice gives it, with an allowance for the finite number of imputations."""
    missing = math.nan if estimate.missing is None else estimate.missing
    return missing + (1 - missing) * 2 / (estimate.df + 3)


def pooled_chi_square(statistics: Sequence[float], df: float) -> float:
    """The p-value of the test D2 of Li, Meng, Raghunathan and Rubin."""
    from scipy.special import chdtrc, fdtrc

    count = len(statistics)
    increase = (1 + 1 / count) * np.sqrt(statistics).var(ddof=1) if count > 1 else 0
    if increase < 1e-12:
        return float(chdtrc(df, np.mean(statistics)))
    d2 = (np.mean(statistics) / df - (count + 1) / (count - 1) * increase) / (1 + increase)
    df_of_imputation = df ** (-3 / count) * (count - 1) * (1 + 1 / increase) ** 2
    return float(fdtrc(df, df_of_imputation, max(d2, 0)))


def pooled_p_value(p_values: Sequence[float]) -> float:
    """Each is taken for a chi-square on 1 degree of freedom."""
    from scipy.special import chdtri

    return p_values[0] if len(p_values) == 1 else pooled_chi_square(chdtri(1, p_values), 1)
