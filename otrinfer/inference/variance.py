"""Algorithm 3: the one way from scores to an estimate, its error and its degrees of freedom."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers, Rows
from otrinfer.inference.estimate import Estimate


class Sampling(NamedTuple):
    """Each row's sampling weight and any cluster, and the degrees of freedom that they leave.

    A *unit* is a cluster, or a row where there are none. With clusters, `arms` is stages by rows,
    with -1 for a row that was not eligible.
    """

    weights: Floats
    clusters: Integers | None
    df: float = math.inf
    arms: Integers | None = None

    @classmethod
    def in_clusters(cls, weights: Floats, clusters: Integers, arms: Integers) -> Sampling:
        """df is one less than the effective number of clusters, in the arm that has fewest."""
        effective = []
        for by_row in arms:
            for arm in np.unique(by_row[by_row >= 0]):
                sizes = np.bincount(clusters, weights * (by_row == arm))
                effective.append(sizes.sum() ** 2 / (sizes @ sizes))
        return cls(weights, clusters, max(float(min(effective, default=1)) - 1, 1.0), arms)

    def of_rows(self, rows: Rows) -> Sampling:
        if isinstance(rows, slice) and rows == slice(None):
            return self
        if self.clusters is not None and self.arms is not None:
            return Sampling.in_clusters(self.weights[rows], self.clusters[rows], self.arms[:, rows])
        clusters = None if self.clusters is None else self.clusters[rows]
        return Sampling(self.weights[rows], clusters, self.df)

    def count_units(self, rows: Integers) -> int:
        """Return the number of clusters among these rows, or of rows if there are no clusters."""
        return len(rows) if self.clusters is None else len(np.unique(self.clusters[rows]))

    def by_unit(self, values: Floats) -> Floats:
        """From splits by rows, to splits by units."""
        if self.clusters is None:
            return values
        return np.array([np.bincount(self.clusters, split) for split in values])


class SplitSums(NamedTuple):
    """All that is kept of a split's scores. Each field has an entry for each split.

    Write m for a unit's weight, and a for its weighted total of (score - centre).

    Attributes
    ----------
    mean : the weighted mean of the scores.
    centre : any number. Near the mean, it keeps rounding small.
    units : the number of units that were scored.
    sum_m, sum_aa, sum_am, sum_mm : sums over those units.
    """

    mean: Floats
    centre: Floats
    units: Floats
    sum_m: Floats
    sum_aa: Floats
    sum_am: Floats
    sum_mm: Floats

    @classmethod
    def joined(cls, batches: Sequence[SplitSums]) -> SplitSums:
        """Without any split that scored too few units to have a variance."""
        sums = batches[0]
        if len(batches) > 1:
            sums = cls(*(np.concatenate(field) for field in zip(*batches, strict=True)))
        usable = sums.units > 1
        return sums if usable.all() else cls(*(field[usable] for field in sums))


def algorithm_3(sums: SplitSums, df: float) -> list[Estimate]:
    """For each target: the mean of all scores, and their variance about it in the mean split.

    The fields are by split, or by target and split.
    """
    splits = sums.mean.shape[-1]
    if splits == 0:
        return [Estimate(math.nan, math.nan, df)]
    estimates = sums.mean.sum(axis=-1, keepdims=True) / splits
    # About the estimate, a unit's total is a + shift m.
    shift = sums.centre - estimates
    squares = sums.sum_aa + 2 * shift * sums.sum_am + shift**2 * sums.sum_mm
    by_split = squares / sums.sum_m**2 * sums.units / (sums.units - 1)
    variances = by_split.sum(axis=-1, keepdims=True) / splits
    pairs = zip(estimates.ravel().tolist(), variances.ravel().tolist(), strict=True)
    return [Estimate(value, math.sqrt(max(variance, 0)), df) for value, variance in pairs]
