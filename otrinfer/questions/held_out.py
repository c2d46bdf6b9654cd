"""The value of any learner of rules, on rows that had no say in the rules that they score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from otrinfer import parallel
from otrinfer.arrays import Floats, Integers
from otrinfer.errors import warn
from otrinfer.inference.analysis import Analysis, BySplit, Scores, Tallies, absorb
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.method import CrossFitting
from otrinfer.inference.problem import Problem
from otrinfer.inference.scores import Nuisance, arm_scores, chosen, residuals
from otrinfer.parallel import Workers
from otrinfer.questions import provenance
from otrinfer.questions.benefit_groups import Forecast, Group, benefit_groups
from otrinfer.questions.checks.billing import billing_cautions
from otrinfer.questions.fingerprints import fingerprint
from otrinfer.questions.fit import Fit
from otrinfer.questions.imputed import Source, pooled
from otrinfer.rules.rationing import Budget
from otrinfer.rules.rule import Decisions, Learnt, RuleLearner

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


class _Decided(NamedTuple):
    """For each split and row: its held-out arm, its best single arm, and any merits by arm."""

    arms: Integers
    single: Integers
    merits: Floats | None

    def of_rows(self, rows: slice) -> "_Decided":
        merits = None if self.merits is None else self.merits[..., rows]
        return _Decided(self.arms[:, rows], self.single[:, rows], merits)


def _training_scores(problem: Problem, scores: Scores) -> Floats:
    """K by B by 4 by n: each three-quarter set's, from its own fits and its own rows' strata."""
    (fit,) = scores.fits
    mu, p = fit.nuisance()
    if (strata := fit.stage.strata) is not None:
        left = residuals(fit.stage, problem.y, mu)
        mu = mu.copy()
        for split, quarter in np.ndindex(left.shape[:2]):
            rows = np.flatnonzero(fit.training.cells[split] != quarter)
            offsets = strata.of_rows(rows).offsets(left[split, quarter, rows][None])
            mu[:, split, quarter, rows] += offsets
    return arm_scores(fit.stage, problem.y, Nuisance(mu, p))


def _for_a_quarter(
    learner: RuleLearner, quarters: Integers, scores: Floats, quarter: int
) -> Decisions:
    held_out = np.flatnonzero(quarters == quarter)
    return learner.decide(scores[:, quarter], 1.0 * (quarters != quarter), held_out)


def _decided(
    problem: Problem, learner: RuleLearner, workers: Workers, quarters: Integers, scores: Floats
) -> _Decided:
    """Of one split: each three-quarter set learns a rule, which decides for the fourth."""
    arms = np.empty_like(quarters)
    single = np.empty_like(quarters)
    merits = np.zeros(scores[:, 0].shape)
    deciding = partial(_for_a_quarter, learner, quarters, scores)
    for quarter, decisions in enumerate(workers.each(deciding, range(4), "rule", threads=True)):
        held_out = quarters == quarter
        arms[held_out] = decisions.arms
        single[held_out] = _best_single_arm(problem, scores[:, quarter], 1.0 * ~held_out)
        if decisions.merits is not None:
            merits[:, held_out] = decisions.merits
    return _Decided(arms[None], single[None], None if decisions.merits is None else merits[None])


def _judged(
    problem: Problem, learner: RuleLearner, on_all_rows: Integers, scores: Scores, decided: _Decided
) -> Tallies:
    value = chosen(scores.arms, decided.arms)
    gain = problem.sign * (value - chosen(scores.arms, decided.single))
    tallies: Tallies = {
        _Figure.VALUE: scores.tally(value),
        _Figure.GAIN: scores.tally(gain),
        _Figure.AGREEMENT: scores.tally(1.0 * (decided.arms == on_all_rows)),
    }
    if decided.merits is not None:
        by_split = scores.fits[0].training.cells, decided.merits, scores.arms.swapaxes(0, 1)
        tallies[_Figure.FORECASTS] = BySplit(map(Forecast, *by_split))
        unmoved = chosen(scores.arms, np.broadcast_to(on_all_rows, value.shape))
        tallies[_Figure.WOBBLE] = scores.tally(value - unmoved)
    for place, shares in enumerate(_lotteries(problem, learner)):
        rival = np.tensordot(shares, scores.arms, 1)
        tallies[_Rival(place, _Figure.VALUE)] = scores.tally(rival)
        tallies[_Rival(place, _Figure.GAIN)] = scores.tally(problem.sign * (value - rival))
    return tallies


def _copies(source: Source) -> list[slice]:
    """The rows of each imputation among those that the learner sees."""
    n = len(source.sample.table)
    return [slice(place * n, (place + 1) * n) for place in range(len(source.fits))]


def _of_a_split(
    problem: Problem,
    analyses: list[Analysis],
    learner: RuleLearner,
    arms: Integers,
    copies: list[slice],
    split: int,
) -> list[Tallies]:
    """One rule is learnt from all the imputations, which split alike. Each then judges it."""
    each = [(analysis.problem, analysis.scores_of(split)) for analysis in analyses]
    quarters = np.hstack([scores.fits[0].training.cells[0] for _, scores in each])
    stacked = np.concatenate([_training_scores(*one)[:, 0] for one in each], axis=-1)
    decided = _decided(problem, learner, analyses[0].workers, quarters, stacked)
    return [
        _judged(own, learner, arms[rows], scores, decided.of_rows(rows))
        for (own, scores), rows in zip(each, copies, strict=True)
    ]


def _held_out(source: Source, learner: RuleLearner, arms: Integers, splits: int) -> list[Tallies]:
    """For each imputation."""
    analyses = [
        replace(fit.analysis, method=CrossFitting(), optimistic_rule=None) for fit in source.fits
    ]
    problem = source.policy.problem
    work = partial(_of_a_split, problem, analyses, learner, arms, _copies(source))
    threads = problem.fits_in_batches
    by_split = analyses[0].workers.each(work, range(splits), "split", threads=threads)
    return [reduce(absorb, tallies) for tallies in zip(*by_split, strict=True)]


def _gains(problem: Problem, learner: RuleLearner, tallies: Tallies) -> list[Estimate]:
    places = range(len(_lotteries(problem, learner)))
    if places:
        return [tallies[_Rival(place, _Figure.GAIN)].pooled() for place in places]
    if learner.budget is None and problem.stages[0].is_open.all(axis=1).any():
        return [tallies[_Figure.GAIN].pooled()]
    return [_NONE]


def _honest_figures(
    fit: Fit, learner: RuleLearner, merits: Floats | None, tallies: Tallies
) -> dict[str, Any]:
    problem = fit.problem
    places = range(len(_lotteries(problem, learner)))
    lotteries = [tallies[_Rival(place, _Figure.VALUE)].pooled() for place in places]
    value = tallies[_Figure.VALUE].pooled().within(fit.sample.extent)
    groups = {}
    if merits is not None:
        # Each quarter helps to learn the rules that score the others, which ties their errors
        # together as far as the rule wobbles from one set of rows to the next.
        value = value.widened(tallies[_Figure.WOBBLE].pooled().std_error)
        groups = benefit_groups(problem, tallies[_Figure.FORECASTS], merits, fit.analysis.seed)
    return {
        "value": value,
        "gains": _gains(problem, learner, tallies),
        "lotteries": [x.within(fit.sample.extent) for x in lotteries] or [_NONE],
        "agreement": tallies[_Figure.AGREEMENT].pooled(),
        "groups": groups,
    }


def _spending(budget: Budget, arms: Integers, lottery: Estimate) -> Spending:
    rationing = budget.rationing
    spent = rationing.spending(arms)
    return Spending(budget.amount, spent, rationing.in_shares, rationing.one_price, lottery)


def apparent_value(source: Source, arms: Integers) -> float:
    """Return the mean score of the given arms, over the rows of every imputation."""
    scores = np.nan_to_num(np.hstack([fit.scores_of_every_row() for fit in source.fits]))
    mean = np.average(chosen(scores, arms), weights=source.policy.problem.weights)
    return Estimate(float(mean), 0).within(source.sample.extent).value


def appraise(source: Source, learner: RuleLearner) -> tuple[Learnt, Appraisal]:
    """Learn a rule on all rows, and value the procedure that learnt it.

    The learner is that of the source's policy, which with imputations has them all.
    """
    source.policy.require_one_decision("A learnt rule")
    first = source.fits[0]
    problem = source.policy.problem
    budget = learner.budget
    scores = np.hstack([fit.scores_of_every_row() for fit in source.fits])
    if budget is not None:
        warn(billing_cautions(first, budget.rationing.amounts))
    with parallel.single_threaded():
        learnt = learner.learn(scores, np.ones(problem.n))
    splits = learner.splits(min(first.analysis.repeats, MOST_SPLITS))
    copies = _copies(source)
    merits = [None if learnt.merits is None else learnt.merits[:, rows] for rows in copies]
    tallies = _held_out(source, learner, learnt.arms, splits)
    each = list(map(_honest_figures, source.fits, [learner] * len(copies), merits, tallies))
    honest = each[0] if len(each) == 1 else pooled(each, first.problem.n)
    best_rival = int(np.argmin([gain.value for gain in honest["gains"]]))
    appraisal = Appraisal(
        value=honest["value"],
        gain=honest["gains"][best_rival],
        agreement=honest["agreement"].value,
        rules=4 * splits,
        apparent=apparent_value(source, learnt.arms),
        origin=provenance.note_rule(first, learnt.rule.expression, learnt.arms[copies[0]]),
        fingerprint=fingerprint(first.sample, learnt.rule.columns),
        tailors=bool(learnt.arms.min() < learnt.arms.max()),
        gains=honest["gains"],
        spending=budget and _spending(budget, learnt.arms, honest["lotteries"][best_rival]),
        groups=honest["groups"],
    )
    return learnt, appraisal
