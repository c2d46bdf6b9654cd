"""The basis and penalty of one variable of a smooth.

pygam spaces its knots evenly, which suits a variable that is evenly spread. Any other variable
gets a spline in its ranks, so that each interval holds about as many rows, beside a straight line
in its own units. Either way, the penalty leaves just the straight lines alone.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from otrinfer.arrays import Floats

# A variable is evenly spread if no value's rank is further than this from its place in the range.
_EVEN = 0.1
_NODES = 32
# The straight line is held level beyond this many times the span of the middle 98% of values.
_FENCE = 0.5


def spline_term(column: int, size: int, **options: Any) -> Any:
    """pygam's P-spline: cubic, or of lower degree when the basis is too small for that."""
    from pygam import s

    return s(column, n_splines=size, spline_order=min(3, size - 1), **options)


@cache
def _unit_term(size: int) -> Any:
    """The P-spline on [0, 1]. pygam takes a millisecond to make a term, so it is kept."""
    return spline_term(0, size, lam=1.0, edge_knots=np.array([0.0, 1.0]))


@cache
def _penalty(size: int) -> tuple[Floats, Floats]:
    """Eigenvalues and eigenvectors of pygam's penalty. The first two span the straight lines."""
    if size == 2:
        return np.zeros(2), np.eye(2)
    values, vectors = np.linalg.eigh(_unit_term(size).build_penalties().toarray())
    values[:2] = 0.0
    return values, vectors


class Margin:
    """pygam's P-spline over the range of the values.

    `penalty` holds eigenvalues and eigenvectors, of which the first two span the straight lines.
    """

    def __init__(self, ordered: Floats, size: int) -> None:
        self.size = size
        self.edges = (float(ordered[0]), float(ordered[-1]))
        self.penalty = _penalty(size)

    def line(self, x: Floats) -> Floats:
        """The variable, with its range in the fit mapped to [0, 1]."""
        low, high = self.edges
        return (x - low) / ((high - low) or 1)

    def columns(self, x: Floats) -> Floats:
        return self._spline(self.line(x))

    def _spline(self, place: Floats) -> Floats:
        return _unit_term(self.size).build_columns(place[:, None]).toarray()


class RankMargin(Margin):
    """A P-spline in the ranks, then a line and a parabola in the variable's own units.

    Ranks crowd the tails together, and the parabola lets a curve go on bending there.
    """

    def __init__(self, ordered: Floats, size: int, nodes: Floats, ranks: Floats) -> None:
        super().__init__(ordered, size)
        self._nodes = nodes
        self._ranks = ranks
        self.penalty = _rank_penalty(size)
        tail = max(len(ordered) // 100, 2)
        low = ordered[tail]
        high = ordered[-1 - tail]
        reach = _FENCE * (high - low) or math.inf
        low = low - reach
        high = high + reach
        self._span = max(ordered[0], low), min(ordered[-1], high)
        self._fences = (
            low if ordered[0] < low else -math.inf,
            high if ordered[-1] > high else math.inf,
        )

    def line(self, x: Floats) -> Floats:
        low, high = self._span
        return (np.clip(x, *self._fences) - low) / (high - low)

    def columns(self, x: Floats) -> Floats:
        line = self.line(x)
        spline = self._spline(np.interp(x, self._nodes, self._ranks))
        inside = np.clip(line, 0, 1)
        return np.column_stack([line, spline, inside * (2 * line - inside)])


@cache
def _rank_penalty(size: int) -> tuple[Floats, Floats]:
    """A trend in the ranks costs as much as their gentlest bend, and the parabola what it costs
    in an evenly spaced spline."""
    bends, shapes = _penalty(size)
    trend = np.linspace(-1, 1, size)
    vectors = np.eye(size + 2)
    vectors[1:-1, 1:-1] = np.column_stack(
        [np.full(size, size**-0.5), trend / np.linalg.norm(trend), shapes[:, 2:]]
    )
    parabola = 4 * (size - 2) / max(size - 3, 1) ** 4
    return np.array([0, 0, bends[2], *bends[2:], parabola]), vectors


def margin_for(values: Floats, size: int) -> Margin:
    """The margin that suits these values. Tied values share their middle rank."""
    ordered = np.sort(values)
    even = Margin(ordered, size)
    if size == 2:
        return even
    at = np.linspace(0, len(ordered) - 1, _NODES + 1)
    nodes = np.unique((ordered[np.floor(at).astype(int)] + ordered[np.ceil(at).astype(int)]) / 2)
    counts = np.searchsorted(ordered, nodes, "left") + np.searchsorted(ordered, nodes, "right")
    ranks = (counts - counts[0]) / (counts[-1] - counts[0])
    if np.abs(ranks - even.line(nodes)).max() <= _EVEN:
        return even
    return RankMargin(ordered, size, nodes, ranks)
