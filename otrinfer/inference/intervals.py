"""The intervals and the test of the optimal value."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from otrinfer import arguments
from otrinfer.errors import OTRError
from otrinfer.inference.estimate import Estimate, chance_below, quantile
from otrinfer.spelling import call, show


class Kind(Enum):
    """The three estimates of the optimal value: the paper's V, and this project's V# and V+."""

    SMOOTHED = auto()
    SHARPENED = auto()
    OPTIMISTIC = auto()


@dataclass(frozen=True)
class WaldTest:
    """A test of a value for the optimal mean outcome.

    Attributes
    ----------
    statistic : float
        The estimate minus `null`, in standard errors.
    p_value : float
        From the normal distribution, or with imputations from Student's t.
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


def imbens_manski(gap: float, level: float, df: float) -> float:
    """The c that solves Phi(c + gap) - Phi(-c) = level."""
    from scipy.optimize import brentq

    def shortfall(c: float) -> float:
        return chance_below(c + gap, df) - chance_below(-c, df) - level

    reach = max(10, 2 * quantile((1 + level) / 2, df))
    return float(brentq(shortfall, -reach, reach, xtol=1e-14))


def bracket(
    estimate: Estimate, optimistic: Estimate, level: float, maximize: bool = True
) -> tuple[float, float]:
    """Bracket the value between an estimate that errs low and one that errs high."""
    if not maximize:
        lower, upper = bracket(-estimate, -optimistic, level)
        return -upper, -lower
    error = max(estimate.std_error, optimistic.std_error)
    if math.isnan(error):
        return math.nan, math.nan
    gap = max(optimistic.value - estimate.value, 0) / error if error else 0
    c = imbens_manski(gap, level, min(estimate.df, optimistic.df))
    return estimate.plus(-c), max(estimate.plus(c), optimistic.plus(c))


def reaching(
    limits: tuple[float, float], rivals: Sequence[Estimate], level: float, maximize: bool
) -> tuple[float, float]:
    """The optimal rule is as good as any rival, so its far limit goes as far as each of theirs."""
    theirs = [rival.wald(level) for rival in rivals if not math.isnan(rival.value)]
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

    @classmethod
    def of(cls, by_kind: Mapping[Kind, Estimate], rivals: Sequence[Estimate] = ()) -> "Best":
        smoothed = by_kind[Kind.SMOOTHED]
        return cls(smoothed, by_kind.get(Kind.SHARPENED), by_kind.get(Kind.OPTIMISTIC), rivals)

    @property
    def reported(self) -> Estimate:
        """The estimate to report."""
        return self.sharpened or self.smoothed

    def reported_limits(self, level: float, maximize: bool) -> tuple[float, float]:
        level = arguments.between("level", level, 0, 1)
        return self.conservative(level, maximize) if self.optimistic else self.smoothed.wald(level)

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
        smoothed_lower, smoothed_upper = self.smoothed.wald(level)
        lower = self.sharpened.wald(level)[0]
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
            return self.smoothed.as_in_the_paper.wald(level)
        return self.conservative(level, maximize)


def wald_test(estimate: Estimate, null: float, alternative: str) -> WaldTest:
    if not arguments.is_number(null):
        raise OTRError(f"null must be a finite number, not {show(null)}.")
    arguments.one_of("alternative", alternative, ("two-sided", "greater", "less"))
    if estimate.std_error == 0:
        raise OTRError("The standard error is zero, so there is no test. Check the outcome.")
    null = float(null)
    estimate = estimate.as_in_the_paper
    return WaldTest(
        estimate.statistic(null), estimate.p_value(null, alternative), null, alternative
    )
