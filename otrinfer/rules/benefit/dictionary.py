"""The shapes that the benefit may take, each with its prior chance.

A shape is one part, or the product of two. The products are too many to hold, so their sums come
from the parts' own matrix, a block of rows at a time.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.errors import OTRError
from otrinfer.rules.benefit.covariates import FORMS, Covariate, Part
from otrinfer.rules.benefit.priors import DECILES, QUARTILES, Offerings, normalised

# Columns, with one for each level of a factor but the first.
MOST_COLUMNS = 150
ON_ONE_COVARIATE = 0.65
ON_A_PAIR = 0.25
ON_THE_RISK = 0.1
# Entries of the parts' matrix: in one block, and the most that is kept from one pass to the next.
_BLOCK = 4_000_000
_KEPT = 140_000_000
# With more columns than this, a pair has no curves, and its steps are at quartiles, not deciles.
_WIDE = 40
_MANY_COLUMNS = 16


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

    A `coarse` one has lines, parabolas, steps, bells, waves, products, and corners at the medians.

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
        self.covariates = covariates
        self.values = values
        is_fine = not coarse and width_of(covariates) <= _WIDE
        shares = DECILES if is_fine else (0.5,) if coarse else QUARTILES
        offerings = [Offerings(j, x, values[j]) for j, x in enumerate(covariates)]
        alone = normalised([x.alone(coarse) for x in offerings])
        paired = normalised([x.in_pairs(shares, curves=is_fine) for x in offerings])
        self.parts = list(paired | alone)
        self.singles = len(alone)
        self.paired = len(paired)
        self.covariate_of = np.array([-1, *(part.covariate for part in self.parts)])
        column = {part: j + 1 for j, part in enumerate(self.parts)}
        owner = self.covariate_of[1 : self.paired + 1]
        left, right = np.nonzero(owner[:, None] < owner)
        self._pairs = left * self.paired + right
        self.first = np.concatenate([[column[part] for part in alone], left + 1]).astype(int)
        self.second = np.concatenate([np.zeros(len(alone), dtype=int), right + 1])
        in_pairs = np.array(list(paired.values()))
        of_pairs = in_pairs[left] * in_pairs[right]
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
        self._kept = list(islice(self.blocks(), _KEPT // _BLOCK))

    def _scale(self, part: Part) -> float:
        """Single precision serves for parts of about unit size."""
        covariate = self.covariates[part.covariate]
        return float(covariate.high - covariate.low) ** FORMS[part.form].power

    def blocks(self, shapes: Integers | None = None) -> Iterator[tuple[slice, Floats]]:
        """Some rows at a time, and their matrix with a row for each part.

        Given some `shapes`, it may hold only their parts.
        """
        yield from self._kept
        size = max(_BLOCK // len(self.scales), 1)
        starts = range(len(self._kept) * size, self.values.shape[1], size)
        wanted: Any = range(1, len(self.scales))
        if starts and shapes is not None:
            wanted = np.setdiff1d([self.first[shapes], self.second[shapes]], 0)
        for start in starts:
            values = self.values[:, start : start + size]
            matrix = np.empty((len(self.scales), values.shape[1]), dtype=np.float32)
            matrix[0] = 1
            for j in wanted:
                part = self.parts[j - 1].roughly(values)
                matrix[j] = part if self.scales[j] == 1 else part / self.scales[j]
            yield slice(start, start + size), matrix

    def _totals(self, matrix: Floats, values: Floats) -> Floats:
        """The sum of f times the values, for every shape.

        Over the rows of one sign, the pairs are a symmetric product, which takes half the time.
        """
        values = values.astype(np.float32)
        of_pairs = np.zeros(len(self._pairs))
        for sign in (1, -1):
            (rows,) = np.nonzero(sign * values > 0)
            if len(rows):
                paired = matrix[1 : self.paired + 1].take(rows, axis=1)
                paired *= np.sqrt(sign * values[rows])
                of_pairs += sign * (paired @ paired.T).take(self._pairs)
        return np.concatenate([(matrix @ values)[self.first[: self.singles]], of_pairs])

    def _totals_of_many(self, matrix: Floats, values: Floats) -> Floats:
        """For many columns it pays to form the pairs: those of one part at a time."""
        totals = [(matrix @ values)[self.first[: self.singles]]]
        owner = self.covariate_of[1 : self.paired + 1]
        for part, later in enumerate(np.searchsorted(owner, owner, side="right")):
            totals.append((matrix[later + 1 : self.paired + 1] * matrix[part + 1]) @ values)
        return np.concatenate(totals)

    def products(self, weighted: Floats) -> Floats:
        """Shapes by columns: the sum of f times each column of some `weighted` values."""
        found = np.zeros((len(self.prior), weighted.shape[1]))
        for rows, matrix in self.blocks():
            if weighted.shape[1] >= _MANY_COLUMNS:
                found += self._totals_of_many(matrix, weighted[rows].astype(np.float32))
                continue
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
