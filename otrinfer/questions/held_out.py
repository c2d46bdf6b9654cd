"""The value of any learner of rules, on rows that had no say in the rules that they score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from otrinfer import parallel
from otrinfer.arrays import Floats, Integers
from otrinfer.errors import warn
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.method import CrossFitting
from otrinfer.inference.problem import Problem
from otrinfer.inference.scores import arm_scores, chosen
from otrinfer.inference.tally import Tally
from otrinfer.questions import provenance
from otrinfer.questions.benefit_groups import Forecast, Group, benefit_groups
from otrinfer.questions.checks.billing import billed_afterwards
from otrinfer.questions.fingerprints import fingerprint
from otrinfer.questions.fit import Fit
from otrinfer.rules.rationing import Budget
from otrinfer.rules.rule import Learnt, RuleLearner

MOST_SPLITS = 25
_NONE = Estimate(np.nan, np.nan)


class _Figure(Enum):
    VALUE = auto()
    GAIN = auto()
    AGREEMENT = auto()
    FORECASTS = auto()
    WOBBLE = auto()


@dataclass(frozen=True)
class _Rival:
    """A lottery, by its place, and which of its figures."""

    place: int
    figure: _Figure


class _Forecasts(list[Forecast]):
    def absorb(self, other: list[Forecast]) -> None:
        self.extend(other)


class Spending(NamedTuple):
    """`lottery` is the value of the best way to give out the arms at random within the budget."""

    budget: float
    spent: float
    in_shares: bool
    one_price: bool
    lottery: Estimate


@dataclass(frozen=True)
class Appraisal:
    """What a rule was worth on some data. It holds nothing about any row.

    Attributes
    ----------
    value, gain : those of rules learnt without the rows that score them. The gain is over the best
        arm, which each training set chooses as it does its rule.
    agreement : the share of those rules' decisions that the rule on all rows makes too.
    rules : how many such rules there were.
    apparent : the value of the rule on all rows, on those same rows.
    origin : a digest by which the rule is known again on these data.
    fingerprint : by which these rows are known again among others.
    tailors : whether the rule gives these rows different arms.
    gains : those over each rival, of which `gain` is the least. Under a budget they are lotteries.
    groups : for each count, the groups of predicted benefit of a learner that predicts it.
    """

    value: Estimate
    gain: Estimate
    agreement: float
    rules: int
    apparent: float
    origin: str
    fingerprint: str
    tailors: bool
    gains: Sequence[Estimate]
    spending: Spending | None
    groups: dict[int, list[Group]]

    def gain_limits(self, level: float) -> tuple[float, float]:
        lower, upper = zip(*(gain.wald(level) for gain in self.gains), strict=True)
        return min(lower), min(upper)

    @property
    def gain_p_value(self) -> float:
        """One-sided. The rule must beat every rival."""
        if np.isnan(self.gain.value):
            return np.nan
        return max(gain.p_value(0, "greater") if gain.std_error > 0 else 1.0 for gain in self.gains)


def _best_single_arm(problem: Problem, scores: Floats, training: Floats) -> int:
    totals = problem.sign * scores @ (training * problem.sampling.weights)
    open_to_all = problem.stages[0].is_open.all(axis=1)
    return int(np.where(open_to_all, totals, -np.inf).argmax())


def _lotteries(problem: Problem, learner: RuleLearner) -> Floats:
    """Rivals by arms: each arm's share in each."""
    stage = problem.stages[0]
    open_to_all = np.flatnonzero(stage.is_open.all(axis=1))
    if learner.budget is not None:
        return learner.budget.lotteries(open_to_all)
    return np.eye(stage.arms)[open_to_all if learner.faces_every_arm else []]


def _tallies(
    problem: Problem, learner: RuleLearner, on_all_rows: Integers, scores: Scores
) -> Tallies:
    """Each three-quarter set learns from scores made with its own fits. The fourth judges."""
    (fit,) = scores.fits
    by_training_set = arm_scores(fit.stage, problem.y, fit.nuisance())
    quarters = fit.training.cells
    learnt = np.empty_like(quarters)
    single = np.empty_like(quarters)
    forecasts: dict[int, Forecast] = {}
    for split, quarter in np.ndindex(len(quarters), 4):
        training = 1.0 * (quarters[split] != quarter)
        held_out = np.flatnonzero(quarters[split] == quarter)
        g = by_training_set[:, split, quarter]
        decisions = learner.decide(g, training, held_out)
        learnt[split, held_out] = decisions.arms
        single[split, held_out] = _best_single_arm(problem, g, training)
        if decisions.merits is not None:
            blank = Forecast(quarters[split], np.zeros_like(g), scores.arms[:, split])
            forecasts.setdefault(split, blank).merits[:, held_out] = decisions.merits
    value = chosen(scores.arms, learnt)
    gain = problem.sign * (value - chosen(scores.arms, single))
    tallies: Tallies = {
        _Figure.VALUE: scores.tally(value),
        _Figure.GAIN: scores.tally(gain),
        _Figure.AGREEMENT: scores.tally(1.0 * (learnt == on_all_rows)),
        _Figure.FORECASTS: _Forecasts(forecasts.values()),
    }
    if forecasts:
        unmoved = chosen(scores.arms, np.broadcast_to(on_all_rows, learnt.shape))
        tallies[_Figure.WOBBLE] = scores.tally(value - unmoved)
    for place, shares in enumerate(_lotteries(problem, learner)):
        rival = np.tensordot(shares, scores.arms, 1)
        tallies[_Rival(place, _Figure.VALUE)] = scores.tally(rival)
        tallies[_Rival(place, _Figure.GAIN)] = scores.tally(problem.sign * (value - rival))
    return tallies


def _gains(problem: Problem, learner: RuleLearner, tallies: Tallies) -> list[Estimate]:
    places = range(len(_lotteries(problem, learner)))
    if places:
        return [tallies[_Rival(place, _Figure.GAIN)].pooled() for place in places]
    if learner.budget is None and problem.stages[0].is_open.all(axis=1).any():
        return [tallies[_Figure.GAIN].pooled()]
    return [_NONE]


def _spending(fit: Fit, budget: Budget, arms: Integers, lottery: Tally | None) -> Spending:
    value = lottery.pooled().within(fit.sample.extent) if lottery else _NONE
    rationing = budget.rationing
    spent = rationing.spending(arms)
    return Spending(budget.amount, spent, rationing.in_shares, rationing.one_price, value)


def appraise(fit: Fit, learner: RuleLearner) -> tuple[Learnt, Appraisal]:
    """Learn a rule on all rows, and value the procedure that learnt it."""
    fit.policy.require_one_decision("A learnt rule")
    problem = fit.problem
    budget = learner.budget
    scores = fit.scores_of_every_row()
    if budget is not None:
        warn(billed_afterwards(fit, 0, budget.rationing.amounts))
    with parallel.single_threaded():
        learnt = learner.learn(scores, np.ones(problem.n))
    splits = learner.splits(min(fit.analysis.repeats, MOST_SPLITS))
    analysis = replace(fit.analysis, method=CrossFitting(), repeats=splits, optimistic_rule=None)
    tallies = analysis.run(partial(_tallies, problem, learner, learnt.arms)).tallies
    gains = _gains(problem, learner, tallies)
    best_rival = int(np.argmin([gain.value for gain in gains]))
    lottery = tallies.get(_Rival(best_rival, _Figure.VALUE))
    value = tallies[_Figure.VALUE].pooled().within(fit.sample.extent)
    groups = {}
    if learnt.merits is not None:
        # Each quarter helps to learn the rules that score the others, which ties their errors
        # together as far as the rule wobbles from one set of rows to the next.
        value = value.widened(tallies[_Figure.WOBBLE].pooled().std_error)
        groups = benefit_groups(problem, tallies[_Figure.FORECASTS], learnt.merits, analysis.seed)
    apparent = np.average(chosen(np.nan_to_num(scores), learnt.arms), weights=problem.weights)
    appraisal = Appraisal(
        value=value,
        gain=gains[best_rival],
        agreement=tallies[_Figure.AGREEMENT].pooled().value,
        rules=4 * splits,
        apparent=Estimate(float(apparent), 0).within(fit.sample.extent).value,
        origin=provenance.note_rule(fit, learnt.rule.expression, learnt.arms),
        fingerprint=fingerprint(fit.sample, learnt.rule.columns),
        tailors=bool(learnt.arms.min() < learnt.arms.max()),
        gains=gains,
        spending=_spending(fit, budget, learnt.arms, lottery) if budget else None,
        groups=groups,
    )
    return learnt, appraisal
