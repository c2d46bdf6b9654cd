"""What the strata of a randomisation tell of each row's residual, beyond the outcome model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats, Integers, Rows


def _totals(groups: Integers, values: Floats) -> Floats:
    """From splits by members, to splits by groups."""
    return np.array([np.bincount(groups, split) for split in values])


def _variance_ratio(residuals: Floats, strata: Integers) -> Floats:
    """between / within for each split, by the analysis of variance. It is at least 0."""
    sizes = np.bincount(strata)
    n = len(strata)
    means = _totals(strata, residuals) / sizes
    within = ((residuals - means[:, strata]) ** 2).sum(axis=1) / (n - len(sizes))
    squares_between = (means - residuals.mean(axis=1, keepdims=True)) ** 2 @ sizes
    between = (squares_between - (len(sizes) - 1) * within) / (n - sizes @ sizes / n)
    return np.maximum(between, 0) / np.maximum(within, np.maximum(1e-12 * between, 1e-300))


@dataclass(frozen=True)
class Strata:
    """Each row's stratum, sampling weight and any cluster.

    A *cell* is a row, or with clusters the part of a cluster that lies in one stratum.
    """

    codes: Integers
    weights: Floats
    clusters: Integers | None

    def of_rows(self, rows: Rows) -> Strata:
        clusters = None if self.clusters is None else self.clusters[rows]
        return Strata(self.codes[rows], self.weights[rows], clusters)

    @cached_property
    def _cells(self) -> Any:
        """Each row's cell, and each cell's stratum and weight."""
        strata = pd.factorize(self.codes)[0]
        if self.clusters is None:
            return None, strata, self.weights
        cells = pd.factorize(self.clusters * (strata.max() + 1) + strata)[0]
        _, first_rows = np.unique(cells, return_index=True)
        return cells, strata[first_rows], np.bincount(cells, self.weights)

    def offsets(self, residuals: Floats) -> Floats:
        """b: the mean residual of the stratum's other cells, shrunken. Both are splits by rows.

        It leaves out a row's own outcome, so that (1 - 1{A = a} / p_a) b has a mean of 0.
        """
        cells, strata, weights = self._cells
        if strata.max() in (0, len(strata) - 1):
            return np.zeros_like(residuals)
        if cells is not None:
            residuals = _totals(cells, residuals * self.weights) / weights
        weights = weights / weights.mean()
        ratio = _variance_ratio(residuals, strata)[:, None]
        weighted = weights * residuals
        of_the_others = _totals(strata, weighted)[:, strata] - weighted
        others = np.bincount(strata, weights)[strata] - weights
        offsets = ratio * of_the_others / (1 + ratio * others)
        return offsets if cells is None else offsets[:, cells]
