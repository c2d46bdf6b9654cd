"""How the decision weights change as a shadow price rises from 0, for all budgets at once.

With the merits less eta times the prices, a row's weights are linear in eta but for a few knots,
at which an arm gains some weight or loses its last. So the spending is too, and one sort of the
knots gives the eta of every budget. Arms are on the first axis, then splits, then rows.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers, Rows
from otrinfer.inference.scores import chosen
from otrinfer.inference.weights import Level, two_arm_weight

# A difference of prices under this share of the greatest comes of rounding.
_ROUNDING = 1e-14
_TINY = 1e-200


class Piece(NamedTuple):
    """From one eta to another, each amount of some `rows` moves at these `slopes`.

    The rows of all the splits are laid end to end.
    """

    rows: Rows
    start: Floats
    end: Floats
    slopes: Floats


class Path(NamedTuple):
    """For some amounts by arm, each row's sum of d times the amount, as a function of eta.

    `at_zero` is amounts by splits by rows.
    """

    at_zero: Floats
    pieces: list[Piece]

    def at(self, eta: Floats) -> Floats:
        """`eta` is splits by rows."""
        amounts = self.at_zero.reshape(len(self.at_zero), -1).copy()
        for rows, start, end, slopes in self.pieces:
            travelled = np.maximum(eta.ravel()[rows], start)
            np.minimum(travelled, end, out=travelled)
            travelled -= start
            for amount, slope in zip(amounts, slopes, strict=True):
                amount[rows] += slope * travelled
        return amounts.reshape(self.at_zero.shape)


def _of_two_arms(
    merit: Floats, prices: Floats, h: Floats, t: Floats, amounts: Sequence[Floats]
) -> Path:
    tau = merit[1] - merit[0]
    extra_price = prices[1] - prices[0]
    per_price = np.divide(1, extra_price, out=np.zeros_like(extra_price), where=extra_price != 0)
    ends = [np.maximum((tau + h * (t[1] - d)) * per_price, 0) for d in (0, 1)]
    start = np.minimum(*ends)
    end = np.maximum(*ends)
    first = two_arm_weight(tau, h, t[1])
    last = np.where(extra_price == 0, first, extra_price < 0)
    slope = (last - first) * (end > start) / (end - start + _TINY)
    slopes = np.array([(slope * (x[1] - x[0])).ravel() for x in amounts])
    at_zero = np.array([x[0] + first * (x[1] - x[0]) for x in amounts])
    return Path(at_zero, [Piece(slice(None), start.ravel(), end.ravel(), slopes)])


@dataclass
class _Walkers:
    """The rows that may still meet a knot, on a last axis.

    Attributes
    ----------
    places : of these among all the rows.
    distance : of each arm from gaining weight or from losing it, in units of `lam`.
    """

    places: Integers
    eta: Floats
    lam: Floats
    t: Floats
    prices: Floats
    amounts: Floats
    has_weight: Flags
    distance: Floats

    def only(self, kept: Integers) -> "_Walkers":
        return _Walkers(*(values.take(kept, axis=-1) for values in vars(self).values()))

    def advance(self, rounding: float) -> tuple[Floats, Flags]:
        """Move each row to its next knot. It gives the slopes on the way, and which rows had one.

        An arm's lead grows as far as it is cheaper than the mean of the arms that have weight.
        """
        t = self.t * self.has_weight
        growth = chosen(self.prices, t) / t.sum(axis=0) - self.prices
        approach = growth * (1 - 2 * self.has_weight.view(np.int8))
        approach -= rounding
        urgency = approach / self.distance
        most_urgent = np.maximum(urgency.max(axis=0), _TINY)
        moved = most_urgent > _TINY
        step = moved / most_urgent
        start, self.eta = self.eta, self.eta + step * self.lam
        self.has_weight ^= urgency == most_urgent
        approach *= step
        self.distance -= approach
        np.maximum(self.distance, _TINY, out=self.distance)
        # The knots are rounded, and the slope makes up for that.
        per_eta = step * (self.eta > start) / (self.eta - start + _TINY)
        t *= growth
        return np.einsum("aki,ki->ai", self.amounts, t) * per_eta, moved


def _of_many_arms(level: Level, prices: Floats, amounts: Sequence[Floats]) -> Path:
    """Each arm gains weight once at most, and loses it once."""
    arms, *shape = level.lead.shape

    def by_row(values: Floats) -> Floats:
        return np.broadcast_to(values, level.lead.shape).reshape(arms, -1)

    count = math.prod(shape)
    walkers = _Walkers(
        places=np.arange(count),
        eta=np.zeros(count),
        lam=np.broadcast_to(level.lam, shape).ravel(),
        t=by_row(level.t),
        prices=by_row(prices),
        amounts=np.array(list(map(by_row, amounts))),
        has_weight=by_row(level.lead) > 0,
        distance=by_row(np.abs(level.lead) + np.where(level.t > 0, _TINY, np.inf)).copy(),
    )
    pieces = []
    for _ in range(2 * arms):
        start = walkers.eta
        slopes, moved = walkers.advance(_ROUNDING * prices.max())
        if not moved.any():
            break
        if moved.mean() < 0.5:
            kept = np.flatnonzero(moved)
            walkers = walkers.only(kept)
            start = start[kept]
            slopes = slopes[:, kept]
        rows = slice(None) if len(start) == count else walkers.places
        pieces.append(Piece(rows, start, walkers.eta, slopes))
    weights = level.weights
    return Path(np.array([chosen(x, weights) for x in amounts]), pieces)


def path(
    merit: Floats,
    prices: Floats,
    h: Floats,
    t: Floats,
    open_: Flags | None,
    amounts: Sequence[Floats],
) -> Path:
    """Of `decision_weight(merit - eta * prices, h, t, open_)`."""
    if len(merit) == 2 and open_ is None:
        return _of_two_arms(merit, prices, h, t, amounts)
    return _of_many_arms(Level.of(merit, h, t, open_), prices, amounts)


def _least_etas(turns: Floats, falls: Floats) -> Floats:
    """Where a sum has first fallen by each of some amounts. `turns` is as `_turns` gives it."""
    knots, changes = turns.take(np.argsort(turns[0]), axis=1)
    total_rate = changes.cumsum()
    fallen = np.zeros(len(knots))
    np.cumsum(np.maximum(total_rate[:-1], 0) * (knots[1:] - knots[:-1]), out=fallen[1:])
    return np.where(falls > 0, np.interp(falls, fallen, knots), 0)


def _turns(spending: Path, shares: Floats) -> Iterator[tuple[Integers, Floats]]:
    """Some rows, their knots, and the change at each knot in the rate at which spending falls.

    Each of a row's pieces starts where the one before it ended.
    """
    every_share = np.tile(shares, spending.at_zero.shape[1])
    places = np.arange(len(every_share))
    later_rate = np.zeros(len(places))
    for rows, _, end, (slopes,) in reversed(spending.pieces):
        rate = np.maximum(-slopes, 0) * every_share[rows]
        change = later_rate[rows] - rate
        later_rate[rows] = rate
        (turning,) = change.nonzero()
        yield places[rows][turning], np.array([end[turning], change[turning]])
    for rows, start, *_ in spending.pieces[:1]:
        (turning,) = later_rate[rows].nonzero()
        at = places[rows][turning]
        yield at, np.array([start[turning], later_rate[at]])


def shadow_prices(spending: Path, shares: Floats, budgets: Floats) -> Floats:
    """Budgets by splits: the least eta at which the mean of the path's one amount is within each.

    The rows' `shares` of that mean add up to 1.
    """
    (unlimited,) = spending.at_zero @ shares
    firsts = len(shares) * np.arange(len(unlimited) + 1)
    by_split: list[list[Floats]] = [[np.zeros((2, 1))] for _ in unlimited]
    for rows, turns in _turns(spending, shares):
        edges = np.searchsorted(rows, firsts).tolist()
        for own, first, last in zip(by_split, edges, edges[1:], strict=False):
            own.append(turns[:, first:last])
    pairs = zip(by_split, unlimited, strict=True)
    return np.transpose([_least_etas(np.hstack(x), spent - budgets) for x, spent in pairs])
