"""Score fixed regimes, and the gain from moving rows off them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.inference.method import Plan
from otrinfer.inference.problem import Problem
from otrinfer.inference.recursion import StageFit
from otrinfer.inference.scores import Nuisance, Scorer, carry, chosen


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


class _Means(NamedTuple):
    """A stage's mu from every scoring set, and each row's own."""

    mu: Floats
    for_scoring: Nuisance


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
        self._fitted: dict[bytes, _Means] = {}

    def _fit_means(self, k: int, target: Floats) -> _Means:
        stage = self.problem.stages[k]
        training = self.fits[k].training.of_sets(self.sets)
        mu = stage.means(stage.outcome.fit_arms(target[..., stage.rows], stage.codes, training))
        for_scoring = Nuisance(training.pick(mu, self.plan.scoring), self.scorer.nuisances[k].p)
        return _Means(mu, for_scoring)

    def _nuisances(self, regime: Regime) -> list[Nuisance]:
        stages = self.problem.stages
        means = _Means(self.fits[-1].mu[:, :, self.sets], self.scorer.nuisances[-1])
        nuisances = [means.for_scoring]
        target = self.problem.y
        later_arms = b""
        for k in reversed(range(len(stages) - 1)):
            target = carry(target, stages[k + 1].rows, chosen(means.mu, regime.arms[k + 1]))
            later_arms += regime.arms[k + 1].tobytes()
            if later_arms not in self._fitted:
                if len(self._fitted) > 4 * len(stages):
                    self._fitted.clear()
                self._fitted[later_arms] = self._fit_means(k, target)
            means = self._fitted[later_arms]
            nuisances.insert(0, means.for_scoring)
        return nuisances

    def __call__(self, regime: Regime) -> Followed:
        nuisances = self._nuisances(regime)
        scored = Scorer(self.problem, nuisances, self.scorer.last)(regime.arms)
        # The inverse-propensity weight of having followed the regime up to a stage.
        reach = np.ones_like(scored.psi)
        moves = []
        for k, (stage, g) in enumerate(zip(self.problem.stages, scored.arm_scores, strict=True)):
            gain = chosen(g, regime.others[k]) - chosen(g, regime.arms[k])
            moves.append(reach * carry(np.zeros(self.problem.n), stage.rows, gain))
            if k + 1 < len(self.problem.stages):
                followed = stage.codes == regime.arms[k]
                reach[:, stage.rows] *= followed / stage.of_given(nuisances[k].p)
        return Followed(scored.psi, moves)
