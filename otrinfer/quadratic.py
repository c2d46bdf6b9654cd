"""Score tests of several directions at once."""

from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers


class ChiSquare(NamedTuple):
    statistic: float
    df: int


def chi_square(score: Floats, variance: Floats) -> ChiSquare:
    """U' V^- U, on the rank of V."""
    spreads = np.sqrt(np.maximum(variance.diagonal(), 0))
    varies = spreads > 1e-7 * spreads.max(initial=0)
    spreads = spreads[varies]
    values, vectors = np.linalg.eigh(variance[np.ix_(varies, varies)] / np.outer(spreads, spreads))
    kept = values > 1e-9
    along = score[varies] / spreads @ vectors[:, kept]
    return ChiSquare(float(np.sum(along**2 / values[kept])), int(kept.sum()))


def by_cluster(scores: Floats, clusters: Integers) -> tuple[Floats, Floats]:
    """U and V, from rows by directions. V is the sum of the outer products of clusters' totals."""
    totals = np.array([np.bincount(clusters, column) for column in scores.T])
    return totals.sum(axis=1), totals @ totals.T


def strongest(score: Floats, variance: Floats) -> int:
    """The direction that departs most by itself."""
    spreads = variance.diagonal()
    return int(np.argmax(score**2 / np.where(spreads > 1e-14 * spreads.max(), spreads, np.inf)))
