"""The gain of the optimal rule over another regime. These limits are this project's own."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import Kind
from otrinfer.inference.recursion import hard_rule
from otrinfer.inference.regimes import Regime
from otrinfer.inference.scores import chosen
from otrinfer.inference.tally import NestedTally
from otrinfer.rules.fixed import Closed
from otrinfer.rules.policy import Policy

# The rule M(q) moves this share of the rows, the most promising first, to their best other arm.
SHARES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0)
_LEFT_BEHIND = 1 - np.array(SHARES[-2::-1])

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class ValueOf:
    regime: Hashable


@dataclass(frozen=True)
class GainOver:
    """That of one kind of best rule."""

    regime: Hashable
    kind: Kind


@dataclass(frozen=True)
class MovesFrom:
    """The gains of the rules M(q) at one stage."""

    regime: Hashable
    stage: int


class Rival(NamedTuple):
    """A regime. `tiers` gives, for each stage and row, the first of the `SHARES` that moves it."""

    regime: Regime
    tiers: Sequence[Integers]


def open_only(rivals: Mapping[Key, Rival | Closed]) -> dict[Key, Rival]:
    return {key: rival for key, rival in rivals.items() if isinstance(rival, Rival)}


def as_rival(policy: Policy, arms_by_stage: Sequence[Integers]) -> Rival:
    problem = policy.problem
    others = []
    tiers = []
    for stage, merit, arms in zip(problem.stages, policy.merits, arms_by_stage, strict=True):
        is_other = (arms != np.arange(stage.arms)[:, None]) & stage.is_open
        can_move = is_other.any(axis=0)
        best_other = np.where(can_move, hard_rule(merit, problem.sign, is_other), arms)
        promise = problem.sign * (chosen(merit, best_other) - chosen(merit, arms))
        # Rounding error must not rank rows that the model treats alike.
        promise = np.round(promise / problem.y.std(), 9)
        rising_cuts = np.quantile(promise[can_move], _LEFT_BEHIND)
        tier = np.zeros(problem.n, dtype=np.int8)
        tier[stage.rows] = len(rising_cuts) - np.searchsorted(rising_cuts, promise, "right")
        others.append(best_other)
        tiers.append(tier)
    return Rival(Regime(arms_by_stage, others), tiers)


def paired(
    regime: Hashable, psi: Floats, sign: float, kinds: Sequence[Kind], scores: Scores
) -> Tallies:
    """The tallies of a regime's scores, and of the gain over them of each kind of best rule."""
    tallies: Tallies = {ValueOf(regime): scores.tally(psi)}
    for kind, best in scores.best.items():
        if kind in kinds:
            tallies[GainOver(regime, kind)] = scores.tally(best - psi if sign > 0 else psi - best)
    return tallies


def against(
    rivals: Mapping[Key, Rival], sign: float, kinds: Sequence[Kind], scores: Scores
) -> Tallies:
    tallies: Tallies = {}
    for key, rival in rivals.items():
        followed = scores.follow(key, rival.regime)
        tallies |= paired(key, followed.value, sign, kinds, scores)
        if Kind.SHARPENED not in scores.best:
            continue
        for k, (move, tiers) in enumerate(zip(followed.moves, rival.tiers, strict=True)):
            tally = NestedTally.of(sign * move, scores.sampling, tiers, len(SHARES))
            tallies[MovesFrom(key, k)] = tally
    return tallies


def together(moves_by_stage: Sequence[Sequence[Estimate]]) -> Estimate:
    """The most hopeful move of every stage at once, to first order.

    Each stage's gain is a sum of that stage's own residuals, so their errors are taken as apart.
    """
    best = [max(moves, key=lambda move: move.plus(2)) for moves in moves_by_stage]
    return Estimate(
        value=sum(move.value for move in best),
        std_error=math.hypot(*(move.std_error for move in best)),
        df=min(move.df for move in best),
    )


@dataclass(frozen=True)
class Standing:
    """A regime's value, the `gain` of d# over it, and the gains of the rules that err high.

    `alone` is the value as it is reported by itself, with the error of `Method.pool_arms`.
    """

    value: Estimate
    gain: Estimate | None = None
    optimistic_gains: Sequence[Estimate] = ()
    alone: Estimate | None = None

    @property
    def has_interval(self) -> bool:
        """Return whether enough participants followed the regime for an interval of its value."""
        return self.alone is None or not math.isnan(self.alone.std_error)

    def limits(self, level: float, floor: bool = True) -> tuple[float, float]:
        """Of the gain. `floor` is for a regime that the optimal rule could itself have been."""
        if self.gain is None:
            return math.nan, math.nan
        lower = self.gain.wald(level)[0]
        upper = max(gain.wald(level)[1] for gain in (self.gain, *self.optimistic_gains))
        return (max(lower, 0.0), max(upper, 0.0)) if floor else (lower, upper)

    @property
    def p_value(self) -> float:
        if self.gain is None or not self.gain.std_error > 0:
            return 1.0
        return self.gain.p_value(0, "greater")


class TailoringGain(NamedTuple):
    """The gain over the best of some fixed regimes, which is the least gain over any."""

    standings: Sequence[Standing]

    @property
    def best(self) -> int:
        """The place of the best regime."""
        return int(np.argmin([x.gain.value for x in self.standings if x.gain]))

    @property
    def estimate(self) -> Estimate:
        gain = self.standings[self.best].gain
        assert gain is not None
        return gain.within((0.0, math.inf))

    @property
    def p_value(self) -> float:
        return max(standing.p_value for standing in self.standings)

    def limits(self, level: float) -> tuple[float, float]:
        lower, upper = zip(*(standing.limits(level) for standing in self.standings), strict=True)
        return min(lower), min(upper)
