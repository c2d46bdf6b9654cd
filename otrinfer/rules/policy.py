"""The models fitted on all rows, and the rule that they recommend for new people."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.arrays import Flags, Floats, Integers, Rows, as_rows
from otrinfer.design.gaps import eligibility
from otrinfer.design.newcomers import read_newcomers
from otrinfer.design.sample import Sample
from otrinfer.design.stage import columns_of
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.coding import Coding
from otrinfer.formulas.layout import Design
from otrinfer.formulas.syntax import Node, columns_in, columns_valued, deparse
from otrinfer.formulas.table import Table, is_factor
from otrinfer.inference.problem import Problem
from otrinfer.inference.recursion import fit_stages, hard_rule
from otrinfer.learners.base import Encoded, Fits, Training
from otrinfer.rules.rule import with_labels


class People(NamedTuple):
    """Rows that face one decision: their features, their open arms, menus and costs."""

    design: Design
    open: Flags
    menus: Integers
    cost: Floats | float


@dataclass(frozen=True)
class Facing:
    """Of the rows with an `index`, the `rows` that face a decision, and their table if any do."""

    index: pd.Index
    rows: Rows
    table: Table | None


class Predictor(NamedTuple):
    fits: Fits
    x: Encoded


class Policy:
    """`decisions` holds each stage's hard rule for its eligible rows. Stages count from 0 here."""

    def __init__(self, sample: Sample, problem: Problem) -> None:
        self.sample = sample
        self.problem = problem
        self.fits = fit_stages(problem, Training.everything(problem.n, problem.weights), 1)
        self.merits = [fit.merit[:, 0, 0] for fit in self.fits]
        self.decisions = [
            hard_rule(merit, problem.sign, stage.open)
            for merit, stage in zip(self.merits, problem.stages, strict=True)
        ]

    def index_of(self, stage: Any) -> int:
        return arguments.whole("stage", stage, 1, len(self.fits)) - 1

    def role(self, k: int) -> str:
        """The model by which the stage's arms are compared."""
        return "outcome" if self.problem.stages[k].rule is None else "rule"

    def require_one_decision(self, subject: str) -> None:
        if self.problem.one_decision:
            return
        if len(self.fits) == 1:
            raise OTRError(
                f"{subject} is for one decision that everybody faces, and some rows of this fit "
                "are not eligible. Fit only the eligible rows, with otr_value."
            )
        raise OTRError(
            f"{subject} is for one decision that everybody faces, and this fit has several stages. "
            "predict gives the fitted rule of each stage. The last decision can also be analysed "
            "with otr_value, among those who reached it and with their earlier treatments as "
            "covariates. An earlier decision cannot, since its best arm depends on what follows."
        )

    def _is_one_model_of_sums(self, k: int) -> bool:
        """Whether only an interaction with the treatment can change who gets which arm.

        A difference in risk varies with any covariate, and so may pass a cost for some.
        """
        model = self.problem.stages[k].outcome
        weighs_risk = (
            self.fits[k].arms.bounds is not None and self.sample.stages[k].cost is not None
        )
        return self.role(k) == "outcome" and model.joint and not (model.external or weighs_risk)

    def tailoring_columns(self, k: int) -> list[str]:
        """The columns by which the stage's rule can give one person another arm than the next."""
        stage = self.sample.stages[k]
        terms = stage.encoders[self.role(k)].terms
        treatment = stage.treatment.name
        found = []
        for term in terms.products:
            columns = [column for atom in term for column in columns_in(terms.atoms[atom])]
            if treatment in columns or not self._is_one_model_of_sums(k):
                found += [column for column in columns if column != treatment]
        if self.role(k) == "outcome":
            found += columns_of("cost", stage.specification.stage.cost)
        if stage.choices.open is not None:
            found += columns_of("propensity", stage.specification.stage.propensity)
        for node in stage.specification.choices_by:
            found += columns_in(node)
        return list(dict.fromkeys(found))

    def recommend(
        self, newdata: Any, k: int, decide: Callable[[Floats, Table, Flags], Integers] | None = None
    ) -> pd.Series:
        """Return each row's best open arm, or that which `decide` picks from the arms' merits."""
        facing = self.facing(newdata, k)
        arms = np.full(len(facing.index), -1)
        if facing.table is not None:
            people = self.people(facing.table, k)
            merit = self.problem.sign * self.merit(people, k)
            if decide is None:
                arms[facing.rows] = hard_rule(merit, 1, people.open)
            else:
                arms[facing.rows] = decide(merit, facing.table, people.open)
        treatment = self.sample.stages[k].treatment
        return with_labels(pd.Series(arms, facing.index, name=treatment.name), treatment.labels)

    def people(self, table: Table, k: int) -> People:
        open_, menus = self.sample.stages[k].choices.of_new_rows(table)
        if self.role(k) == "rule" and (menus < 0).any():
            raise OTRError(
                f"{np.sum(menus < 0)} rows of {table.name} have a set of open arms that the fit "
                "never saw, so formula_rule has no fit for them. Leave them out."
            )
        return People(self.design(table, k, self.role(k)), open_, menus, self.cost(table, k))

    def cost(self, table: Table, k: int) -> Floats | float:
        """What to take off the fitted merits. Those of `formula_rule` are already net."""
        cost = self.sample.stages[k].cost
        return self.problem.sign * cost(table) if cost and self.role(k) == "outcome" else 0.0

    def design(self, table: Table, k: int, role: str) -> Design:
        stage = self.sample.stages[k]
        if table is stage.table:
            return stage.designs[role]
        design = stage.design_for(role, table)
        warn(stage.encoders[role].extrapolations(design.features))
        return design

    def facing(self, newdata: Any, k: int) -> Facing:
        """Without `newdata`, of the rows analysed."""
        stage = self.sample.stages[k]
        if newdata is None:
            return Facing(self.sample.table.frame.index, stage.rows, stage.table)
        table, eligible = read_newcomers(newdata, bool(stage.encoders[self.role(k)].fills))
        condition = stage.specification.eligible
        if condition is not None and set(columns_in(condition)) <= set(table.frame.columns):
            eligible[eligible] = self._are_eligible(table.take(as_rows(eligible)), condition, k)
        rows = as_rows(eligible)
        return Facing(table.frame.index, rows, table.take(rows) if eligible.any() else None)

    def _are_eligible(self, table: Table, condition: Node, k: int) -> Flags:
        stage = self.sample.stages[k]
        for column in columns_valued(condition):
            if not is_factor(self.sample.table[column]):
                Coding.of(self.sample.table, column).conform(table)
        eligible = eligibility(stage.specification, table, stage.states)
        if eligible.isna().any():
            raise OTRError(
                f"eligible={deparse(condition)!r} is missing in {eligible.isna().sum()} rows of "
                "newdata. Fill it in, or leave those rows out."
            )
        return eligible.to_numpy(dtype=bool)

    def predictors(self, people: People, k: int) -> list[tuple[Rows, dict[int, Predictor]]]:
        """Groups of rows, each with what gives each arm's merit. An arm without one has 0."""
        stage = self.problem.stages[k]
        fit = self.fits[k]
        if stage.rule is None:
            under_each_arm = stage.outcome.encode_arms(people.design)
            return [(slice(None), dict(enumerate(map(Predictor, fit.arms.fits, under_each_arm))))]
        x = stage.rule.model.encode(people.design.features)
        groups = []
        for menu in np.unique(people.menus):
            rows = as_rows(people.menus == menu)
            by_arm = {r.arm: Predictor(r.fits, x.of_rows(rows)) for r in fit.rule if r.menu == menu}
            groups.append((rows, by_arm))
        return groups

    def scale(self, k: int) -> float:
        """What turns a difference of predictions into the outcome's units."""
        bounds = self.fits[k].arms.bounds
        return 1.0 if bounds is None or self.role(k) == "rule" else bounds[1] - bounds[0]

    def merit(self, people: People, k: int) -> Floats:
        """K by n. Only the differences between arms have a meaning."""
        merit = np.zeros(people.open.shape)
        for rows, by_arm in self.predictors(people, k):
            for arm, predictor in by_arm.items():
                merit[arm, rows] = self.scale(k) * predictor.fits.predict(predictor.x)[0, 0]
        return merit - people.cost
