"""The shapes that the benefit may take, each with its prior chance.

A shape is one part, or the product of two. The products are too many to hold, so their sums come
from the parts' own matrix, a block of rows at a time.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.errors import OTRError
from otrinfer.rules.benefit.covariates import Covariate, Part, round_cut

# Columns, with one for each level of a factor but the first.
MOST_COLUMNS = 150
ON_ONE_COVARIATE = 0.65
ON_A_PAIR = 0.25
ON_THE_RISK = 0.1
# Entries of the parts' matrix: in one block, and the most that is kept from one pass to the next.
_BLOCK = 4_000_000
_KEPT = 60_000_000
# With more columns than this, the corners are cut at quartiles and not at deciles.
_WIDE = 40
_QUARTILES = 0.25, 0.5, 0.75
_DECILES = tuple(np.arange(1, 10) / 10)

Masses = dict[Part, float]


def _shared(masses: Masses, mass: float, parts: Sequence[Part]) -> None:
    for part in parts:
        masses[part] = masses.get(part, 0) + mass / len(parts)


class _Quantiles:
    def __init__(self, values: Floats) -> None:
        self.sorted = np.sort(values[~np.isnan(values)])
        self.distinct = np.unique(self.sorted)

    def cuts(self, shares: Sequence[float]) -> list[float]:
        if len(self.distinct) < 2:
            return []
        places = (np.array(shares) * (len(self.sorted) - 1)).astype(int)
        return [round_cut(self.distinct, near) for near in self.sorted[places]]


def _of_a_number(j: int, covariate: Covariate, quantiles: _Quantiles, coarse: bool) -> Masses:
    masses: Masses = {}
    _shared(masses, 0.42, [Part(j, "line", covariate.typical)])
    _shared(masses, 0.08, [Part(j, "parabola", covariate.typical)])
    shares = _DECILES if coarse else tuple(np.arange(1, 20) / 20)
    _shared(masses, 0.25, [Part(j, "above", cut) for cut in quantiles.cuts(shares)])
    if coarse:
        return masses
    knots = [covariate.low, *quantiles.cuts(_DECILES), covariate.high]
    steep = [
        (a, b) for width in (2, 4) for a, b in zip(knots[1:-1], knots[1 + width : -1], strict=False)
    ]
    hinges = [(knots[0], knot) for knot in knots[2:-2]] + [
        (knot, knots[-1]) for knot in knots[2:-2]
    ]
    bands = [
        (a, b) for width in (3, 5) for a, b in zip(knots[1:-1], knots[1 + width : -1], strict=False)
    ]
    _shared(masses, 0.09, [Part(j, "ramp", a, b) for a, b in steep if a < b])
    _shared(masses, 0.09, [Part(j, "ramp", a, b) for a, b in hinges if a < b])
    _shared(masses, 0.04, [Part(j, "vee", knot) for knot in knots[3:-3]])
    _shared(masses, 0.03, [Part(j, "band", a, b) for a, b in bands if a < b])
    return masses


def _of_levels(j: int, covariate: Covariate) -> list[Part]:
    count = len(covariate.levels or [])
    if covariate.ordered and count > 2:
        return [Part(j, "above", place) for place in range(count - 1)]
    # Without gaps, the second of two levels says all.
    first = 1 if count <= 2 and not covariate.has_gaps else 0
    return [Part(j, "is", place) for place in range(first, count)]


_OPPOSITES = {"above": "at most", "is": "is not"}


def _alone(j: int, covariate: Covariate, quantiles: _Quantiles, coarse: bool) -> Masses:
    masses: Masses = {}
    if covariate.levels is None:
        masses = _of_a_number(j, covariate, quantiles, coarse)
    else:
        _shared(masses, 1, _of_levels(j, covariate))
    if covariate.has_gaps:
        masses[Part(j, "gap")] = 0.1
    return masses


def _in_pairs(
    j: int, covariate: Covariate, quantiles: _Quantiles, shares: Sequence[float]
) -> Masses:
    masses: Masses = {}
    if covariate.levels is None:
        masses[Part(j, "line", covariate.typical)] = 0.45
        conditions = [Part(j, "above", cut) for cut in quantiles.cuts(shares)]
    else:
        conditions = _of_levels(j, covariate)
    opposites = [part._replace(form=_OPPOSITES[part.form]) for part in conditions]
    _shared(masses, 0.55, conditions + opposites)
    return masses


def _normalised(by_covariate: Sequence[Masses]) -> Masses:
    """Each covariate has a mass of 1."""
    return {
        part: mass / sum(masses.values())
        for masses in by_covariate
        for part, mass in masses.items()
    }


def width_of(covariates: Sequence[Covariate]) -> int:
    return sum(1 if x.levels is None else max(len(x.levels) - 1, 1) for x in covariates)


def refuse_a_wide_rule(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise OTRError(
            f"A rule would choose among {columns:,} columns, counting each level of a factor, and "
            f"the limit is {MOST_COLUMNS}. Name fewer in its formula, or merge levels."
        )


class Sums(NamedTuple):
    """Of every shape f, over some rows: its weighted mean, and its sum of squares about that."""

    mean: Floats
    squares: Floats


class Dictionary:
    """The shapes of some covariates, whose `values` have a row for each.

    A `coarse` one has lines, parabolas, steps, products, and corners at the medians.

    Attributes
    ----------
    parts : column 0 of their matrix is all ones, and part j is column j + 1, over its `scales`.
    first, second : each shape's two columns. A shape of one part has 0 as its second.
    prior : each shape's prior chance, given that an effect is present.
    is_condition : whether each shape is 0 or 1.
    lines : the shapes that make up a linear model.
    """

    def __init__(
        self, covariates: Sequence[Covariate], values: Floats, coarse: bool = False
    ) -> None:
        refuse_a_wide_rule(width_of(covariates))
        self.covariates = covariates
        self.values = values
        shares = _DECILES if width_of(covariates) <= _WIDE else _QUARTILES
        each = [(j, x, _Quantiles(values[j])) for j, x in enumerate(covariates)]
        alone = _normalised([_alone(*one, coarse) for one in each])
        paired = _normalised([_in_pairs(*one, (0.5,) if coarse else shares) for one in each])
        self.parts = list(paired | alone)
        self.singles = len(alone)
        self.paired = len(paired)
        self.covariate_of = np.array([-1, *(part.covariate for part in self.parts)])
        column = {part: j + 1 for j, part in enumerate(self.parts)}
        owner = self.covariate_of[1 : self.paired + 1]
        self._left, self._right = np.nonzero(owner[:, None] < owner)
        self.first = np.concatenate([[column[part] for part in alone], self._left + 1]).astype(int)
        self.second = np.concatenate([np.zeros(len(alone), dtype=int), self._right + 1])
        in_pairs = np.array(list(paired.values()))
        of_pairs = in_pairs[self._left] * in_pairs[self._right]
        of_one = np.array(list(alone.values()))
        self.prior = np.concatenate(
            [ON_ONE_COVARIATE * of_one / of_one.sum(), ON_A_PAIR * of_pairs / (of_pairs.sum() or 1)]
        )
        self.lines = np.flatnonzero(
            [covariates[x.covariate].levels is not None or x.form in ("line", "gap") for x in alone]
        )
        of_columns = np.array([True, *(part.is_condition for part in self.parts)])
        self.is_condition = of_columns[self.first] & of_columns[self.second]
        self.scales = np.array([1.0, *map(self._scale, self.parts)])
        self._kept: list[tuple[slice, Floats]] = []
        if len(self.scales) * values.shape[1] <= _KEPT:
            self._kept = list(self.blocks())

    def _scale(self, part: Part) -> float:
        """Single precision serves for parts of about unit size."""
        covariate = self.covariates[part.covariate]
        if part.is_condition:
            return 1.0
        return (covariate.high - covariate.low) ** (2 if part.form == "parabola" else 1)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Some rows at a time, and their matrix with a row for each part."""
        if self._kept:
            yield from self._kept
            return
        size = max(_BLOCK // len(self.scales), 1)
        for start in range(0, self.values.shape[1], size):
            values = self.values[:, start : start + size]
            matrix = np.ones((len(self.scales), values.shape[1]), dtype=np.float32)
            for j, part in enumerate(self.parts, 1):
                matrix[j] = part.of(values) / self.scales[j]
            yield slice(start, start + size), matrix

    def _totals(self, matrix: Floats, values: Floats) -> Floats:
        """The sum of f times the values, for every shape."""
        values = values.astype(np.float32)
        paired = matrix[1 : self.paired + 1]
        of_pairs = ((paired * values) @ paired.T)[self._left, self._right]
        return np.concatenate(
            [(matrix @ values)[self.first[: self.singles]], of_pairs], dtype=float
        )

    def products(self, weighted: Floats) -> Floats:
        """Shapes by columns: the sum of f times each column of some `weighted` values."""
        found = np.zeros((len(self.prior), weighted.shape[1]))
        for rows, matrix in self.blocks():
            for column, values in zip(found.T, weighted[rows].T, strict=True):
                column += self._totals(matrix, values)
        return found

    def sums(self, weights: Floats) -> Sums:
        total = np.zeros(len(self.prior))
        of_squares = np.zeros(len(self.prior))
        for rows, matrix in self.blocks():
            total += self._totals(matrix, weights[rows])
            of_squares += self._totals(matrix**2, weights[rows])
        mean = total / weights.sum()
        return Sums(mean, of_squares - mean * total)

    def columns(self, matrix: Floats, shapes: Integers) -> Floats:
        """Some shapes by the rows of a block."""
        return matrix[self.first[shapes]] * matrix[self.second[shapes]]

    def usable(self, sums: Sums, weight: float) -> Integers:
        """The shapes that vary enough. A condition must hold for about one row in forty."""
        least_spread = np.where(self.is_condition, 0.15, 0.01)
        return np.flatnonzero(sums.squares > least_spread**2 * weight)

    def parts_of(self, shape: int) -> tuple[Part, ...]:
        return tuple(self.parts[j - 1] for j in (self.first[shape], self.second[shape]) if j)
