"""The gain of the optimal rule over a fixed one. These limits are this project's own."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.intervals import Estimate, wald, wald_test
from otrinfer.inference.method import Method
from otrinfer.inference.recursion import hard_rule
from otrinfer.inference.regimes import Regime
from otrinfer.inference.scores import chosen
from otrinfer.inference.tally import NestedTally
from otrinfer.rules.policy import Policy

# The rule M(q) moves this share of the rows, the most promising first, to their best other arm.
SHARES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0)


class Rival(NamedTuple):
    """A fixed regime. `tiers` gives, for each stage and row, the first share that moves it."""

    regime: Regime
    tiers: Sequence[Integers]


def rival(policy: Policy, arms: Sequence[Integers]) -> Rival:
    problem, others, tiers = policy.problem, [], []
    for stage, merit, own in zip(problem.stages, policy.merits, arms, strict=True):
        rest = own != np.arange(stage.arms)[:, None]
        rest &= True if stage.open is None else stage.open
        other = np.where(rest.any(axis=0), hard_rule(merit, problem.sign, rest), own)
        # Rounding error must not rank rows that the model treats alike.
        promise = problem.sign * (chosen(merit, other) - chosen(merit, own))
        promise = np.round(promise / problem.y.std(), 9)
        cuts = np.quantile(promise[rest.any(axis=0)], 1 - np.array(SHARES[-2::-1]))
        tier = np.zeros(problem.n, dtype=np.int8)
        tier[stage.rows] = len(cuts) - np.searchsorted(cuts, promise, "right")
        others.append(other)
        tiers.append(tier)
    return Rival(Regime(arms, others), tiers)


def paired(name: str, value: Floats, sign: float, kinds: Sequence[str], scores: Scores) -> Tallies:
    """The tallies of some scores, and of the gain over them of each kind of best rule."""
    tallies: Tallies = {(name, "value"): scores.tally(value)}
    for kind in (kind for kind in kinds if kind in scores.best):
        best = scores.best[kind]
        tallies[name, kind] = scores.tally(best - value if sign > 0 else value - best)
    return tallies


def against(
    rivals: Mapping[str, Rival], sign: float, kinds: Sequence[str], scores: Scores
) -> Tallies:
    tallies: Tallies = {}
    for name, (regime, tiers) in rivals.items():
        followed = scores.follow(name, regime)
        tallies |= paired(name, followed.value, sign, kinds, scores)
        for k, move in enumerate(followed.moves if "sharpened" in scores.best else []):
            tallies[name, k] = NestedTally.of(sign * move, scores.sampling, tiers[k], len(SHARES))
    return tallies


def _together(moves: Sequence[Sequence[Estimate]]) -> Estimate:
    """The most hopeful move of every stage at once, to first order.

    Each stage's gain is a sum of that stage's own residuals, so their errors are taken as apart.
    """
    best = [max(stage, key=lambda move: move.value + 2 * move.std_error) for stage in moves]
    return Estimate(sum(x.value for x in best), math.hypot(*(x.std_error for x in best)))


@dataclass(frozen=True)
class Standing:
    """A fixed regime's value, and the gains over it: of d#, and of the rules that err high."""

    value: Estimate
    gain: Estimate | None
    high: Sequence[Estimate]

    @classmethod
    def of(
        cls, name: str, tallies: Tallies, method: Method, extent: Sequence[float] | None
    ) -> "Standing":
        value = method.pool(tallies[name, "value"]).within(extent)
        if (name, "sharpened") not in tallies:
            return cls(value, None, [])
        stages = itertools.takewhile(tallies.__contains__, ((name, k) for k in itertools.count()))
        moves = [tallies[key].pooled() for key in stages]
        high = [tallies[name, "optimistic"].pooled(), *itertools.chain(*moves)]
        if len(moves) > 1:
            high.append(_together(moves))
        return cls(value, tallies[name, "sharpened"].pooled(), high)

    def limits(self, level: float, floor: bool = True) -> tuple[float, float]:
        """`floor` is for a regime that the optimal rule could itself have been."""
        if self.gain is None:
            return math.nan, math.nan
        lower = wald(self.gain, level)[0]
        upper = max(wald(each, level)[1] for each in (self.gain, *self.high))
        return (max(lower, 0.0), max(upper, 0.0)) if floor else (lower, upper)

    @property
    def p_value(self) -> float:
        if self.gain is None or not self.gain.std_error > 0:
            return 1.0
        return wald_test(self.gain, 0, "greater").p_value
