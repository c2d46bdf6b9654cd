"""A finished fit: the sample, the rule on all rows, and the scores of the splits."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from otrinfer import parallel
from otrinfer.arrays import Floats
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError
from otrinfer.inference.analysis import Analysis, Scores, Tallies, Targets, Totals, absorb
from otrinfer.inference.intervals import Best
from otrinfer.rules.fixed import Closed, fixed_regimes
from otrinfer.rules.gain import Rival, Standing, against, rival
from otrinfer.rules.policy import Policy

# Over several stages each fixed regime needs fits of its own. A fit values up to the first number
# of them, and up to the second when it is asked to.
VALUED_AT_ONCE, MOST_REGIMES = 20, 256

Rivals = Mapping[str, Rival | Closed]


def open_only(rivals: Rivals) -> dict[str, Rival]:
    return {name: each for name, each in rivals.items() if isinstance(each, Rival)}


def best_rules(scores: Scores) -> Tallies:
    return {kind: scores.tally(values) for kind, values in scores.best.items()}


def _of_the_fit(rivals: Mapping[str, Rival], sign: float, scores: Scores) -> Tallies:
    arms: Tallies = {arm: scores.tally(values) for arm, values in enumerate(scores.arms)}
    return best_rules(scores) | arms | against(rivals, sign, ("sharpened", "optimistic"), scores)


def _rivals(policy: Policy, most: int) -> Rivals | None:
    found = fixed_regimes(policy.sample, most)
    if found is None:
        return None
    return {name: x if isinstance(x, Closed) else rival(policy, x) for name, x in found.items()}


@dataclass(frozen=True)
class Fit:
    """`valued` holds the regimes that do not tailor, or None if they were too many.

    `memo` keeps small answers that took a pass over the splits.
    """

    policy: Policy
    analysis: Analysis
    totals: Totals
    valued: Rivals | None
    memo: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def run(cls, policy: Policy, analysis: Analysis) -> "Fit":
        valued = _rivals(policy, VALUED_AT_ONCE)
        rivals = open_only(valued or {})
        regimes = {name: each.regime for name, each in rivals.items()}
        totals = analysis.run(partial(_of_the_fit, rivals, policy.problem.sign), regimes, keep=True)
        return cls(policy, analysis, totals, valued)

    @property
    def sample(self) -> Sample:
        return self.policy.sample

    def require_one_decision(self, subject: str) -> None:
        if not self.policy.problem.one_decision:
            raise OTRError(
                f"{subject} is for one decision that everybody faces, and this fit has several "
                "stages or rows that are not eligible. Fit the decision of interest on its own."
            )

    def chances(self, k: int) -> Floats:
        """K by n: the propensities that scored each row of a stage, averaged over the splits."""
        stage = self.policy.problem.stages[k]
        means = stage.clipped(self.totals.stages[k].propensity / self.analysis.repeats)
        return np.broadcast_to(means, stage.given.shape)

    @cached_property
    def best(self) -> Best:
        return self.best_from(self.totals.tallies)

    def best_from(self, tallies: Tallies) -> Best:
        """From the tallies of `best_rules`, on these splits."""
        pooled = {
            kind: self.analysis.method.pool_value(tallies[kind]).within(self.sample.extent)
            for kind in ("optimal", "sharpened", "optimistic")
            if kind in tallies
        }
        best = Best(pooled["optimal"], pooled.get("sharpened"), pooled.get("optimistic"))
        if self.valued is None or not self.sample.chances_vary:
            return best
        standings = self.standings.values()
        return best._replace(rivals=[x.value for x in standings if isinstance(x, Standing)])

    def standing(self, name: str, tallies: Tallies) -> Standing:
        return Standing.of(name, tallies, self.analysis.method, self.sample.extent)

    @property
    def arm_scores(self) -> Floats:
        """n by K."""
        first = self.policy.problem.stages[0]
        means = np.array([self.totals.tallies[arm].row_means() for arm in range(first.arms)])
        if first.open is not None:
            means[:, first.rows] = np.where(first.open, means[:, first.rows], np.nan)
        return means.T

    @cached_property
    def fixed(self) -> Rivals:
        if found := self.valued or _rivals(self.policy, MOST_REGIMES):
            return found
        raise OTRError(
            f"There are more than {MOST_REGIMES} fixed sequences of arms, which is the limit. Pass "
            "the ones of interest as rules to compare, or analyse fewer stages."
        )

    @cached_property
    def standings(self) -> dict[str, Standing | Closed]:
        tallies, kinds = self.totals.tallies, ("sharpened", "optimistic")
        if self.valued is None:
            rivals = open_only(self.fixed)
            tallies = self.tally(partial(against, rivals, self.policy.problem.sign, kinds), rivals)
        return {
            name: x if isinstance(x, Closed) else self.standing(name, tallies)
            for name, x in self.fixed.items()
        }

    def tally(self, targets: Targets, rivals: Mapping[str, Rival] | None = None) -> Tallies:
        """From the scores that were kept, or else from the same splits fitted again."""
        rivals, valued = rivals or {}, self.valued or {}
        known = all(valued.get(name) is each for name, each in rivals.items())
        if self.totals.kept and (known or self.policy.problem.one_decision):
            with parallel.single_threaded():
                return reduce(absorb, map(targets, self.totals.kept))
        return self.analysis.run(targets, {n: each.regime for n, each in rivals.items()}).tallies
