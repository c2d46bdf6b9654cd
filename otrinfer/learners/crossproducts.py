"""Weighted cross-products of a model matrix, for many sets of weights at once."""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from otrinfer.arrays import Floats, Integers, Rows
from otrinfer.learners.base import Training
from otrinfer.learners.basis import CHUNK_ROWS

_MOST_PRODUCTS = 4_000_000
# From this many columns, it pays to mend a Hessian and not to work it out again.
WIDE = 30
_DRIFT = 1.4


@cache
def _unpacking(width: int) -> Integers:
    """For each entry of a symmetric matrix, its place in the packed upper triangle."""
    upper = np.triu_indices(width)
    place = np.zeros((width, width), dtype=np.intp)
    place[upper] = place.T[upper] = np.arange(len(upper[0]))
    return place


class Block:
    """Some rows of a model matrix."""

    def __init__(self, x: Floats) -> None:
        self.x = x

    @cached_property
    def single(self) -> np.ndarray:
        """In single precision, whose products and exponentials take under half the time."""
        return self.x.astype(np.float32)

    @cached_property
    def _products(self) -> Floats:
        columns = np.ascontiguousarray(self.x.T)
        return np.concatenate([columns[j:] * columns[j] for j in range(len(columns))]).T

    def gram(self, weights: Floats) -> Floats:
        """X'WX for each row of `weights`.

        For many sets of weights it pays to multiply the columns pairwise once, after which one
        matrix product serves them all.
        """
        n, width = self.x.shape
        if 2 * len(weights) >= width > 0 and n * width * width <= 2 * _MOST_PRODUCTS:
            return (weights @ self._products).take(_unpacking(width), axis=1)
        grams = np.empty((len(weights), width, width))
        for gram, weight in zip(grams, weights, strict=True):
            used = np.flatnonzero(weight > 0)
            gram[:] = self.gram_of_rows(used, weight[used])
        return grams

    def gram_of_rows(self, rows: Integers, weights: Floats) -> Floats:
        scaled = self.x.take(rows, axis=0)
        scaled *= np.sqrt(weights)[:, None]
        return scaled.T @ scaled

    def signed_gram(self, rows: Integers, weights: Floats) -> Floats:
        """For many rows, two symmetric products cost less than one general one."""
        if len(rows) < 150:
            x = self.x.take(rows, axis=0)
            return (x * weights[:, None]).T @ x
        up = weights > 0
        return self.gram_of_rows(rows[up], weights[up]) - self.gram_of_rows(
            rows[~up], -weights[~up]
        )


class Blocks:
    """The chosen rows of a model matrix, in pieces that fit the processor's cache."""

    def __init__(self, matrix: Floats, rows: Rows) -> None:
        self._matrix = matrix
        self._rows = rows
        n = len(matrix) if isinstance(rows, slice) else len(rows)
        self.width = matrix.shape[1]
        self._only = Block(matrix[rows]) if n <= 2 * CHUNK_ROWS else None
        size = CHUNK_ROWS if self._only is None else 2 * CHUNK_ROWS
        self.parts = [slice(start, start + size) for start in range(0, n, size)]

    def __iter__(self) -> Iterator[tuple[slice, Block]]:
        for part in self.parts:
            rows = part if isinstance(self._rows, slice) else self._rows[part]
            yield part, self._only or Block(self._matrix[rows])

    def gram_of_sets(self, training: Training) -> Floats:
        """X'WX of every training set, added up from the cells that it is made of."""
        splits, sets = training.shape
        by_cell = np.zeros((splits * training.sets.shape[1], self.width, self.width))
        for part, block in self:
            by_cell += block.gram(training.of_rows(part).in_cell().reshape(len(by_cell), -1))
        by_set = training.sets.astype(float) @ by_cell.reshape(splits, training.sets.shape[1], -1)
        return by_set.reshape(splits * sets, self.width, self.width)


class Grams:
    """X'WX of each fit, kept up as its weights change from step to step.

    A wide one is `lazy`: it takes in only the rows whose weight has drifted by 40% since they were
    last taken in. So it is within 40% of the truth in every direction, which is enough for a Newton
    step. The weights start as `weights` times each fit's `factor`, and `plain` is X'WX without it.
    """

    def __init__(
        self, blocks: Blocks, plain: Floats, weights: Floats, factor: Floats, lazy: bool = True
    ) -> None:
        self.lazy = lazy and blocks.width >= WIDE
        self._grams = plain * factor[:, None, None]
        self._taken = weights * factor[:, None] if self.lazy else None
        self._fits: Integers = np.arange(len(plain))
        self._afresh = True

    def begin(self, fits: Integers, exact: bool) -> None:
        """`add` is then to be given every block's new weights, for these fits."""
        self._fits = fits
        self._afresh = exact or not self.lazy
        if not self.lazy:
            self._grams = np.zeros((len(fits), *self._grams.shape[1:]))
        elif exact:
            self._grams[fits] = 0

    def add(self, part: slice, block: Block, weights: Floats) -> None:
        if self._taken is None:
            self._grams += block.gram(weights)
        elif self._afresh:
            self._grams[self._fits] += block.gram(weights)
            self._taken[self._fits, part] = weights
        else:
            every = len(self._fits) == len(self._taken)
            old = self._taken[slice(None) if every else self._fits, part]
            drifted = weights > _DRIFT * old
            drifted |= old > _DRIFT * weights
            at = np.flatnonzero(drifted)
            which, rows = np.divmod(at, len(block.x))
            new = weights.take(at).astype(float)
            change = new - old.take(at)
            ends = np.searchsorted(which, range(len(weights) + 1))
            self._taken[self._fits[which], rows + part.start] = new
            for fit, start, end in zip(self._fits, ends, ends[1:], strict=False):
                if start < end:
                    self._grams[fit] += block.signed_gram(rows[start:end], change[start:end])

    def total(self) -> Floats:
        return self._grams[self._fits] if self.lazy else self._grams
