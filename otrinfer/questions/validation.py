"""Judge a rule from elsewhere on a fit's scores. The rule is fixed, so each figure is a mean."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.design.amounts import amounts_for
from otrinfer.errors import OTRError
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.scores import chosen
from otrinfer.questions.fit import Fit
from otrinfer.questions.subgroup_effects import Cell, Effects
from otrinfer.rules.benefit.rule import BenefitRule
from otrinfer.rules.trees.rule import TreeRule
from otrinfer.spelling import listed, show

# A gain has an interval if the rule departs from its rival in this many rows or clusters.
FEWEST_DEPARTURES = 20
_NONE = Estimate(math.nan, math.nan)


class Gain(NamedTuple):
    """Over an `arm` for all, or with None over a lottery. A `note` says why it has no interval."""

    arm: int | None
    gain: Estimate
    note: str = ""


class Stratum(NamedTuple):
    """A leaf, or a group of predicted benefit, with one arm's effect there."""

    name: str | int
    predicted: float
    cell: Cell


class Judgement(NamedTuple):
    """Arms are those of the fit. `shares` get each, and `spent` is for a rule with prices."""

    value: Estimate
    shares: list[float]
    gains: list[Gain]
    reference: int
    strata: list[Stratum]
    slope: Estimate
    spent: float | None


class _Sum(NamedTuple):
    """A score for each row: the sum over the arms of `multipliers` times G, plus an `offset`."""

    multipliers: Floats
    offset: Floats | float = 0.0

    def tallies(self, scores: Scores) -> Tallies:
        return {_Sum: scores.tally(chosen(scores.arms, self.multipliers[:, None]) + self.offset)}

    def mean(self, fit: Fit) -> Estimate:
        return fit.analysis.method.pool(fit.tally(self.tallies)[_Sum])


class _Judge:
    def __init__(self, fit: Fit, rule: TreeRule | BenefitRule) -> None:
        self.fit = fit
        self.rule = rule
        self.stage = fit.sample.stages[0]
        self.is_open = fit.problem.stages[0].is_open
        self.weights = fit.problem.sampling.weights
        self.scores = np.nan_to_num(fit.scores_of_every_row())
        self.places = self._matched()
        self.own_arms = rule.arms(self.stage.table)
        self.arms = self._given()
        self.gives = 1.0 * (self.arms == np.arange(len(self.is_open))[:, None])
        self.shares = np.average(self.gives, axis=1, weights=self.weights)

    def _matched(self) -> dict[int, int]:
        """The fit's place for each of the rule's arms that it has."""
        treatment = self.stage.treatment
        found = {own: treatment.position(label) for own, label in enumerate(self.rule.labels)}
        places = {own: place for own, place in found.items() if place is not None}
        if len(set(places.values())) < 2:
            raise OTRError(
                f"The rule chooses among {listed(self.rule.labels)}, and the arms of "
                f"{treatment.name} are {listed(treatment.labels)}. Give them the same labels."
            )
        return places

    def _given(self) -> Integers:
        arms = np.array([self.places.get(own, -1) for own in range(len(self.rule.labels))])
        arms = arms[self.own_arms]
        lacking = (arms < 0) | ~self.is_open[arms, np.arange(len(arms))]
        if lacking.any():
            own = self.own_arms[lacking][0]
            count = np.sum(lacking & (self.own_arms == own))
            raise OTRError(
                f"The rule gives {show(self.rule.labels[own])} to {count} rows that could not have "
                "it here, so its value is unknown. Correct the labels of the arms, or leave out "
                "those rows by what was known at baseline."
            )
        return arms

    def _units(self, rows: Flags) -> int:
        return self.fit.problem.sampling.count_units(np.flatnonzero(rows))

    def _gain(self, arm: int | None, score: _Sum, departures: int) -> Gain:
        if departures == 0:
            return Gain(arm, Estimate(0.0, math.nan), "never differs")
        gain = score.mean(self.fit)
        gain = gain if self.fit.maximize else -gain
        if departures < FEWEST_DEPARTURES or not gain.std_error > 0:
            return Gain(arm, replace(gain, std_error=math.nan), "seldom differs")
        return Gain(arm, replace(gain, df=min(gain.df, departures - 1)))

    def over_an_arm(self, arm: int) -> Gain:
        if not self.is_open[arm].all():
            return Gain(arm, _NONE, "closed to some")
        everybody = np.eye(len(self.gives))[:, [arm]]
        return self._gain(arm, _Sum(self.gives - everybody), self._units(self.arms != arm))

    def over_the_lottery(self) -> Gain:
        """It gives out the same shares at random. Centring G allows for the shares' own error."""
        if not self.is_open[self.shares > 0].all():
            return Gain(None, _NONE, "closed to some")
        excess = self.gives - self.shares[:, None]
        means = np.average(self.scores, axis=1, weights=self.weights)
        departures = self._units(self.arms != self.shares.argmax())
        return self._gain(None, _Sum(excess, -means @ excess), departures)

    def predictions(self) -> Floats:
        """The fit's arms by rows. It is NaN where the rule has none, or the arm is closed here."""
        merits = self.rule.merits(self.stage.table)
        predicted = np.full(self.is_open.shape, np.nan)
        if merits is not None:
            predicted[list(self.places.values())] = merits[list(self.places)]
        return np.where(self.is_open, predicted, np.nan)

    def _centred(self, values: Floats, rows: Flags) -> Floats:
        return np.where(rows, values - np.average(values[rows], weights=self.weights[rows]), 0)

    def slope(self, predicted: Floats) -> Estimate:
        """Of the difference of scores on its prediction, over all pairs with an intercept each."""
        multipliers = np.zeros(predicted.shape)
        squares = np.zeros(len(self.arms))
        intercepts = np.zeros(len(self.arms))
        for one, other in itertools.combinations(range(len(predicted)), 2):
            difference = predicted[one] - predicted[other]
            rows = ~np.isnan(difference)
            if not rows.any() or np.ptp(difference[rows]) == 0:
                continue
            x = self._centred(difference, rows)
            observed = self.scores[one] - self.scores[other]
            multipliers[one] += x
            multipliers[other] -= x
            squares += x**2
            intercepts += x * np.average(observed[rows], weights=self.weights[rows])
        spread = np.average(squares, weights=self.weights)
        if not spread > 0:
            return _NONE
        products = chosen(self.scores, multipliers) - intercepts
        slope = np.average(products, weights=self.weights) / spread
        found = _Sum(multipliers / spread, slope - (intercepts + slope * squares) / spread)
        # A few rows with outlying predictions can carry the whole slope.
        by_unit = self.fit.problem.sampling.by_unit((self.weights * squares)[None])[0]
        effective_units = by_unit.sum() ** 2 / (by_unit @ by_unit)
        estimate = found.mean(self.fit)
        return replace(estimate, df=min(estimate.df, max(effective_units - 1, 1)))

    def _of_leaves(self, rule: TreeRule) -> Iterator[tuple[str | int, int, float, Integers]]:
        base, *others = self.places
        for leaf, members in zip(rule.leaves, rule.members(self.stage.table), strict=True):
            name = " & ".join(f"({x})" if " | " in x else x for x in leaf.words) or "everybody"
            for own in others if members.any() else []:
                predicted = leaf.means[own] - leaf.means[base]
                yield name, self.places[own], predicted, np.flatnonzero(members)

    def _of_benefit(
        self, predicted: Floats, count: int
    ) -> Iterator[tuple[str | int, int, float, Integers]]:
        """People with one prediction stay together, so that there may be fewer groups."""
        base, *others = self.places.values()
        for arm in others:
            difference = predicted[arm] - predicted[base]
            rows = np.flatnonzero(~np.isnan(difference))
            _, tie = np.unique(difference[rows], return_inverse=True)
            weights = np.bincount(tie, self.weights[rows])
            group = np.floor(count * (weights.cumsum() - weights / 2) / weights.sum())[tie]
            for rank, place in enumerate(np.unique(group), 1):
                members = rows[group == place]
                mean = np.average(difference[members], weights=self.weights[members])
                yield rank, arm, float(mean), members

    def strata(self, predicted: Floats, count: int, reference: int) -> list[Stratum]:
        if isinstance(self.rule, TreeRule):
            found = list(self._of_leaves(self.rule))
        else:
            found = list(self._of_benefit(predicted, count))
        groups = [np.arange(len(self.arms)), *(rows for *_, rows in found)]
        effects = Effects(self.fit, groups, reference, "difference")
        return [
            Stratum(name, mean, effects.cell(group, arm))
            for group, (name, arm, mean, _) in enumerate(found, 1)
        ]

    def spent(self) -> float | None:
        if not (isinstance(self.rule, BenefitRule) and self.rule.prices):
            return None
        prices = amounts_for("prices", self.rule.prices, self.stage.table)
        return float(np.average(chosen(prices, self.own_arms), weights=self.weights))


def judge(fit: Fit, rule: TreeRule | BenefitRule, count: int, rationed: bool) -> Judgement:
    """A `rationed` rule is not meant to beat a dear arm for all, so it faces a lottery too."""
    fit.policy.require_one_decision("Validating a rule")
    fit.sample.timeline.copy().admit_after_fit("The rule", rule.columns, 0)
    found = _Judge(fit, rule)
    predicted = found.predictions()
    reference = next(iter(found.places.values()))
    gains = [found.over_an_arm(arm) for arm in range(len(found.gives))]
    return Judgement(
        value=_Sum(found.gives).mean(fit).within(fit.sample.extent),
        shares=found.shares.tolist(),
        gains=[*gains, found.over_the_lottery()] if rationed else gains,
        reference=reference,
        strata=found.strata(predicted, count, reference),
        slope=found.slope(predicted),
        spent=found.spent(),
    )
