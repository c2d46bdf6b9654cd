"""Wald and conservative intervals, and the Wald test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

from otrinfer import arguments
from otrinfer.errors import OTRError
from otrinfer.spelling import call, show


def _phi(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


@dataclass(frozen=True)
class Estimate:
    """`least` and `most` are the ends of what is possible, as 0 and 1 are for a chance."""

    value: float
    std_error: float
    least: float = -math.inf
    most: float = math.inf

    def __neg__(self) -> "Estimate":
        return Estimate(-self.value, self.std_error, -self.most, -self.least)

    def within(self, extent: Sequence[float] | None) -> "Estimate":
        """A mean of scores can stray out of the outcome's range. It moves to the nearer end."""
        if extent is None:
            return self
        least, most = extent
        return Estimate(min(max(self.value, least), most), self.std_error, least, most)

    def plus(self, errors: float) -> float:
        """The value moved by so many standard errors, and no further than is possible."""
        return min(max(self.value + errors * self.std_error, self.least), self.most)


@dataclass(frozen=True)
class WaldTest:
    """A test of a value for the optimal mean outcome.

    Attributes
    ----------
    statistic : float
        The estimate minus `null`, in standard errors.
    p_value : float
        From the normal distribution.
    null, alternative
        As they were given.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).test(1.5).alternative
    'two-sided'
    """

    statistic: float
    p_value: float
    null: float
    alternative: str


def wald(estimate: Estimate, level: float) -> tuple[float, float]:
    z = -NormalDist().inv_cdf((1 - level) / 2)
    return estimate.plus(-z), estimate.plus(z)


def imbens_manski(gap: float, level: float) -> float:
    """The c that solves Phi(c + gap) - Phi(-c) = level."""
    from scipy.optimize import brentq

    return float(brentq(lambda c: _phi(c + gap) - _phi(-c) - level, -10, 10, xtol=1e-14))


def bracket(
    estimate: Estimate, optimistic: Estimate, level: float, maximize: bool = True
) -> tuple[float, float]:
    """Bracket the value between an estimate that errs low and one that errs high."""
    if not maximize:
        lower, upper = bracket(-estimate, -optimistic, level)
        return -upper, -lower
    spread = max(estimate.std_error, optimistic.std_error)
    if math.isnan(spread):
        return math.nan, math.nan
    c = imbens_manski(max(optimistic.value - estimate.value, 0) / spread if spread else 0, level)
    return estimate.plus(-c), max(estimate.plus(c), optimistic.plus(c))


def reaching(
    limits: tuple[float, float], rivals: Sequence[Estimate], level: float, maximize: bool
) -> tuple[float, float]:
    """The optimal rule is as good as any rival, so its far limit goes as far as each of theirs."""
    theirs = [wald(rival, level) for rival in rivals if not math.isnan(rival.value)]
    if maximize:
        return limits[0], max([limits[1], *(upper for _, upper in theirs)])
    return min([limits[0], *(lower for lower, _ in theirs)]), limits[1]


class Best(NamedTuple):
    """The estimates of the optimal value. Only smoothing has `sharpened` and `optimistic`.

    `rivals` are the values of the fixed regimes, where the chances of treatment vary from row to
    row. A wrong outcome model can then learn a rule that is worse than one of them.
    """

    smoothed: Estimate
    sharpened: Estimate | None = None
    optimistic: Estimate | None = None
    rivals: Sequence[Estimate] = ()

    def conservative(self, level: float, maximize: bool) -> tuple[float, float]:
        """The better of two safe lower limits, and the upper limit of V# and V+'s bracket."""
        if self.optimistic is None:
            raise OTRError(
                f'Only method={call("Smoothing")} has a conservative interval. Use kind="wald".'
            )
        if self.sharpened is None:
            # A result stored in format 1 keeps the limits that it was saved with.
            return bracket(self.smoothed, self.optimistic, level, maximize)
        if not maximize:
            rivals = [-rival for rival in self.rivals]
            mirror = Best(-self.smoothed, -self.sharpened, -self.optimistic, rivals)
            lower, upper = mirror.conservative(level, True)
            return -upper, -lower
        smoothed_lower, smoothed_upper = wald(self.smoothed, level)
        lower = wald(self.sharpened, level)[0]
        upper = bracket(self.sharpened, self.optimistic, level)[1]
        if smoothed_lower < self.sharpened.value:
            lower = max(lower, smoothed_lower)
        else:
            # The two estimates contradict each other, so the interval spans both.
            upper = max(upper, smoothed_upper)
        return reaching((lower, upper), self.rivals, level, True)

    def interval(self, level: float, kind: str, maximize: bool) -> tuple[float, float]:
        """The interval that a user asks for by name."""
        level = arguments.between("level", level, 0, 1)
        if arguments.one_of("kind", kind, ("wald", "conservative")) == "wald":
            return wald(self.smoothed, level)
        return self.conservative(level, maximize)


def wald_test(estimate: Estimate, null: float, alternative: str) -> WaldTest:
    if not arguments.is_number(null):
        raise OTRError(f"null must be a finite number, not {show(null)}.")
    arguments.one_of("alternative", alternative, ("two-sided", "greater", "less"))
    if estimate.std_error == 0:
        raise OTRError("The standard error is zero, so there is no test. Check the outcome.")
    z = (estimate.value - float(null)) / estimate.std_error
    p_value = {"two-sided": 2 * _phi(-abs(z)), "greater": _phi(-z), "less": _phi(z)}[alternative]
    return WaldTest(z, p_value, float(null), alternative)
