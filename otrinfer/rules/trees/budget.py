"""Grow a tree whose mean price is within a budget.

For any shadow price, the exact search gives the best tree on scores less that times the price.
Those trees spend in jumps. So the last one that overspends is also tried with one cut moved.
"""

from collections.abc import Callable, Iterator

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.errors import OTRError
from otrinfer.inference.scores import chosen
from otrinfer.rules.rationing import Budget
from otrinfer.rules.trees.search import Node, Search, Split

# The searches that a budget usually takes, and the most that it may.
USUAL_SEARCHES = 6
_MOST_SEARCHES = 20


def _with_a_cut_moved(tree: Node, cuts: list[int]) -> Iterator[Node]:
    """`cuts` counts those of each variable."""
    if not isinstance(tree, Split):
        return
    yield from (tree._replace(cut=cut) for cut in range(cuts[tree.variable]))
    yield from (tree._replace(left=left) for left in _with_a_cut_moved(tree.left, cuts))
    yield from (tree._replace(right=right) for right in _with_a_cut_moved(tree.right, cuts))


class Rationer:
    """`gains` is K by n, and `grow` gives the best tree on such gains. `weights` are by row."""

    def __init__(
        self,
        search: Search,
        budget: Budget,
        grow: Callable[[Floats], Node],
        gains: Floats,
        weights: Floats,
    ) -> None:
        self.search = search
        self.budget = budget
        self.grow = grow
        self.gains = gains
        self.prices = budget.rationing.prices * weights
        self.rows = np.arange(len(weights))

    def _total(self, amounts: Floats, tree: Node) -> float:
        return float(chosen(amounts, self.search.arms(tree, self.rows)).sum())

    def _is_within(self, tree: Node) -> bool:
        return self.budget.allows(self.search.arms(tree, self.rows))

    def _cheapest(self) -> Node:
        tree = self.grow(-self.prices)
        if not self._is_within(tree):
            raise OTRError(
                "No such tree keeps within the budget. Raise it, or add to the tree's formula the "
                "columns that set the prices or close the arms."
            )
        return tree

    def _either_side(self, within: Node, beyond: Node) -> tuple[Node, Node]:
        """Search at the shadow price at which two trees tie, until no third one beats them."""
        for _ in range(_MOST_SEARCHES):
            gain = self._total(self.gains, beyond) - self._total(self.gains, within)
            price = self._total(self.prices, beyond) - self._total(self.prices, within)
            net = self.gains - max(gain / price, 0) * self.prices
            tree = self.grow(net)
            if self._total(net, tree) <= self._total(net, within) + 1e-9 * np.abs(net).sum():
                break
            if self._is_within(tree):
                within = tree
            else:
                beyond = tree
        return within, beyond

    def _smallest_leaf(self, tree: Node, rows: Integers, counts: Floats) -> float:
        if not isinstance(tree, Split):
            return float(counts[rows].sum())
        left = self.search.goes_left(tree, self.search.bins[rows, tree.variable])
        return min(
            self._smallest_leaf(tree.left, rows[left], counts),
            self._smallest_leaf(tree.right, rows[~left], counts),
        )

    def best(self, cuts: list[int], is_open: Floats, counts: Floats, least: float) -> Node:
        """A leaf needs `counts` of `least`. `is_open` is K by n."""
        unlimited = self.grow(self.gains)
        if self._is_within(unlimited):
            return unlimited
        within, beyond = self._either_side(self._cheapest(), unlimited)
        moved = [
            tree
            for near in (beyond, within)
            for tree in _with_a_cut_moved(near, cuts)
            if self._is_within(tree)
            and self._total(is_open, tree) == len(self.rows)
            and self._smallest_leaf(tree, self.rows, counts) >= least
        ]
        return max([within, *moved], key=lambda tree: self._total(self.gains, tree))
