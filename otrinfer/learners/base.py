"""What every learner receives, and what it gives back.

Shapes are named throughout the package: K arms, B splits, S training sets in each, n rows and p
coefficients.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers, Rows


@dataclass(frozen=True)
class Training:
    """Many training sets at once.

    Each split puts every row in a cell (`cells`, B by n), and each training set is a union of
    cells (`sets`, S by the number of cells).
    """

    cells: Integers
    sets: Flags
    weights: Floats | None = None

    @classmethod
    def everything(cls, n: int, weights: Floats | None) -> Training:
        return cls(np.zeros((1, n), dtype=np.int8), np.ones((1, 1), dtype=bool), weights)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), len(self.sets)

    def of_rows(self, rows: Rows) -> Training:
        if isinstance(rows, slice) and rows == slice(None):
            return self
        weights = None if self.weights is None else self.weights[rows]
        return Training(self.cells[:, rows], self.sets, weights)

    def of_sets(self, sets: slice) -> Training:
        return replace(self, sets=self.sets[sets])

    def in_cell(self) -> Floats:
        """Each row's weight in each cell: B by cells by n."""
        inside = (
            self.cells[:, None, :] == np.arange(self.sets.shape[1], dtype=self.cells.dtype)[:, None]
        )
        return inside.astype(float) if self.weights is None else inside * self.weights

    def in_set(self) -> Floats:
        """Each row's weight in each training set: B by S by n."""
        return self.sets.astype(float) @ self.in_cell()

    def totals(self, values: Floats) -> Floats:
        """The weighted sum of each row's value, or of several, in each set: B by S for each."""
        by_cell = np.tensordot(values, self.in_cell(), (-1, -1))
        return by_cell @ self.sets.T

    def sizes(self) -> Floats:
        """The number of rows in each training set: B by S."""
        count = self.sets.shape[1]
        keys = self.cells + np.arange(0, len(self.cells) * count, count)[:, None]
        return np.bincount(keys.ravel(), minlength=len(keys) * count).reshape(-1, count) @ (
            1.0 * self.sets.T
        )

    def pick(self, values: Floats, set_for_cell: Integers) -> Floats:
        """From K by B by S by n values, take for each row the set that serves its cell.

        Values that are the same in every set, or for every row, have an axis of length 1.
        """
        arms, splits, sets, n = values.shape
        if splits * sets == 1:
            return np.broadcast_to(values[:, 0], (arms, *self.cells.shape))
        key = set_for_cell.tobytes(), sets, n
        if key not in self._places:
            places = (set_for_cell * n).take(self.cells)
            places += np.arange(splits)[:, None] * sets * n
            places += np.arange(n)
            self._places[key] = places
        return values.reshape(arms, -1).take(self._places[key], axis=1, mode="clip")

    @cached_property
    def _places(self) -> dict[Any, Integers]:
        """What `pick` has worked out, since it is asked the same several times."""
        return {}


class Encoded(NamedTuple):
    """Rows as features, and as the matrix that a model works on."""

    features: Floats
    matrix: Floats

    def of_rows(self, rows: Rows) -> Encoded:
        return Encoded(self.features[rows], self.matrix[rows])


class Subsample(NamedTuple):
    """Some `rows`, such as an arm's. `y` (n, or B by S by n) and `training` cover just those."""

    rows: Rows
    y: Floats
    training: Training


class Fits(Protocol):
    """One fitted model for each split and training set."""

    def predict(self, x: Encoded, out: Floats | None = None) -> Floats:
        """The predicted mean of each row under each fit: B by S by n."""

    def export(self) -> Any:
        """The first fit, as an object of pygam or of the user's own library."""


class ClassFits(Protocol):
    """One fitted model of several classes for each split and training set."""

    def predict(self, x: Encoded) -> Floats:
        """Each class's probability: K by B by S by n, or by 1 where all rows have the same."""

    def export(self) -> Any: ...


class Model(Protocol):
    """A learner that has been shown one design."""

    @property
    def width(self) -> int:
        """The number of coefficients, as a guide to the memory that a fit takes."""

    @property
    def unpenalised(self) -> int:
        """The number of coefficients that only the rows can settle."""

    @property
    def batched(self) -> bool:
        """Whether the fits are done together in numpy, outside Python's lock."""

    def encode(self, features: Floats) -> Encoded: ...

    def fit(self, x: Encoded, samples: Sequence[Subsample], binary: bool) -> Sequence[Fits]:
        """Fit each sample by itself."""

    def fit_classes(self, x: Encoded, rows: Rows, codes: Integers, training: Training) -> ClassFits:
        """Fit the chances of three classes or more, coded from 0."""


def into(out: Floats | None, values: Floats) -> Floats:
    if out is None:
        return values
    out[...] = values
    return out
