"""Add up scores over splits, keeping a few numbers for each split and two for each row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.inference.intervals import Estimate


def _by_cluster(values: Floats, clusters: Integers | None) -> Floats:
    if clusters is None:
        return values
    return np.array([np.bincount(clusters, row) for row in values])


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("bi,bi->b", left, right)


@dataclass
class Tally:
    """The sums from which a weighted mean of scores and its standard error follow.

    For each split, with `a` a unit's weighted deviation from that split's mean and `m` its
    weight, a row of `splits` holds: the mean, the total weight, the number of units scored, and
    the sums of a a, a m and m m.
    """

    splits: list[Floats]
    row_total: Floats
    row_weight: Floats

    @classmethod
    def of(cls, scores: Floats, weights: Floats, clusters: Integers | None) -> Tally:
        """From B by n scores and weights. A row that a split does not score has weight zero."""
        total = weights.sum(axis=1)
        mean = _dot(scores, weights) / np.where(total > 0, total, 1)
        a = _by_cluster((scores - mean[:, None]) * weights, clusters)
        m = _by_cluster(weights, clusters)
        sums = [mean, total, np.count_nonzero(m, axis=1), _dot(a, a), _dot(a, m), _dot(m, m)]
        return cls([np.column_stack(sums)], np.einsum("bi,bi->i", scores, weights), weights.sum(0))

    def absorb(self, other: Tally) -> None:
        self.splits += other.splits
        self.row_total += other.row_total
        self.row_weight += other.row_weight

    @property
    def table(self) -> Floats:
        """The sums of the splits that scored at least two units."""
        table = np.concatenate(self.splits)
        return table[table[:, 2] > 1]

    def row_means(self) -> Floats:
        """Each row's mean score, or NaN for a row that was never scored."""
        return self.row_total / np.where(self.row_weight > 0, self.row_weight, np.nan)

    def pooled(self) -> Estimate:
        """Algorithm 3: the mean of all scores, and their spread about it."""
        if len(self.table) == 0:
            return Estimate(np.nan, np.nan)
        mean, total, units, aa, am, mm = self.table.T
        shift = mean - mean.mean()
        variance = (aa + 2 * shift * am + shift**2 * mm) / total**2 * units / (units - 1)
        return Estimate(float(mean.mean()), float(np.sqrt(variance.mean())))

    def split_error(self) -> float:
        """The standard deviation that the choice of splits gives to the estimate."""
        means = self.table[:, 0]
        return float(means.std(ddof=1) / np.sqrt(len(means))) if len(means) > 1 else np.nan
