"""Does Z vary with the covariates? Its null distribution comes from flipping its signs."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.parallel import Workers, progress_bar
from otrinfer.rules.benefit.cohorts import Cohort, as_independent_rows
from otrinfer.rules.benefit.fitting import Rows
from otrinfer.rules.benefit.model import written
from otrinfer.rules.benefit.single_effects import Ridge, log_bayes_factors, log_sum_exp

FLIPS = 999
# Flips in each batch, and the most numbers that a batch may hold.
_BATCH = 37
_MOST_HELD = 8_000_000
# With fewer units, a batch is too short to hand to a worker.
_UNITS_FOR_WORKERS = 10_000


class Variation(NamedTuple):
    """`shape` is the single effect with the most support, in the user's names."""

    p_value: float
    shape: str


class _Statistic:
    """The log of the sum of two Bayes factors against a constant: one effect, the diffuse part."""

    def __init__(self, cohort: Cohort, z: Floats) -> None:
        self.cohort = cohort
        weights = cohort.sampling.weights * cohort.precision
        self.rows = Rows(cohort.coarse, as_independent_rows(weights, z, cohort.sampling))
        centred = z - np.average(z, axis=0, weights=weights)
        spread = np.sqrt(np.average(centred**2, axis=0, weights=weights).mean())
        self.weighted = self.rows.weights[:, None] * centred / (spread or 1)
        usable = self.rows.usable
        self.lines = np.flatnonzero(np.isin(usable, cohort.coarse.lines))
        self.ridge = Ridge(self.rows.moments(usable[self.lines], z)[0])
        prior = cohort.coarse.prior[usable]
        self.log_prior = np.log(prior / prior.sum())
        self.size = z.shape[1] * max(len(cohort.coarse.prior), len(z))

    def _t(self, signs: Integers) -> Floats:
        """Flips by shapes by contrasts, from flips by the rows of the cohort."""
        rows = self.rows
        flipped = np.multiply(signs[:, None], self.weighted.T).reshape(-1, len(self.weighted)).T
        t = self.cohort.coarse.products(flipped) - np.outer(rows.mean, flipped.sum(axis=0))
        t = t[rows.usable] / rows.spread[rows.usable, None]
        return t.reshape(len(t), len(signs), -1).swapaxes(0, 1)

    def _support(self, t: Floats) -> Floats:
        squares = (t**2).sum(axis=2).astype(np.float32)
        return self.log_prior + log_bayes_factors(squares, self.rows.n, 1.0, t.shape[2])

    def __call__(self, signs: Integers) -> Floats:
        t = self._t(signs)
        by_spread = self.ridge.log_factors(t[:, self.lines], 1.0)
        diffuse = log_sum_exp(by_spread, axis=1) - np.log(by_spread.shape[1])
        return np.logaddexp(log_sum_exp(self._support(t), axis=1), diffuse)

    def strongest(self) -> tuple[float, str]:
        (support,) = self._support(self._t(np.ones((1, len(self.weighted)), np.int8)))
        parts = self.cohort.coarse.parts_of(self.rows.usable[support.argmax()])
        return float(support.max()), written(parts, self.cohort.covariates)


def _units(cohort: Cohort) -> Integers:
    return cohort.rows if cohort.sampling.clusters is None else cohort.sampling.clusters


def _over_cohorts(each: Sequence[_Statistic], signs: Integers) -> Floats:
    return log_sum_exp(np.array([x(signs[:, _units(x.cohort)]) for x in each]), axis=0)


def variation(
    cohorts: Sequence[Cohort],
    zs: Sequence[Floats],
    rng: np.random.Generator,
    enough: int,
    workers: Workers,
) -> Variation:
    """It stops once `enough` flips have reached the data's statistic, as Besag and Clifford do."""
    each = [_Statistic(cohort, z) for cohort, z in zip(cohorts, zs, strict=True)]
    each = [statistic for statistic in each if len(statistic.rows.usable)]
    if not each:
        return Variation(1.0, "")
    units = 1 + max(int(_units(statistic.cohort).max()) for statistic in each)
    over_cohorts = partial(_over_cohorts, each)
    (seen,) = over_cohorts(np.ones((1, units), np.int8))
    _, shape = max(statistic.strongest() for statistic in each)
    batch = int(np.clip(_MOST_HELD // max(units, *(x.size for x in each)), 1, _BATCH))
    sizes = [min(batch, FLIPS - start) for start in range(0, FLIPS, batch)]
    at_once = workers.number if units >= _UNITS_FOR_WORKERS else 1
    silent = workers._replace(progress=False)
    reached = np.zeros(0, dtype=bool)
    with progress_bar(FLIPS, "flip", workers.progress) as advance:
        for first in range(0, len(sizes), at_once):
            now = sizes[first : first + at_once]
            signs = [2 * rng.integers(2, size=(size, units), dtype=np.int8) - 1 for size in now]
            flipped = np.concatenate(silent.each(over_cohorts, signs, "flip", threads=True))
            reached = np.append(reached, flipped >= seen - 1e-6 * abs(seen) - 1e-6)
            advance(sum(now))
            if reached.sum() >= enough:
                return Variation(float(enough / (1 + np.flatnonzero(reached)[enough - 1])), shape)
    return Variation(float((1 + reached.sum()) / (1 + FLIPS)), shape)
