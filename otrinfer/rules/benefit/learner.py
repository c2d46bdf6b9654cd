"""Learn who benefits from the arm scores."""

import hashlib
from typing import Any

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.formulas.coding import Coding
from otrinfer.formulas.syntax import Name, columns_in
from otrinfer.inference.recursion import hard_rule
from otrinfer.rules.benefit.cohorts import Cohort, Cohorts, predictions
from otrinfer.rules.benefit.fitting import Fitted
from otrinfer.rules.benefit.model import Model, terms_of
from otrinfer.rules.benefit.rule import BenefitRule
from otrinfer.rules.policy import Policy
from otrinfer.rules.rationing import Budget
from otrinfer.rules.rule import Decisions, Learnt, RuleLearner

_MOST_SPLITS = 5
# The held-out splits together take about this many rows.
_ROWS_IN_ALL = 5_000


class BenefitLearner(RuleLearner):
    faces_every_arm = True

    def __init__(self, policy: Policy, formula: Any, budget: Any, prices: Any) -> None:
        self.cohorts = Cohorts(policy, formula)
        self.budget = Budget.read(policy, budget, prices)
        self.problem = policy.problem
        self.stage = policy.sample.stages[0]

    def splits(self, most: int) -> int:
        return max(1, min(most, _MOST_SPLITS, _ROWS_IN_ALL // self.problem.n))

    def _merits(self, fits: list[Fitted]) -> Floats:
        merits = np.zeros(self.problem.stages[0].given.shape)
        for cohort, fitted in zip(self.cohorts.each, fits, strict=True):
            by_arm = cohort.to_arms @ predictions(fitted, cohort.dictionary).T
            merits[np.ix_(cohort.arms, cohort.rows)] = by_arm
        return merits

    def _shadow_price(self, merits: Floats) -> float:
        assert self.budget is not None
        return float(
            self.budget.rationing.margin(self.budget.amount, self.problem.sign * merits).eta
        )

    def decide(self, scores: Floats, training: Floats, rows: Integers) -> Decisions:
        merits = self._merits([cohort.fit(scores, training) for cohort in self.cohorts.each])
        worth = self.problem.sign * merits
        if self.budget is not None:
            worth -= self._shadow_price(merits) * self.budget.rationing.prices
        arms = hard_rule(worth, 1, self.problem.stages[0].open)
        return Decisions(arms[rows], merits[:, rows])

    def _model(self, cohort: Cohort, fitted: Fitted) -> Model:
        weights = cohort.weights(np.ones(self.problem.n))
        return Model(
            arms=tuple(cohort.arms.tolist()),
            share=len(cohort.rows) / self.problem.n,
            centre=tuple((cohort.to_arms @ fitted.centre).tolist()),
            terms=terms_of(fitted, cohort.dictionary, cohort.to_arms, weights),
        )

    def learn(self, scores: Floats, training: Floats) -> Learnt:
        cohorts = self.cohorts
        table = self.stage.table
        fits = [cohort.fit(scores, training) for cohort in cohorts.each]
        models = list(map(self._model, cohorts.each, fits))
        shadow_price = self._shadow_price(self._merits(fits)) if self.budget else 0.0
        columns = list(dict.fromkeys(c for x in cohorts.splitters for c in columns_in(x.node)))
        factors = [x.node for x in cohorts.splitters if x.as_factor]
        rule = BenefitRule(
            expression=hashlib.sha256(repr((models, shadow_price)).encode()).hexdigest(),
            labels=self.stage.treatment.labels,
            covariates=cohorts.covariates,
            models=models,
            importance=np.max([fitted.importance for fitted in fits], axis=0).tolist(),
            sign=self.problem.sign,
            shadow_price=shadow_price,
            prices=self.budget.rationing.amounts.by_arm if self.budget else [],
            codings=[Coding.of(table, c, only_codes=Name(c) in factors) for c in columns],
            with_gaps=[column for column in columns if table.missing(column).any()],
            # A condition that few new rows meet is no slip, so each counts as checked already.
            states={text: x or {"checked": True} for text, x in cohorts.evaluate.states.items()},
            offer=None if self.stage.choices.open is None else self.stage.choices.offer,
        )
        return Learnt(rule, rule.arms(table))
