"""The usual range of a measurement, and the check that new rows lie near it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.errors import warn

_TAIL = 0.01
# However few the rows, this many lie beyond each end.
_LEAST_BEYOND = 2
# A side is heavy where it is this many times as long as the other.
_HEAVY = 5
# A lone value is absurd at this many widths from the range, on a side that is not heavy.
_ABSURD = 10
_FAR_SHARE = 0.1
# Among this many rows, one that is far out is no sign of another unit.
_SEVERAL = 5


def _rounded(numbers: tuple[float, ...], width: float) -> list[float]:
    digits = 2 - math.floor(math.log10(width))
    return [round(number, digits) + 0.0 for number in numbers]


def trimmed(numbers: Floats, copies: int = 1) -> list[float]:
    """About the 1% quantile, the median and the 99% quantile. No end is one person's extreme."""
    least_tail = min(_LEAST_BEYOND * copies / max(len(numbers) - 1, 1), 0.5)
    for tail in (max(_TAIL, least_tail), least_tail):
        low, typical, high = np.quantile(numbers, (tail, 0.5, 1 - tail)).tolist()
        if low < high:
            return _rounded((low, typical, high), high - low)
    width = abs(typical) or 1.0
    return _rounded((typical, typical, typical + width), width)


class Range(NamedTuple):
    """Many values past the `far` ends, or one past the `absurd` ends, are not of the same kind."""

    low: float
    high: float
    far_low: float
    far_high: float
    absurd_low: float | None
    absurd_high: float | None

    @classmethod
    def of(cls, values: Floats, copies: int = 1) -> Range:
        low, typical, high = trimmed(values[np.isfinite(values)], copies)
        width = high - low
        below = typical - low
        above = high - typical
        far_low = low - max(below, width / 4)
        far_high = high + max(above, width / 4)
        ends = _rounded((far_low, far_high, low - _ABSURD * width, high + _ABSURD * width), width)
        # A smaller unit leaves a positive measurement positive, so it is judged by its ratio too.
        by_ratio = float(f"{low * min(low / typical, 0.5):.3g}") if low > 0 else -math.inf
        return cls(
            low=low,
            high=high,
            far_low=max(ends[0], by_ratio),
            far_high=ends[1],
            absurd_low=None if below > _HEAVY * above else ends[2],
            absurd_high=None if above > _HEAVY * below else ends[3],
        )

    def check(self, column: str, values: Floats, source: str) -> None:
        values = values[np.isfinite(values)]
        far = values[(values < self.far_low) | (values > self.far_high)]
        are_many = len(far) > _FAR_SHARE * len(values) and (len(far) > 1 or len(values) < _SEVERAL)
        if not are_many:
            least = -math.inf if self.absurd_low is None else self.absurd_low
            most = math.inf if self.absurd_high is None else self.absurd_high
            far = far[(far < least) | (far > most)]
        if len(far):
            text = (
                f"{column} was mostly from {self.low:g} to {self.high:g} in the fit, and lies far "
                f"outside that in {len(far)} of {len(values)} rows of {source}, such as "
                f"{far[0]:g}. If that is another unit or a code for a gap, the answer is wrong: "
                "convert it."
            )
            warn([text])
