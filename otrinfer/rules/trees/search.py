"""Find the tree with the greatest total score, exactly, over the candidate cuts.

Scores are summed by pairs of bins, from which every tree of depth 2 follows at once. For depth 3,
`pairs` values each first cut.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.rules.trees.pairs import values_of_first_cuts

# Entries that are counted into bins at a time, which keeps them in the processor's cache.
_AT_ONCE = 60_000
# The cost of a call into numpy, in steps of arithmetic.
_OVERHEAD = 50_000
# Sums for pairs of cuts that are worked out at a time.
_PAIRS_AT_ONCE = 1_000_000


class Split(NamedTuple):
    """Each side is an arm's number, or another split."""

    variable: int
    cut: int
    left: Node
    right: Node


Node = Split | int

# The channels of any sums: each arm's score, and then the count of rows.
_ARMS = slice(-1)
_COUNT = -1


class _Found(NamedTuple):
    value: float
    tree: Node


class Search:
    """`bins` is n by variables, and `lefts` marks each variable's bins on the left of each cut."""

    def __init__(self, bins: Integers, lefts: Sequence[Flags]) -> None:
        self.bins = bins
        self.lefts = lefts
        self.offsets = np.cumsum([0, *(left.shape[1] for left in lefts)])
        self.cuts = [(v, cut) for v, left in enumerate(lefts) for cut in range(len(left))]

    @cached_property
    def _every_left(self) -> Any:
        """Cuts by the bins of all variables. It is made only once the search is known to fit."""
        from scipy import sparse

        marked = np.concatenate(
            [
                (np.nonzero(x)[1] + self.offsets[v]).astype(np.int32)
                for v, x in enumerate(self.lefts)
            ]
        )
        ends = np.concatenate([[0], *(left.sum(axis=1) for left in self.lefts)]).cumsum()
        shape = len(self.cuts), self.offsets[-1]
        return sparse.csr_array((np.ones(len(marked)), marked, ends.astype(np.int32)), shape)

    def held(self, depth: int, arms: int) -> float:
        """About how many numbers one tree holds at once."""
        marks = 1.5 * sum(int(left.sum()) for left in self.lefts)
        widest = 1 if depth == 1 else max(left.shape[1] for left in self.lefts)
        return marks + 2 * (arms + 1) * widest * (self.offsets[-1] + len(self.cuts))

    def work(self, depth: int, arms: int) -> float:
        """About how many steps of arithmetic one tree takes at most. It sets the splits too."""
        n, variables = self.bins.shape
        cuts = len(self.cuts)
        counting = n * variables * (arms + 1)
        pairs = 8 * cuts**2 * arms + variables * _OVERHEAD
        if depth == 1:
            return counting
        if depth == 2:
            return counting * variables + pairs
        return cuts * (counting * variables + 2 * pairs)

    def goes_left(self, split: Split, bins: Integers) -> Flags:
        return self.lefts[split.variable][split.cut][bins]

    def arms(self, tree: Node, rows: Integers) -> Integers:
        """The arm that the tree gives to each of some rows."""
        if not isinstance(tree, Split):
            return np.full(len(rows), tree, dtype=np.int8)
        left = self.goes_left(tree, self.bins[rows, tree.variable])
        arms = np.empty(len(rows), np.int8)
        arms[left] = self.arms(tree.left, rows[left])
        arms[~left] = self.arms(tree.right, rows[~left])
        return arms

    def best(self, scores: Floats, counts: Floats, depth: int, least: float, margin: float) -> Node:
        """`scores` is K by n. A leaf needs `counts` of `least`, and a split must add `margin`."""
        sums = np.vstack([scores, counts])
        return _Growth(self, least, margin).best(self.bins, sums, depth).tree

    def left_sums(self, bins: Integers, sums: Floats, root: int | None = None) -> Floats:
        """The sums on the left of each cut: channels by cuts, or by `root`'s bins by cuts."""
        width = self.offsets[-1]
        groups = 1 if root is None else self.lefts[root].shape[1]
        totals = np.zeros((len(sums), groups * width))
        size = max(_AT_ONCE // bins.shape[1], 1)
        for start in range(0, len(bins), size):
            part = bins[start : start + size].T
            keys = np.add(part, self.offsets[:-1, None], order="C")
            if root is not None:
                keys += part[root] * width
            for total, values in zip(totals, sums[:, start : start + size], strict=True):
                total += np.bincount(keys.ravel(), np.tile(values, len(keys)), len(total))
        left = (self._every_left @ totals.reshape(-1, width).T).T
        return left if root is None else left.reshape(len(sums), groups, -1)


class _Growth:
    """One search. Each split costs `margin`, so of equally good trees the smallest wins."""

    def __init__(self, search: Search, least: float, margin: float) -> None:
        self.search = search
        self.least = least
        self.margin = margin

    def _leaf(self, sums: Floats) -> Floats:
        return np.where(sums[_COUNT] >= self.least, sums[_ARMS].max(axis=0), -np.inf)

    def _first_best(self, values: Any) -> int:
        """Of cuts that tie, the first wins, and not the one that rounding favours."""
        return int(np.argmax(values >= values.max() - self.margin / 4))

    def _halved(self, left: Floats, total: Floats) -> Floats:
        """The value of each cut, with a leaf on each side."""
        return self._leaf(left) + self._leaf(total[..., None] - left) - self.margin

    def _stump(self, left: Floats, total: Floats) -> _Found:
        """The best tree of at most one split."""
        leaf = _Found(float(total[_ARMS].max()), int(total[_ARMS].argmax()))
        values = self._halved(left, total)
        if values.max(initial=-np.inf) <= leaf.value:
            return leaf
        best = self._first_best(values)
        variable, cut = self.search.cuts[best]
        left_arm = int(left[_ARMS, best].argmax())
        right_arm = int((total[_ARMS] - left[_ARMS, best]).argmax())
        return _Found(float(values[best]), Split(variable, cut, left_arm, right_arm))

    def _joined(self, variable: int, cut: int, left: _Found, right: _Found) -> _Found:
        value = left.value + right.value - self.margin
        return _Found(value, Split(variable, cut, left.tree, right.tree))

    def best(self, bins: Integers, sums: Floats, depth: int) -> _Found:
        left = self.search.left_sums(bins, sums)
        total = sums.sum(axis=1)
        found = self._stump(left, total)
        roomy = np.minimum(left[_COUNT], total[_COUNT] - left[_COUNT]) >= self.least
        if depth > 1 and roomy.any():
            found = self._two_deep(bins, sums, left, total, found)
        if depth > 2 and roomy.any():
            found = self._three_deep(bins, sums, np.flatnonzero(roomy), found)
        return found

    def _three_deep(self, bins: Integers, sums: Floats, firsts: Integers, found: _Found) -> _Found:
        values = values_of_first_cuts(self.search, bins, sums, firsts, self.least, self.margin)
        best = None
        to_beat = found.value
        for at, value in zip(firsts, values, strict=True):
            if value > to_beat + self.margin / 2:
                best = at
                to_beat = value
        if best is None:
            return found
        variable, cut = self.search.cuts[best]
        side = self.search.lefts[variable][cut][bins[:, variable]]
        below = (self.best(bins[rows], sums[:, rows], 2) for rows in (side, ~side))
        return self._joined(variable, cut, *below)

    def _two_deep(
        self, bins: Integers, sums: Floats, left: Floats, total: Floats, found: _Found
    ) -> _Found:
        """Each variable in turn is the root, a block of its cuts at a time."""
        start = 0
        size = max(_PAIRS_AT_ONCE // left.size, 1)
        for root, lefts in enumerate(self.search.lefts):
            if len(lefts) == 0:
                continue
            by_bin = self.search.left_sums(bins, sums, root)
            for first in range(0, len(lefts), size):
                block = lefts[first : first + size]
                left_of_both = block @ by_bin
                left_of_root = left[:, start + first : start + first + len(block)]
                sides = (
                    (left_of_both, left_of_root),
                    (left[:, None] - left_of_both, total[:, None] - left_of_root),
                )
                values = sum(
                    np.maximum(self._halved(x, t).max(axis=1), self._leaf(t)) for x, t in sides
                )
                if np.max(values) - self.margin > found.value + self.margin / 2:
                    cut = self._first_best(values)
                    stumps = [self._stump(x[:, cut], t[:, cut]) for x, t in sides]
                    found = self._joined(root, first + cut, *stumps)
            start += len(lefts)
        return found
