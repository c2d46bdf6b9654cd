"""The value of any learner of rules, on rows that had no say in the rules that they score."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

import numpy as np

from otrinfer import parallel
from otrinfer.arrays import Floats, Integers
from otrinfer.errors import OTRError
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.method import CrossFitting
from otrinfer.inference.problem import Problem
from otrinfer.inference.scores import arm_scores, chosen
from otrinfer.questions import provenance
from otrinfer.questions.fit import Fit
from otrinfer.rules.rule import Learnt, RuleLearner

MOST_SPLITS = 25


class _Figure(Enum):
    VALUE = auto()
    GAIN = auto()
    AGREEMENT = auto()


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
    """

    value: Estimate
    gain: Estimate
    agreement: float
    rules: int
    apparent: float
    origin: str


def _best_single_arm(problem: Problem, scores: Floats, training: Floats) -> int:
    totals = problem.sign * scores @ (training * problem.sampling.weights)
    open_to_all = problem.stages[0].is_open.all(axis=1)
    return int(np.where(open_to_all, totals, -np.inf).argmax())


def _tallies(
    problem: Problem, learner: RuleLearner, on_all_rows: Integers, scores: Scores
) -> Tallies:
    """Each three-quarter set learns from scores made with its own fits. The fourth judges."""
    (fit,) = scores.fits
    by_training_set = arm_scores(fit.stage, problem.y, fit.nuisance())
    quarters = fit.training.cells
    learnt = np.empty_like(quarters)
    single = np.empty_like(quarters)
    for split, quarter in np.ndindex(len(quarters), 4):
        training = 1.0 * (quarters[split] != quarter)
        held_out = np.flatnonzero(quarters[split] == quarter)
        g = by_training_set[:, split, quarter]
        learnt[split, held_out] = learner.decide(g, training, held_out)
        single[split, held_out] = _best_single_arm(problem, g, training)
    value = chosen(scores.arms, learnt)
    gain = problem.sign * (value - chosen(scores.arms, single))
    return {
        _Figure.VALUE: scores.tally(value),
        _Figure.GAIN: scores.tally(gain),
        _Figure.AGREEMENT: scores.tally(1.0 * (learnt == on_all_rows)),
    }


def appraise(fit: Fit, learner: RuleLearner) -> tuple[Learnt, Appraisal]:
    """Learn a rule on all rows, and value the procedure that learnt it."""
    fit.policy.require_one_decision("A learnt rule")
    problem = fit.problem
    scores = fit.arm_scores.T
    if np.isnan(scores).all(axis=0).any():
        method = fit.analysis.method.title.capitalize()
        raise OTRError(f"{method} leaves some rows unscored. Use smoothing.")
    with parallel.single_threaded():
        learnt = learner.learn(scores, np.ones(problem.n))
    splits = learner.splits(min(fit.analysis.repeats, MOST_SPLITS))
    analysis = replace(fit.analysis, method=CrossFitting(), repeats=splits, optimistic_rule=None)
    tallies = analysis.run(partial(_tallies, problem, learner, learnt.arms)).tallies
    has_single_arm = problem.stages[0].is_open.all(axis=1).any()
    apparent = np.average(chosen(np.nan_to_num(scores), learnt.arms), weights=problem.weights)
    appraisal = Appraisal(
        value=tallies[_Figure.VALUE].pooled().within(fit.sample.extent),
        gain=tallies[_Figure.GAIN].pooled() if has_single_arm else Estimate(np.nan, np.nan),
        agreement=tallies[_Figure.AGREEMENT].pooled().value,
        rules=4 * splits,
        apparent=Estimate(float(apparent), 0).within(fit.sample.extent).value,
        origin=provenance.note_rule(fit, learnt.rule.expression, learnt.arms),
    )
    return learnt, appraisal
