"""Score tests of whether something follows the arm that was given, beyond its known chance."""

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.tally import Tally
from otrinfer.inference.variance import Sampling, algorithm_3


def follows_arm(values: Floats, given: Floats, p: Floats, sampling: Sampling) -> float:
    """The p-value of the mean of (1{A = a} - p_a) values, for one arm a.

    It is the greater of two. One has the variance that the chances imply, which is right for a
    rare arm. The other has that which the units show, which is right for clusters.
    """
    weights = sampling.weights
    implied_error = np.sqrt(np.sum(p * (1 - p) * (weights * values) ** 2)) / weights.sum()
    sums = Tally.of(((given - p) * values)[None], sampling).sums
    if not implied_error > 0 or len(sums.units) == 0:
        return 1.0
    (shown,) = algorithm_3(sums, df=sums.units[0] - 1)
    implied = Estimate(shown.value, implied_error)
    return max(x.p_value(0, "two-sided") for x in (implied, shown) if x.std_error > 0)
