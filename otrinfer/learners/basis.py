"""Build a GAM's model matrix once, from pygam's terms.

The coordinates are chosen for batched solving. The unpenalised ("fixed") columns come first and
are orthonormal on all rows. Every penalty is diagonal on the columns that follow. The model is
the one that pygam fits with the same terms.
"""

from collections.abc import Callable
from functools import reduce
from typing import Literal

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.formulas.layout import Layout, Smooth
from otrinfer.learners.margins import Margin, margin_for

CHUNK_ROWS = 4096
_PROBES = np.linspace(0, 1, 101)


def _row_products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


class Curve:
    """The columns of one smooth: its straight-line part, and its penalised part."""

    def __init__(self, smooth: Smooth, features: Floats) -> None:
        self.smooth = smooth
        pairs = zip(smooth.columns, smooth.sizes, strict=True)
        self.margins: list[tuple[int, Margin]] = [
            (column, margin_for(features[:, column], size)) for column, size in pairs
        ]
        values, vectors = zip(*(margin.penalty for _, margin in self.margins), strict=True)
        penalties = np.stack([grid.ravel() for grid in np.meshgrid(*values, indexing="ij")])
        penalised = penalties.any(axis=0)
        self.penalties = penalties[:, penalised]
        self._rotation = reduce(np.kron, vectors)[:, penalised]
        if len(smooth.columns) == 1 and penalised.any():
            self._decorrelate(features)

    def _decorrelate(self, features: Floats) -> None:
        """Make the penalty the identity and the columns nearly uncorrelated (Demmler-Reinsch)."""
        column = self.smooth.columns[0]
        probes = np.zeros((len(_PROBES), column + 1))
        probes[:, column] = np.quantile(features[:, column], _PROBES)
        self._rotation = self._rotation / np.sqrt(self.penalties[0])
        self.penalties = np.ones_like(self.penalties)
        line, _ = np.linalg.qr(self._line(probes))
        wiggle = self._wiggle(probes)
        wiggle -= line @ (line.T @ wiggle)
        self._rotation = self._rotation @ np.linalg.eigh(wiggle.T @ wiggle)[1]

    def _line(self, features: Floats) -> Floats:
        lines = [margin.line(features[:, column]) for column, margin in self.margins]
        return reduce(_row_products, [np.column_stack([np.ones_like(x), x]) for x in lines])

    def _wiggle(self, features: Floats) -> Floats:
        bases = [margin.columns(features[:, column]) for column, margin in self.margins]
        return reduce(_row_products, bases) @ self._rotation

    def _copies(self, features: Floats, columns: Floats) -> Floats:
        by = list(self.smooth.by)
        return _row_products(features[:, by], columns) if by else columns

    def fixed(self, features: Floats) -> Floats:
        return self._copies(features, self._line(features))

    def penalised(self, features: Floats) -> Floats:
        return self._copies(features, self._wiggle(features))


def _orthonormalise(columns: Floats, sizes: Floats) -> tuple[list[int], Floats]:
    """Gram-Schmidt in the order given, leaving out each column that earlier ones already span.

    `sizes` are the columns' norms before centring, which set the size of their rounding errors.
    Returns the columns kept, and the triangular matrix that gives them unit mean square.
    """
    n, count = columns.shape
    unit = np.empty((count, n))
    triangle = np.zeros((count, count))
    kept: list[int] = []
    for j in range(count):
        rank = len(kept)
        residual = columns[:, j].copy()
        floor = max(1e-9 * np.linalg.norm(residual), 1e-13 * sizes[j])
        along = np.zeros(rank)
        for _ in range(2):
            overlap = unit[:rank] @ residual
            residual -= overlap @ unit[:rank]
            along += overlap
        length = np.linalg.norm(residual)
        if length > floor:
            unit[rank] = residual / length
            triangle[:rank, rank] = along
            triangle[rank, rank] = length
            kept.append(j)
    return kept, np.triu(np.linalg.inv(triangle[: len(kept), : len(kept)])) * np.sqrt(n)


class Basis:
    """The model matrix of one layout.

    Attributes
    ----------
    fixed : the number of unpenalised columns.
    triangle : takes coefficients of the orthonormal fixed columns to those of the original ones.
    penalties : one row for each smoothing parameter, with the diagonal of its penalty.
    """

    def __init__(self, layout: Layout, features: Floats) -> None:
        self.layout = layout
        self.curves = [Curve(smooth, features) for smooth in layout.smooths]
        self.intercept = True
        raw = _by_chunks(self._raw_fixed, features, "F")
        if not (layout.intercept or _spans_constant(raw[:, 1:])):
            self.intercept = False
            raw = raw[:, 1:]
        sizes = np.sqrt(np.einsum("ij,ij->j", raw, raw))
        self._centre = raw.mean(axis=0) * self.intercept
        self._centre[:1] = 0.0
        raw -= self._centre
        self._kept, self.triangle = _orthonormalise(raw, sizes)
        self.fixed = len(self._kept)
        self.plain = [layout.plain[j] for j in self._kept_plain()]
        self.penalties, self.is_curve = self._stack_penalties()
        self.width = self.penalties.shape[1]

    def _kept_plain(self) -> list[int]:
        shifted = (j - self.intercept for j in self._kept)
        return [j for j in shifted if 0 <= j < len(self.layout.plain)]

    def _stack_penalties(self) -> tuple[Floats, list[bool]]:
        from scipy.linalg import block_diag

        blocks = [c.penalties for c in self.curves for _ in c.smooth.by or [None]]
        is_curve = [len(block) == 1 for block in blocks for _ in block]
        return block_diag(np.zeros((0, self.fixed)), *blocks), is_curve

    def _raw_fixed(self, features: Floats) -> Floats:
        ones = np.ones((len(features), int(self.intercept)))
        lines = [curve.fixed(features) for curve in self.curves]
        return np.hstack([ones, features[:, list(self.layout.plain)], *lines])

    def _columns(self, features: Floats) -> Floats:
        fixed = (self._raw_fixed(features) - self._centre)[:, self._kept] @ self.triangle
        return np.hstack([fixed, *(curve.penalised(features) for curve in self.curves)])

    def matrix(self, features: Floats) -> Floats:
        return _by_chunks(self._columns, features, "C")


def _by_chunks(
    columns: Callable[[Floats], Floats], features: Floats, order: Literal["C", "F"]
) -> Floats:
    """Work out columns a few thousand rows at a time, which bounds pygam's memory and ours."""
    first = columns(features[:CHUNK_ROWS])
    whole = np.empty((len(features), first.shape[1]), order=order)
    whole[:CHUNK_ROWS] = first
    for start in range(CHUNK_ROWS, len(features), CHUNK_ROWS):
        whole[start : start + CHUNK_ROWS] = columns(features[start : start + CHUNK_ROWS])
    return whole


def _spans_constant(columns: Floats) -> bool:
    """Whether a formula without an intercept has one all the same, as `0 + g` does."""
    padded = np.column_stack([columns, np.ones(len(columns))])
    return columns.shape[1] not in _orthonormalise(padded, np.linalg.norm(padded, axis=0))[0]
