"""Pointwise standard errors for GAMs fitted on all rows."""

from collections.abc import Sequence

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.learners import aliasing
from otrinfer.learners.base import Encoded
from otrinfer.learners.gam import GAMFits

# One variance for all rows is given up below this p-value, if some error is then out by this share.
_UNEVEN = 0.001
_MATERIAL = 0.1


class _Linearised:
    """A fit's coefficients as a linear function of its rows' residuals."""

    def __init__(self, fits: GAMFits) -> None:
        basis = fits.basis
        solution = fits.solution
        x = fits.x.matrix[fits.rows]
        weights = fits.training.in_set().ravel()
        mean = fits.batched_means(fits.x)[0, fits.rows]
        residuals = fits.y.ravel() - mean
        gram = (x.T * (weights * (mean * (1 - mean) if fits.binary else 1))) @ x
        self.ridge = solution.lam[0] @ basis.penalties
        kept = ~solution.aliased[0]
        curvature = aliasing.without(gram[None], solution.aliased)[0] + np.diag(self.ridge)
        self.inverse = np.linalg.inv(curvature + 1e-8 * fits.binary * np.eye(len(gram)))
        self.inverse *= np.outer(kept, kept)
        spare = len(x) - np.sum(self.inverse * gram)
        inflation = len(x) / spare if spare > 0.5 else np.nan
        self.variance = 1.0 if fits.binary else inflation * np.mean(weights * residuals**2)
        self.influence = (x * (weights * residuals * np.sqrt(inflation))[:, None]) @ self.inverse
        self.restoring = np.eye(len(gram))
        self.restoring[: basis.fixed, : basis.fixed] = aliasing.restoring(
            ((x.T * weights) @ x)[None], solution.aliased, basis.triangle, np.eye(basis.fixed)
        )[0]


def _has_uneven_variance(fits: GAMFits) -> bool:
    """Koenker's form of the Breusch-Pagan test: do the squared residuals follow the terms?"""
    from scipy.special import chdtrc

    if fits.binary:
        return False
    x = fits.x.matrix[fits.rows]
    squares = (fits.y.ravel() - fits.batched_means(fits.x)[0, fits.rows]) ** 2
    x = x - x.mean(axis=0)
    squares = squares - squares.mean()
    slopes, _, rank, _ = np.linalg.lstsq(x.T @ x, x.T @ squares, rcond=1e-10)
    if rank == 0 or not squares.any():
        return False
    statistic = len(x) * (squares @ x @ slopes) / (squares @ squares)
    return bool(chdtrc(rank, statistic) < _UNEVEN)


def standard_error(
    parts: Sequence[tuple[float, GAMFits, Encoded]], units: Integers | None
) -> Floats:
    """The standard error of the sum of `multiplier * fits.predict(x)` over the parts.

    Without `units` it is model-based, as in `lm`, `glm` and mgcv's Bayesian covariance. With
    them, which label the independent groups of rows, it is a sandwich plus the Bayesian allowance
    for smoothing bias.
    """
    slopes: dict[GAMFits, Floats] = {}
    for multiplier, fits, x in parts:
        mean = fits.batched_means(x)[0]
        rate = mean * (1 - mean) if fits.binary else np.ones_like(mean)
        slopes[fits] = slopes.get(fits, 0.0) + (multiplier * rate)[:, None] * x.matrix
    variance = np.zeros(len(parts[0][2].matrix))
    totals = []
    stacked = []
    for fits, slope in slopes.items():
        linear = _Linearised(fits)
        slope = slope @ linear.restoring
        moved = slope @ linear.inverse
        if units is None:
            variance += linear.variance * np.sum(moved * slope, axis=1)
            continue
        variance += linear.variance * (moved**2 @ linear.ridge)
        total = np.zeros((units.max() + 1, slope.shape[1]))
        np.add.at(total, units[fits.rows], linear.influence)
        totals.append(total)
        stacked.append(slope)
    if totals:
        total = np.hstack(totals)
        slope = np.hstack(stacked)
        variance += np.sum((slope @ (total.T @ total)) * slope, axis=1)
    return np.sqrt(np.maximum(variance, 0))


def needs_sandwich(parts: Sequence[tuple[float, GAMFits, Encoded]]) -> bool:
    """Whether the model's own errors are wrong for the rows of the fit, which the parts hold."""
    if not any(_has_uneven_variance(fits) for _, fits, _ in parts):
        return False
    each_row = np.arange(len(parts[0][2].matrix))
    from_model = standard_error(parts, None)
    sandwich = standard_error(parts, each_row)
    return bool((np.abs(sandwich - from_model) > _MATERIAL * from_model).any())
