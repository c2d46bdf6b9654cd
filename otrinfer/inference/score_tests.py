"""Score tests of whether something follows the arm that was given, beyond its known chance."""

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.inference.tally import Sampling


def ranks(x: Floats) -> Floats:
    """From -1/2 to 1/2, with a mean of 0, so that no outlier decides a test."""
    _, place, counts = np.unique(x, return_inverse=True, return_counts=True)
    middles = np.cumsum(counts) - counts / 2
    return middles[place] / len(x) - 0.5


def mean_zero_p_value(terms: Floats, sampling: Sampling) -> float:
    """Of no mean in the terms, with a variance from the spread of the clusters or rows."""
    from scipy.special import stdtr

    weighted = terms * sampling.weights
    deviations = weighted - sampling.weights * weighted.sum() / sampling.weights.sum()
    totals = sampling.by_unit(deviations[None])[0]
    units = len(totals) if sampling.clusters is None else len(np.unique(sampling.clusters))
    if units < 2 or not terms.any():
        return 1.0
    error = np.sqrt(totals @ totals * units / (units - 1))
    return float(2 * stdtr(units - 1, -abs(weighted.sum()) / error)) if error else 0.0


def follows_arm(values: Floats, given: Floats, p: Floats, sampling: Sampling) -> float:
    """The p-value of the sum of (1{A = a} - p_a) values, for one arm a.

    The variance is the greater of two: that which the chances imply, which is right for a rare
    arm, and that which the terms show, which is right for clusters.
    """
    from scipy.special import ndtr

    terms = (given - p) * values
    variance = np.sum(p * (1 - p) * (sampling.weights * values) ** 2)
    if not variance > 0:
        return 1.0
    from_chances = 2 * ndtr(-abs(terms @ sampling.weights) / np.sqrt(variance))
    return max(float(from_chances), mean_zero_p_value(terms, sampling))
