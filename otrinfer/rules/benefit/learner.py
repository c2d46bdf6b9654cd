"""Learn who benefits from the arm scores."""

import hashlib
from typing import Any

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.inference.recursion import hard_rule
from otrinfer.rules.benefit.cohorts import Cohort, Cohorts, predictions
from otrinfer.rules.benefit.fitting import Fitted
from otrinfer.rules.benefit.model import Model, terms_of
from otrinfer.rules.benefit.rule import BenefitRule, by_name
from otrinfer.rules.intake import Intake
from otrinfer.rules.policy import Policy
from otrinfer.rules.rationing import Budget, Margin, with_ties_shared
from otrinfer.rules.rule import Decisions, Learnt, RuleLearner
from otrinfer.rules.splitters import factor_columns

_MOST_SPLITS = 5
# The held-out splits together take about this many rows.
_ROWS_IN_ALL = 5_000
# With more arms than this, the work is limited to what takes about 100 seconds on one core.
_FEW_ARMS = 5
_MOST_WORK = 1.5e11


class BenefitLearner(RuleLearner):
    faces_every_arm = True

    def __init__(self, policy: Policy, formula: Any, budget: Any, prices: Any) -> None:
        self.cohorts = Cohorts(policy, formula)
        self.budget = Budget.read(policy, budget, prices)
        self.problem = policy.problem
        self.stage = policy.sample.stages[0]
        self._refuse_a_long_search()

    def _refuse_a_long_search(self) -> None:
        """Refuse a rule whose search of pairs of basis functions would take many minutes."""
        arms = len(self.stage.treatment.labels)
        if arms <= _FEW_ARMS:
            return
        work = sum(
            len(cohort.rows) * (len(cohort.arms) - 1) * cohort.dictionary.paired**2
            for cohort in self.cohorts.each
        )
        if work > _MOST_WORK:
            raise OTRError(
                f"A rule for {arms} arms, {len(self.cohorts.covariates)} covariates and "
                f"{self.problem.n:,} rows would take {work:.1e} steps, and the limit is "
                f"{_MOST_WORK:.1e}. Name fewer covariates in its formula: half as many take about "
                "a quarter of the steps. Or merge some arms."
            )

    def splits(self, most: int) -> int:
        return max(1, min(most, _MOST_SPLITS, _ROWS_IN_ALL // self.problem.n))

    def _merits(self, fits: list[Fitted]) -> Floats:
        merits = np.zeros(self.problem.stages[0].given.shape)
        for cohort, fitted in zip(self.cohorts.each, fits, strict=True):
            by_arm = cohort.to_arms @ predictions(fitted, cohort.dictionary).T
            merits[np.ix_(cohort.arms, cohort.rows)] = by_arm
        return merits

    def _within_budget(self, merits: Floats) -> tuple[Margin, float]:
        """Return the margin of the budget, and the share of the tied rows that it can treat."""
        assert self.budget is not None
        margin = self.budget.rationing.margin(self.budget.amount, self.problem.sign * merits)
        return margin, self.budget.rationing.tie_share(margin)

    def decide(self, scores: Floats, training: Floats, rows: Integers) -> Decisions:
        merits = self._merits([cohort.fit(scores, training) for cohort in self.cohorts.each])
        if self.budget is None:
            arms = hard_rule(self.problem.sign * merits, 1, self.problem.stages[0].open)
        else:
            margin, tie_share = self._within_budget(merits)
            arms = with_ties_shared(margin.within, margin.beyond, tie_share)
        return Decisions(arms[rows], merits[:, rows])

    def _model(self, cohort: Cohort, fitted: Fitted) -> Model:
        weights = cohort.weights(np.ones(self.problem.n))
        against_the_first = cohort.to_arms - cohort.to_arms[0]
        return Model(
            arms=tuple(cohort.arms.tolist()),
            centre=tuple((against_the_first @ fitted.centre).tolist()),
            terms=terms_of(fitted, cohort.dictionary, against_the_first, weights),
        )

    def learn(self, scores: Floats, training: Floats) -> Learnt:
        cohorts = self.cohorts
        fits = [cohort.fit(scores, training, explain=True) for cohort in cohorts.each]
        models = list(map(self._model, cohorts.each, fits))
        used = sorted(set().union(*(model.covariates for model in models)))
        covariates = [cohorts.covariates[place] for place in used]
        shadow_price = 0.0
        tie_share = 0.0
        if self.budget:
            margin, tie_share = self._within_budget(self._merits(fits))
            shadow_price = margin.eta
        importance = np.max([fitted.importance for fitted in fits], axis=0).tolist()
        factors = factor_columns(cohorts.splitters)
        nodes = [covariate.node for covariate in covariates]
        rule = BenefitRule(
            expression=hashlib.sha256(repr((models, shadow_price)).encode()).hexdigest(),
            labels=self.stage.treatment.labels,
            covariates=covariates,
            models=[model.among(used) for model in models],
            importance=by_name(cohorts.covariates, importance),
            sign=self.problem.sign,
            shadow_price=shadow_price,
            prices=self.budget.rationing.amounts.by_arm if self.budget else [],
            intake=Intake.of(self.stage, nodes, factors, cohorts.evaluate.states),
            tie_share=tie_share,
        )
        # Its own rows cannot be in another unit.
        with collected_warnings():
            merits = rule.merits(self.stage.table)
        return Learnt(rule, rule.best_of(merits, self.stage.table), merits)
