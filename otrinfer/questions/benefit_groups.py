"""Groups of predicted benefit, each with its effect on rows that had no say in the prediction."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.problem import Problem
from otrinfer.inference.tally import Tally

MOST_GROUPS = 10
# The fewest rows that a group needs, for each arm of the trial.
_FEWEST_ROWS = 15


class Forecast(NamedTuple):
    """Of one split: each row's quarter, and its held-out merits and scores, both K by n."""

    quarters: Integers
    merits: Floats
    scores: Floats


class Group(NamedTuple):
    """Of an `arm` against the reference. `rank` counts from 1, the least difference first."""

    arm: int
    rank: int
    n: float
    predicted: float
    effect: Estimate


def _ranks(forecast: Forecast, arm: int, weights: Floats, rng: np.random.Generator) -> Floats:
    """Each row's place in its quarter, between 0 and 1. Ties fall at random."""
    predicted = forecast.merits[arm] - forecast.merits[0]
    ranks = np.zeros(len(weights))
    for quarter in np.unique(forecast.quarters):
        rows = rng.permutation(np.flatnonzero((forecast.quarters == quarter) & (weights > 0)))
        rows = rows[np.argsort(predicted[rows], kind="stable")]
        ranks[rows] = (weights[rows].cumsum() - weights[rows] / 2) / weights[rows].sum()
    return ranks


def _mean_over_splits(values: Floats, weights: Floats) -> float:
    totals = weights.sum(axis=1)
    return float(np.mean(np.einsum("bi,bi->b", values, weights) / np.where(totals > 0, totals, 1)))


def _of_an_arm(
    problem: Problem, forecasts: list[Forecast], merits: Floats, arm: int, rng: np.random.Generator
) -> Iterator[tuple[int, Group]]:
    is_open = problem.stages[0].is_open
    has_both = is_open[arm] & is_open[0]
    weights = problem.sampling.weights * has_both
    ranks = np.array([_ranks(forecast, arm, weights, rng) for forecast in forecasts])
    as_one_set = Forecast(np.zeros(problem.n, dtype=int), merits, merits)
    final_ranks = _ranks(as_one_set, arm, weights, rng)
    counted = None if has_both.all() else np.broadcast_to(1.0 * has_both, ranks.shape)
    predicted = np.array([x.merits[arm] - x.merits[0] for x in forecasts])
    observed = np.array([x.scores[arm] - x.scores[0] for x in forecasts])
    most = min(MOST_GROUPS, int(np.count_nonzero(weights)) // (_FEWEST_ROWS * len(is_open)))
    for count in range(2, most + 1):
        places = np.floor(ranks * count)
        final_places = np.floor(final_ranks * count)
        for place in range(count):
            member = 1.0 * (has_both & (places == place))
            effect = Tally.of(observed, problem.sampling, member).pooled()
            # As for the honest value, the error grows with how far the groups wobble.
            moved = member - (final_places == place)
            wobble = Tally.of(count * moved * (observed - effect.value), problem.sampling, counted)
            group = Group(
                arm=arm,
                rank=place + 1,
                n=float(member.sum()) / len(member),
                predicted=_mean_over_splits(predicted, weights * member),
                effect=effect.widened(wobble.pooled().std_error),
            )
            yield count, group


def benefit_groups(
    problem: Problem, forecasts: list[Forecast], merits: Floats, seed: int
) -> dict[int, list[Group]]:
    """For each count of groups that the rows allow, since a rule keeps no rows to ask later.

    `merits` are those of the rule on all rows.
    """
    rng = np.random.default_rng(seed)
    by_count: dict[int, list[Group]] = {}
    for arm in range(1, problem.stages[0].arms):
        for count, group in _of_an_arm(problem, forecasts, merits, arm, rng):
            by_count.setdefault(count, []).append(group)
    return by_count
