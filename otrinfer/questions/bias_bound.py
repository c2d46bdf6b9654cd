"""The omitted-variable bound of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from otrinfer.inference.tally import JointTally


def strength(cf_y: float, cf_d: float, rho: float) -> float:
    return abs(rho) * math.sqrt(cf_y * cf_d / (1 - cf_d))


def common_share(strength: float, rho: float) -> float:
    """The cf_y = cf_d that has this strength: (sqrt(f^4 + 4 f^2) - f^2) / 2."""
    return 0.0 if strength <= 0 else 2 / (1 + math.sqrt(1 + 4 * (rho / strength) ** 2))


class Parts(NamedTuple):
    """The four scores of a bound, their means, or a multiplier for each.

    alpha is a row's inverse-propensity weight, and nu2 the mean of its square.
    """

    value: Any = 0
    squared_residual: Any = 0
    debiased_nu2: Any = 0
    alpha_squared: Any = 0


class Bound:
    """One estimate, and how far confounding of a given strength can move it.

    `unit` is the greatest bias at a strength of 1. `plain` says that the debiased nu2 was not
    positive, so that the mean of alpha squared stands in for it.
    """

    def __init__(self, tally: JointTally) -> None:
        means = Parts(*tally.means.mean(axis=0).tolist())
        self._tally = tally
        self.value: float = means.value
        self.sigma2: float = means.squared_residual
        self.plain: bool = means.debiased_nu2 <= 0 < means.alpha_squared
        self.nu2: float = means.alpha_squared if self.plain else means.debiased_nu2
        self.unit = math.sqrt(self.sigma2 * self.nu2)

    def moved(self, strength: float, side: float) -> float:
        """The upper bound, or with `side` -1 the lower."""
        return self.value + side * strength * self.unit

    def limit(self, strength: float, level: float, side: float) -> float:
        """That bound's one-sided confidence limit, by the delta method."""
        slope = side * strength / (2 * self.unit or 1)
        of_nu2 = {"alpha_squared" if self.plain else "debiased_nu2": slope * self.sigma2}
        multipliers = Parts(value=1, squared_residual=slope * self.nu2, **of_nu2)
        linear = self._tally.pooled(np.array(multipliers))
        return replace(linear, value=self.moved(strength, side)).one_sided_limit(level, side)

    def to_zero(self, side: float, level: float | None = None) -> float:
        """The strength at which that side's bound, or its limit at a level, reaches zero."""
        from scipy.optimize import brentq

        if side * self.value >= 0 or self.unit == 0:
            return 0.0
        for_the_bound = abs(self.value) / self.unit
        if level is None or side * self.limit(for_the_bound, level, side) <= 0:
            return for_the_bound
        if side * self.limit(0, level, side) >= 0:
            return 0.0
        return float(brentq(self.limit, 0, for_the_bound, (level, side)))

    @property
    def towards_zero(self) -> float:
        return -1.0 if self.value > 0 else 1.0


class Benchmark(NamedTuple):
    """How strong a confounder some covariates are, and how far leaving them out moves a value."""

    cf_y: float
    cf_d: float
    rho: float
    shift: float

    @classmethod
    def of(cls, long: Bound, short: Bound) -> "Benchmark":
        """From the bounds with and without the covariates."""
        outcome_gain = max(short.sigma2 - long.sigma2, 0)
        treatment_gain = max(long.nu2 - short.nu2, 0)
        shift = short.value - long.value
        greatest_shift = math.sqrt(outcome_gain * treatment_gain)
        return cls(
            cf_y=min(outcome_gain / (long.sigma2 or 1), 1),
            cf_d=min(treatment_gain / short.nu2, 1),
            rho=float(np.clip(shift / greatest_shift, -1, 1)) if greatest_shift else math.nan,
            shift=shift,
        )
