"""Gather the sums that Algorithm 3 needs, a batch of splits at a time.

The three tallies differ only in how they come by those sums. None has a variance of its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.variance import Sampling, SplitSums, algorithm_3


def _dot(left: Floats, right: Floats) -> Floats:
    """Over the rows of each split. `right` may have one row that serves every split."""
    return left @ right[0] if len(right) == 1 else (left[:, None] @ right[:, :, None]).ravel()


@dataclass
class Tally:
    """Of one score. It also keeps each row's weighted total and its weight, over all splits."""

    batches: list[SplitSums]
    row_total: Floats
    row_weight: Floats
    sampling: Sampling

    @classmethod
    def of(cls, scores: Floats, sampling: Sampling, counted: Floats | None = None) -> Tally:
        """From B by n scores. `counted` weights them further, with 0 for a row not scored."""
        weights = sampling.weights[None] if counted is None else sampling.weights * counted
        total_weight = weights.sum(axis=1)
        mean = _dot(scores, weights) / np.where(total_weight > 0, total_weight, 1)
        deviations = scores - mean[:, None]
        if (weights != 1).any():
            deviations *= weights
        a = sampling.by_unit(deviations)
        m = sampling.by_unit(weights)
        every_split = np.ones(len(scores))
        sums = SplitSums(
            mean=mean,
            centre=mean,
            units=(m > 0).sum(axis=1) * every_split,
            sum_m=total_weight * every_split,
            sum_aa=_dot(a, a),
            sum_am=_dot(a, m),
            sum_mm=_dot(m, m) * every_split,
        )
        if counted is None:
            row_total = every_split @ scores * sampling.weights
            return cls([sums], row_total, len(scores) * sampling.weights, sampling)
        return cls([sums], np.einsum("bi,bi->i", scores, weights), weights.sum(axis=0), sampling)

    def absorb(self, other: Tally) -> None:
        self.batches += other.batches
        self.row_total += other.row_total
        self.row_weight += other.row_weight

    @property
    def sums(self) -> SplitSums:
        return SplitSums.joined(self.batches)

    def pooled(self) -> Estimate:
        return algorithm_3(self.sums, self.sampling.df)[0]

    def row_means(self) -> Floats:
        """Each row's mean score, or NaN for a row that was never scored."""
        return self.row_total / np.where(self.row_weight > 0, self.row_weight, np.nan)

    def of_row_means(self) -> Tally:
        """As if each row's mean score were one split."""
        scored = 1.0 * (self.row_weight > 0)
        return Tally.of(np.nan_to_num(self.row_means())[None], self.sampling, scored[None])

    def split_error(self) -> float:
        """The standard deviation that the choice of splits gives to the estimate."""
        means = self.sums.mean
        return float(means.std(ddof=1) / np.sqrt(len(means))) if len(means) > 1 else np.nan


@dataclass
class JointTally:
    """Of J scores, for a weighted sum of them whose multipliers are known only at the end.

    `means` is B by J. `products` is B by J + 1 by J + 1: the sums over units of the products of
    each score's a, and in the last place m.
    """

    means: Floats
    products: Floats
    units: int
    sampling: Sampling

    @classmethod
    def of(cls, scores: Floats, sampling: Sampling) -> JointTally:
        """From J by B by n scores."""
        weights = sampling.weights
        means = scores @ weights / weights.sum()
        deviations = (scores - means[..., None]) * weights
        columns = [*deviations, np.broadcast_to(weights, scores.shape[1:])]
        totals = np.stack([sampling.by_unit(column) for column in columns], axis=1)
        return cls(means.T, totals @ totals.swapaxes(1, 2), totals.shape[2], sampling)

    def absorb(self, other: JointTally) -> None:
        self.means = np.concatenate([self.means, other.means])
        self.products = np.concatenate([self.products, other.products])

    def pooled(self, multipliers: Floats) -> Estimate:
        mean = self.means @ multipliers
        every_split = np.ones(len(mean))
        sums = SplitSums(
            mean=mean,
            centre=mean,
            units=self.units * every_split,
            sum_m=self.sampling.weights.sum() * every_split,
            sum_aa=self.products[:, :-1, :-1] @ multipliers @ multipliers,
            sum_am=self.products[:, :-1, -1] @ multipliers,
            sum_mm=self.products[:, -1, -1],
        )
        return algorithm_3(sums, self.sampling.df)[0]


@dataclass
class NestedTally:
    """Of one score in nested sets of rows: set j has the tiers 0 to j, and the rest score 0.

    The centre is 0, so the sums can be added over splits as well. Each has an entry for each set.
    """

    sum_a: Floats
    sum_aa: Floats
    sum_am: Floats
    splits: int
    sampling: Sampling

    @classmethod
    def of(cls, scores: Floats, sampling: Sampling, tiers: Integers, sets: int) -> NestedTally:
        if sampling.clusters is not None:
            return cls._of_clusters(scores, sampling, sampling.clusters, tiers, sets)

        def by_set(values: Floats) -> Floats:
            return np.bincount(tiers, values, sets).cumsum(dtype=float)

        m = sampling.weights
        a = m * scores.sum(axis=0)
        aa = m**2 * np.einsum("bi,bi->i", scores, scores)
        return cls(by_set(a), by_set(aa), by_set(a * m), len(scores), sampling)

    @classmethod
    def _of_clusters(
        cls, scores: Floats, sampling: Sampling, clusters: Integers, tiers: Integers, sets: int
    ) -> NestedTally:
        m = np.bincount(clusters, sampling.weights)
        cells = clusters * sets + tiers
        by_tier = [np.bincount(cells, sampling.weights * split, len(m) * sets) for split in scores]
        a = np.reshape(by_tier, (len(scores), len(m), sets)).cumsum(axis=2)
        sum_a, sum_aa, sum_am = (x.sum(axis=(0, 1)) for x in (a, a**2, a * m[:, None]))
        return cls(sum_a, sum_aa, sum_am, len(scores), sampling)

    def absorb(self, other: NestedTally) -> None:
        self.sum_a += other.sum_a
        self.sum_aa += other.sum_aa
        self.sum_am += other.sum_am
        self.splits += other.splits

    def pooled(self) -> list[Estimate]:
        """For each set. The mean split stands for them all."""
        m = self.sampling.by_unit(self.sampling.weights[None])
        sum_m = m.sum(axis=1)
        mean_split = SplitSums(
            mean=self.sum_a[:, None] / self.splits / sum_m,
            centre=np.zeros(1),
            units=np.array([m.shape[1]]),
            sum_m=sum_m,
            sum_aa=self.sum_aa[:, None] / self.splits,
            sum_am=self.sum_am[:, None] / self.splits,
            sum_mm=_dot(m, m),
        )
        return algorithm_3(mean_split, self.sampling.df)
