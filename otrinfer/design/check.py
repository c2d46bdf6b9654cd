"""What a check of an analysis found."""

import math
from collections.abc import Callable
from typing import NamedTuple


class Check(NamedTuple):
    """It `measure`s a `figure` and sets that against a `limit`. Only a failure has a `warning`.

    A chi-square test also has its `statistic` and `df`. Stages count from 0.
    """

    name: str
    measure: str
    figure: float
    limit: float
    warning: str = ""
    stage: int | None = None
    statistic: float = math.nan
    df: float = math.nan

    @classmethod
    def of_tests(
        cls, name: str, least_p: float, tests: int, level: float, warning: str, stage: int | None
    ) -> "Check":
        """Some `tests` share the `level`, by Bonferroni's rule."""
        p_value = min(least_p * tests, 1.0)
        return cls(name, "p-value", p_value, level, warning if p_value < level else "", stage)

    @classmethod
    def of_chi_square(
        cls, name: str, statistic: float, df: int, level: float, warning: Callable[[str], str]
    ) -> "Check":
        """`warning` takes the test in words."""
        from scipy.special import chdtrc

        p_value = float(chdtrc(df, statistic))
        text = warning(f"chi-square {statistic:.1f} on {df} df") if p_value < level else ""
        return cls(name, "p-value", p_value, level, text, None, statistic, df)
