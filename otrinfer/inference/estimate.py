"""An estimate with its error and degrees of freedom, from which limits and p-values follow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist


def quantile(probability: float, df: float) -> float:
    """Of Student's t, which with infinite `df` is the normal."""
    if math.isinf(df):
        return NormalDist().inv_cdf(probability)
    from scipy.special import stdtrit

    return float(stdtrit(df, probability))


def chance_below(statistic: float, df: float) -> float:
    if math.isinf(df):
        return math.erfc(-statistic / math.sqrt(2)) / 2
    from scipy.special import stdtr

    return float(stdtr(df, statistic))


@dataclass(frozen=True)
class Estimate:
    """`least` and `most` are the ends of what is possible, as 0 and 1 are for a chance.

    One that was pooled over imputations has the share of its variance that is due to `missing`
    values.
    """

    value: float
    std_error: float
    df: float = math.inf
    least: float = -math.inf
    most: float = math.inf
    missing: float | None = None

    @property
    def as_in_the_paper(self) -> Estimate:
        """The paper's limits are the normal's, however few the clusters."""
        return replace(self, df=math.inf) if self.missing is None else self

    def __neg__(self) -> Estimate:
        return replace(self, value=-self.value, least=-self.most, most=-self.least)

    def within(self, extent: Sequence[float] | None) -> Estimate:
        """A mean of scores can stray out of the outcome's range. It moves to the nearer end."""
        if extent is None:
            return self
        least, most = extent
        return replace(self, value=min(max(self.value, least), most), least=least, most=most)

    def widened(self, std_error: float) -> Estimate:
        """With a further, independent error."""
        return replace(self, std_error=math.hypot(self.std_error, std_error))

    def plus(self, errors: float) -> float:
        """The value moved by so many standard errors, and no further than is possible."""
        return min(max(self.value + errors * self.std_error, self.least), self.most)

    def wald(self, level: float) -> tuple[float, float]:
        critical = -quantile((1 - level) / 2, self.df)
        return self.plus(-critical), self.plus(critical)

    def one_sided_limit(self, level: float, side: float) -> float:
        """The upper limit, or with `side` -1 the lower."""
        return self.plus(side * quantile(level, self.df))

    def statistic(self, null: float) -> float:
        return (self.value - null) / self.std_error

    def p_value(self, null: float, alternative: str) -> float:
        statistic = self.statistic(null)
        if alternative == "greater":
            return chance_below(-statistic, self.df)
        if alternative == "less":
            return chance_below(statistic, self.df)
        return 2 * chance_below(-abs(statistic), self.df)
