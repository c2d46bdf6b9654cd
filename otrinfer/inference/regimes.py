"""Score fixed regimes, and the gain from moving rows off them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.inference.method import Plan
from otrinfer.inference.problem import Problem
from otrinfer.inference.recursion import StageFit
from otrinfer.inference.scores import Nuisance, Scorer, carry, chosen, stratified_scores

# Refits that share one pass over the rows. More would need larger arrays than the fit itself.
_FITTED_TOGETHER = 2


class Regime(NamedTuple):
    """For each stage's eligible rows: the arm that they get, and the best of the others."""

    arms: Sequence[Integers]
    others: Sequence[Integers]


class Followed(NamedTuple):
    """B by n scores: of a regime, and of the gain from taking the other arm at just one stage."""

    value: Floats
    moves: Sequence[Floats]


def follow_once(scores: Floats, regime: Regime) -> Followed:
    """With one decision that everybody faces, its G is all that is needed."""
    value = chosen(scores, regime.arms[0])
    return Followed(value, [chosen(scores, regime.others[0]) - value])


class _Later(NamedTuple):
    """A stage and those after it, for the regimes that agree after that stage.

    `target` is what the stage's means are fitted to, and `mu` those means from every scoring set.
    `psi` is its outcome in the score. `arm_scores` has its G, and then those of the later stages.
    """

    target: Floats
    mu: Floats
    psi: Floats
    arm_scores: list[Floats]


class Follower:
    """Refits the earlier stages' means for each regime, on the scoring sets alone.

    Regimes that end alike share those fits.
    """

    def __init__(self, plan: Plan, fits: Sequence[StageFit], scorer: Scorer) -> None:
        self.problem: Problem = scorer.problem
        self.plan = plan
        self.fits = fits
        self.scorer = scorer
        self.sets = slice(plan.scoring.max() + 1)
        earlier = zip(self.problem.stages[:-1], scorer.nuisances, strict=False)
        self.inverse_p = [1 / stage.of_given(nuisance.p) for stage, nuisance in earlier]

    def __call__(self, regimes: Mapping[Hashable, Regime]) -> dict[Hashable, Followed]:
        mu = self.fits[-1].mu[:, :, self.sets]
        last = _Later(self.problem.y, mu, self.problem.y, [self.scorer.last])
        followed = dict(self._back_from(len(self.fits) - 1, last, regimes))
        return {key: followed[key] for key in regimes}

    def _back_from(
        self, k: int, later: _Later, regimes: Mapping[Hashable, Regime]
    ) -> Iterator[tuple[Hashable, Followed]]:
        """The regimes agree after stage k."""
        if k == 0:
            yield from ((key, self._score(x, later)) for key, x in regimes.items())
            return
        by_arms: dict[bytes, dict[Hashable, Regime]] = {}
        for key, regime in regimes.items():
            by_arms.setdefault(regime.arms[k].tobytes(), {})[key] = regime
        groups = list(by_arms.values())
        for first in range(0, len(groups), _FITTED_TOGETHER):
            together = groups[first : first + _FITTED_TOGETHER]
            arms = [next(iter(group.values())).arms[k] for group in together]
            for group, earlier in zip(together, self._refits(k, later, arms), strict=True):
                yield from self._back_from(k - 1, earlier, group)

    def _refits(self, k: int, later: _Later, arms: Sequence[Integers]) -> Iterator[_Later]:
        """Of the stage before k, under each of some choices of arms at k."""
        stage = self.problem.stages[k - 1]
        rows = self.problem.stages[k].rows
        targets = [carry(later.target, rows, chosen(later.mu, each)) for each in arms]
        training = self.fits[k - 1].training.of_sets(self.sets)
        for_each = replace(training, sets=np.tile(training.sets, (len(arms), 1)))
        stacked = np.concatenate(targets, axis=1)[..., stage.rows]
        means = stage.means(stage.outcome.fit_arms(stacked, stage.codes, for_each))
        p = self.scorer.nuisances[k - 1].p
        sets = len(training.sets)
        for place, (each, target) in enumerate(zip(arms, targets, strict=True)):
            own = Nuisance(for_each.pick(means, self.plan.scoring + place * sets), p)
            psi = carry(later.psi, rows, chosen(later.arm_scores[0], each))
            g = stratified_scores(stage, psi[..., stage.rows], own)
            mu = means[:, :, place * sets : (place + 1) * sets]
            yield _Later(target, mu, psi, [g, *later.arm_scores])

    def _score(self, regime: Regime, first: _Later) -> Followed:
        stages = self.problem.stages
        psi = carry(first.psi, stages[0].rows, chosen(first.arm_scores[0], regime.arms[0]))
        # The inverse-propensity weight of having followed the regime up to a stage.
        reach = np.ones_like(psi)
        moves = []
        for k, (stage, g) in enumerate(zip(stages, first.arm_scores, strict=True)):
            gain = chosen(g, regime.others[k]) - chosen(g, regime.arms[k])
            moves.append(reach * carry(np.zeros(self.problem.n), stage.rows, gain))
            if k + 1 < len(stages):
                reach[:, stage.rows] *= (stage.codes == regime.arms[k]) * self.inverse_p[k]
        return Followed(psi, moves)
