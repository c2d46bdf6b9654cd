"""A finished fit: the sample, the rule on all rows, and the scores of the splits."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from otrinfer import parallel
from otrinfer.arrays import Floats
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError, warn
from otrinfer.inference.analysis import Analysis, Scores, Tallies, Targets, Totals, absorb
from otrinfer.inference.diagnostics import Diagnostics
from otrinfer.inference.intervals import Best, Kind
from otrinfer.inference.problem import Problem
from otrinfer.inference.tally import Tally
from otrinfer.questions.gain import (
    GainOver,
    MovesFrom,
    Rival,
    Standing,
    ValueOf,
    against,
    as_rival,
    open_only,
    together,
)
from otrinfer.rules.fixed import Closed, Fixed, fixed_regimes
from otrinfer.rules.followers import few_followers_warning, too_few_followers
from otrinfer.rules.policy import Policy

# Over several stages each fixed regime needs fits of its own. A fit values up to the first number
# of them, and up to the second when it is asked to.
VALUED_AT_ONCE = 20
MOST_REGIMES = 256

_GAINS = Kind.SHARPENED, Kind.OPTIMISTIC

Rivals = Mapping[Fixed, Rival | Closed]


@dataclass(frozen=True)
class _ArmScore:
    arm: int


def best_rules(scores: Scores) -> Tallies:
    return {kind: scores.tally(psi) for kind, psi in scores.best.items()}


def _of_the_fit(rivals: Mapping[Fixed, Rival], sign: float, scores: Scores) -> Tallies:
    arms: Tallies = {_ArmScore(arm): scores.tally(g) for arm, g in enumerate(scores.arms)}
    return best_rules(scores) | arms | against(rivals, sign, _GAINS, scores)


def _rivals(policy: Policy, most: int) -> Rivals | None:
    regimes = fixed_regimes(policy.sample, most)
    if regimes is None:
        return None
    return {
        fixed: arms if isinstance(arms, Closed) else as_rival(policy, arms)
        for fixed, arms in regimes.items()
    }


@dataclass(frozen=True)
class Fit:
    """`valued` holds the regimes that do not tailor, or None if they were too many.

    `memo` keeps small answers that took a pass over the splits.
    """

    policy: Policy
    analysis: Analysis
    totals: Totals
    valued: Rivals | None
    memo: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def run(cls, policy: Policy, analysis: Analysis) -> "Fit":
        valued = _rivals(policy, VALUED_AT_ONCE)
        rivals = open_only(valued or {})
        regimes = {fixed: rival.regime for fixed, rival in rivals.items()}
        totals = analysis.run(partial(_of_the_fit, rivals, policy.problem.sign), regimes, keep=True)
        return cls(policy, analysis, totals, valued)

    @property
    def fits(self) -> "list[Fit]":
        """Complete data are one imputation."""
        return [self]

    @property
    def sample(self) -> Sample:
        return self.policy.sample

    @property
    def problem(self) -> Problem:
        return self.policy.problem

    @property
    def maximize(self) -> bool:
        return self.problem.sign > 0

    @property
    def smoothed(self) -> Tally:
        """The tally of the method's own scores."""
        return self.totals.tallies[Kind.SMOOTHED]

    def diagnostics(self, k: int) -> Diagnostics:
        """Of an average split."""
        return self.totals.stages[k].mean(self.analysis.repeats)

    def chances(self, k: int) -> Floats:
        """K by n: the propensities that scored each row of a stage, averaged over the splits."""
        stage = self.problem.stages[k]
        means = self.totals.stages[k].propensity / self.analysis.repeats
        return np.broadcast_to(stage.clipped(means), stage.given.shape)

    @property
    def arm_scores(self) -> Floats:
        """n by K, averaged over the splits. It is NaN for a closed arm."""
        first = self.problem.stages[0]
        tallies = (self.totals.tallies[_ArmScore(arm)] for arm in range(first.arms))
        means = np.array([tally.row_means() for tally in tallies])
        if first.open is not None:
            means[:, first.rows] = np.where(first.open, means[:, first.rows], np.nan)
        return means.T

    def scores_of_every_row(self) -> Floats:
        """As `arm_scores`, but K by n, for a question that can spare no row."""
        scores = self.arm_scores.T
        if np.isnan(scores).all(axis=0).any():
            method = self.analysis.method.title.capitalize()
            raise OTRError(f"{method} leaves some rows unscored. Use smoothing.")
        return scores

    @cached_property
    def best(self) -> Best:
        return self.best_from(self.totals.tallies)

    def best_from(self, tallies: Tallies) -> Best:
        """From the tallies of `best_rules`, on these splits."""
        by_kind = {
            kind: self.analysis.method.pool_value(tallies[kind]).within(self.sample.extent)
            for kind in Kind
            if kind in tallies
        }
        if self.valued is None or not self.sample.chances_vary:
            return Best.of(by_kind)
        standings = self.standings.values()
        return Best.of(by_kind, [x.value for x in standings if isinstance(x, Standing)])

    @cached_property
    def fixed(self) -> Rivals:
        """Every regime that does not tailor."""
        if rivals := self.valued or _rivals(self.policy, MOST_REGIMES):
            return rivals
        raise OTRError(
            f"There are more than {MOST_REGIMES} fixed sequences of arms, which is the limit. Pass "
            "the ones of interest as rules to compare."
        )

    def few_followers(self, rival: Rival | Closed | None) -> str:
        """Return how few followed a regime, or "" if its value can be given an interval."""
        return too_few_followers(self.sample, rival.regime.arms) if isinstance(rival, Rival) else ""

    def warning_of_rare_sequences(self, rivals: Rivals) -> str:
        shortages = {x.words(self.sample): self.few_followers(rival) for x, rival in rivals.items()}
        return few_followers_warning(shortages)

    def standing(self, regime: Hashable, tallies: Tallies, rival: Rival | None = None) -> Standing:
        """Return a regime's value and gains, from the tallies of `paired` or `against`."""
        method = self.analysis.method
        value = method.pool(tallies[ValueOf(regime)]).within(self.sample.extent)
        alone = method.pool_arms(tallies[ValueOf(regime)]).within(self.sample.extent)
        if self.few_followers(rival):
            alone = replace(alone, std_error=math.nan)
        if GainOver(regime, Kind.SHARPENED) not in tallies:
            return Standing(value, alone=alone)
        optimistic_gains = [tallies[GainOver(regime, Kind.OPTIMISTIC)].pooled()]
        keys = (MovesFrom(regime, k) for k in range(len(self.problem.stages)))
        moves_by_stage = [tallies[key].pooled() for key in keys if key in tallies]
        for moves in moves_by_stage:
            optimistic_gains += moves
        if len(moves_by_stage) > 1:
            optimistic_gains.append(together(moves_by_stage))
        gain = tallies[GainOver(regime, Kind.SHARPENED)].pooled()
        return Standing(value, gain, optimistic_gains, alone)

    @cached_property
    def standings(self) -> dict[Fixed, Standing | Closed]:
        tallies = self.totals.tallies
        if self.valued is None:
            rivals = open_only(self.fixed)
            warn(filter(None, [self.warning_of_rare_sequences(rivals)]))
            tallies = self.tally(partial(against, rivals, self.problem.sign, _GAINS), rivals)
        return {
            fixed: rival if isinstance(rival, Closed) else self.standing(fixed, tallies, rival)
            for fixed, rival in self.fixed.items()
        }

    def tally(self, targets: Targets, rivals: Mapping[Any, Rival] | None = None) -> Tallies:
        """From the scores that were kept, or else from the same splits fitted again."""
        rivals = rivals or {}
        were_scored = all(key in (self.valued or {}) for key in rivals)
        if self.totals.kept and (were_scored or self.problem.one_decision):
            with parallel.single_threaded():
                return reduce(absorb, map(targets, self.totals.kept))
        regimes = {key: rival.regime for key, rival in rivals.items()}
        return self.analysis.run(targets, regimes).tallies
