"""Weighted cross-products of a model matrix, for many sets of weights at once."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers, Rows
from otrinfer.learners.base import Training
from otrinfer.learners.basis import CHUNK_ROWS

_MOST_PRODUCTS = 4_000_000
# From this many columns, it pays to mend a Hessian and not to work it out again.
WIDE = 30


@cache
def _unpacking(width: int) -> Integers:
    """For each entry of a symmetric matrix, its place in the packed upper triangle."""
    upper = np.triu_indices(width)
    place = np.zeros((width, width), dtype=np.intp)
    place[upper] = place.T[upper] = np.arange(len(upper[0]))
    return place


def solve_definite(grams: Floats, right: Floats) -> Floats:
    """Each fit's vector or matrix of unknowns. Wide matrices repay a call of LAPACK for each."""
    from scipy.linalg.lapack import dposv

    if grams.shape[1] < WIDE:
        return np.linalg.solve(grams, right.reshape(*grams.shape[:2], -1)).reshape(right.shape)
    solved = np.empty_like(right)
    for fit, (gram, known) in enumerate(zip(grams, right, strict=True)):
        _, solved[fit], failed = dposv(gram.T, known, lower=True)
        if failed:
            solved[fit] = np.linalg.solve(gram, known)
    return solved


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

    def gram_of_rows(self, rows: Integers, weights: Floats, rough: bool = False) -> Floats:
        scaled = (self.single if rough else self.x).take(rows, axis=0)
        if (weights != 1).any():
            scaled *= np.sqrt(weights, dtype=scaled.dtype)[:, None]
        return scaled.T @ scaled


class Sums(NamedTuple):
    """X'WX, X'Wr and r'Wr, with one fit in each row."""

    gram: Floats
    moment: Floats
    total: Floats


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

    def sums(self, training: Training, y: Floats, origin: float) -> Sums:
        """For r = y - origin. Whatever all sets share is added up from their cells."""
        splits, sets = training.shape
        cells = training.sets.shape[1]
        members = training.sets.astype(float)
        y_is_shared = y.ndim == 1
        gram = np.zeros((splits * cells, self.width, self.width))
        total = np.zeros((splits, cells if y_is_shared else sets))
        moment = np.zeros((total.size, self.width))
        for part, block in self:
            in_cell = training.of_rows(part).in_cell()
            gram += block.gram(in_cell.reshape(len(gram), -1))
            r = y[..., part] - origin
            weighted = in_cell if y_is_shared else members @ in_cell
            weighted *= r
            moment += weighted.reshape(len(moment), -1) @ block.x
            total += np.einsum("...i,...i->...", weighted, r)
        gram = members @ gram.reshape(splits, cells, -1)
        if y_is_shared:
            moment = members @ moment.reshape(splits, cells, -1)
            total = total @ members.T
        fits = splits * sets
        return Sums(gram.reshape(fits, self.width, -1), moment.reshape(fits, -1), total.ravel())
