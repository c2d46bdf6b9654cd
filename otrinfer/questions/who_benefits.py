"""Learn a rule, value it, test whether the benefit varies, and say who gets which arm."""

from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.errors import collected_warnings
from otrinfer.inference.rubin import pooled_p_value
from otrinfer.questions.fit import Fit
from otrinfer.questions.held_out import Appraisal, appraise
from otrinfer.questions.imputed import Source
from otrinfer.questions.variation import MOST_TESTED, variation_p_value
from otrinfer.rules.benefit.cohorts import Cohort, Cohorts
from otrinfer.rules.benefit.learner import BenefitLearner
from otrinfer.rules.benefit.profile import Profile, profile
from otrinfer.rules.benefit.rule import BenefitRule

# The arms that are described, and the share of people that one needs for that.
_MOST_DESCRIBED = 3
_LEAST_SHARE = 0.02


class Findings(NamedTuple):
    """`shares` get each arm. `best_arm` is None if none is open to all. `profiles` are by arm."""

    variation_p_value: float
    shares: list[float]
    best_arm: int | None
    profiles: dict[int, Profile]


class WhoBenefits(NamedTuple):
    rule: BenefitRule
    arms: Integers
    merits: Floats
    appraisal: Appraisal
    findings: Findings


def _best_arm(source: Source) -> int | None:
    scores = np.vstack([fit.arm_scores for fit in source.fits])
    problem = source.policy.problem
    means = problem.sign * np.average(scores, axis=0, weights=problem.weights)
    return None if np.isnan(means).all() else int(np.nanargmax(means))


def _profiles(cohort: Cohort, arms: Integers, shares: list[float]) -> dict[int, Profile]:
    """Of each arm but the commonest, which goes to the rest."""
    others = np.argsort(np.negative(shares), kind="stable")[1 : 1 + _MOST_DESCRIBED].tolist()
    found = {
        arm: profile(cohort.dictionary, arms == arm, cohort.sampling.weights)
        for arm in others
        if shares[arm] >= _LEAST_SHARE
    }
    return {arm: x for arm, x in found.items() if x is not None}


def _variation(source: Source, cohorts: Cohorts, formula: Any) -> float:
    if isinstance(source, Fit):
        return variation_p_value(source, cohorts)
    with collected_warnings():
        tested = source.fits[:MOST_TESTED]
        return pooled_p_value([variation_p_value(x, Cohorts(x.policy, formula)) for x in tested])


def who_benefits(source: Source, formula: Any, budget: Any, prices: Any) -> WhoBenefits:
    learner = BenefitLearner(source.policy, formula, budget, prices)
    (rule, arms, merits), appraisal = appraise(source, learner)
    assert isinstance(rule, BenefitRule) and merits is not None
    weights = source.policy.problem.sampling.weights
    shares = (np.bincount(arms, weights, len(rule.labels)) / weights.sum()).tolist()
    largest = learner.cohorts.each[0]
    findings = Findings(
        variation_p_value=_variation(source, learner.cohorts, formula),
        shares=shares,
        best_arm=_best_arm(source),
        profiles=_profiles(largest, arms, shares) if len(largest.rows) == len(arms) else {},
    )
    return WhoBenefits(rule, arms, merits, appraisal, findings)
