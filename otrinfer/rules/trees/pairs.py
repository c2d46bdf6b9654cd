"""The best value of depth 2 on each side of every cut, which is what a tree of depth 3 needs.

All trees of depth 2 follow from the sums on the left of each pair of cuts. From one first cut to
the next, only the rows that change sides are counted, as in MurTree. Its bounds are not used: they
fail under a least size of leaf, and one row's noisy score is larger than what they would prune by.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from otrinfer.arrays import Floats, Integers

if TYPE_CHECKING:
    from otrinfer.rules.trees.search import Search

# Up to so many rows, a matrix product is quicker than counting into bins.
_FEW_ROWS = 400


def _pair_sums(search: Search, bins: Integers, sums: Floats) -> Floats:
    """Channels by cuts by cuts: the sums over the rows that are on the left of both."""
    if len(bins) > _FEW_ROWS:
        by_root = [x @ search.left_sums(bins, sums, root) for root, x in enumerate(search.lefts)]
        return np.concatenate(by_root, axis=1)
    is_left = np.concatenate([x[:, bins[:, v]] for v, x in enumerate(search.lefts)], dtype=float)
    return (sums[:, None] * is_left) @ is_left.T


def _leaves(sums: Floats, least: float) -> Floats:
    """The channels are each later arm's lead over the first, and then the count of rows."""
    values = np.maximum(sums[0], 0)
    for lead in sums[1:-1]:
        np.maximum(values, lead, out=values)
    np.copyto(values, -np.inf, where=sums[-1] < least)
    return values


def _best_of_depth_two(both_left: Floats, total: Floats, least: float, margin: float) -> float:
    left = np.einsum("kcc->kc", both_left).copy()
    right = total[:, None] - left
    left_then_right = left[:, :, None] - both_left
    across = _leaves(left_then_right, least)
    both_right = np.subtract(right[:, None], left_then_right, out=left_then_right)
    left_split = (_leaves(both_left, least) + across).max(axis=1) - margin
    # The table of the two right sides is symmetric, so its columns serve as its rows.
    right_split = (_leaves(both_right, least) + across).max(axis=0) - margin
    on_the_left = np.maximum(left_split, _leaves(left, least))
    on_the_right = np.maximum(right_split, _leaves(right, least))
    return float(max((on_the_left + on_the_right).max() - margin, total[:-1].max(), 0))


def values_of_first_cuts(
    search: Search, bins: Integers, sums: Floats, firsts: Integers, least: float, margin: float
) -> Floats:
    """The value of the best tree of depth 3 that starts with each of some cuts, by their places."""
    of_the_first_arm = sums[0].sum()
    leads = np.vstack([sums[1:-1] - sums[0], sums[-1]])
    total = leads.sum(axis=1)
    of_all = _pair_sums(search, bins, leads)
    of_the_left = np.zeros_like(of_all)
    was_left = np.zeros(len(bins), dtype=bool)
    values = []
    for at in firsts:
        variable, cut = search.cuts[at]
        is_left = search.lefts[variable][cut][bins[:, variable]]
        if np.sum(is_left != was_left) > is_left.sum():
            of_the_left[:] = 0
            was_left[:] = False
        moved = np.flatnonzero(is_left != was_left)
        signs = np.where(is_left[moved], 1, -1)
        of_the_left += _pair_sums(search, bins[moved], signs * leads[:, moved])
        was_left = is_left
        left_total = of_all[:, at, at]
        left = _best_of_depth_two(of_the_left, left_total, least, margin)
        right = _best_of_depth_two(of_all - of_the_left, total - left_total, least, margin)
        values.append(left + right)
    return np.array(values) + of_the_first_arm - margin
