"""The models fitted on all rows, and the rule that they recommend for new people."""

from collections.abc import Callable
from functools import cached_property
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
from otrinfer.formulas.syntax import columns_in, columns_valued, deparse
from otrinfer.formulas.table import Table, is_factor
from otrinfer.inference.problem import Problem
from otrinfer.inference.recursion import fit_stages, hard_rule
from otrinfer.learners.base import Encoded, Fits, Training
from otrinfer.learners.gam import GAMFits
from otrinfer.learners.pygam_fit import padded
from otrinfer.learners.uncertainty import needs_sandwich, standard_error
from otrinfer.spelling import typed


class People(NamedTuple):
    """Rows that face one decision: their features, their open arms, menus and costs."""

    design: Design
    open: Flags
    menus: Integers
    cost: Floats | float


class Policy:
    """`decisions` holds each stage's hard rule for its eligible rows. Stages count from 0 here."""

    def __init__(self, sample: Sample, problem: Problem) -> None:
        self.sample, self.problem = sample, problem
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

    def tailoring_columns(self, k: int) -> list[str]:
        """The columns by which the stage's rule can give one person another arm than the next."""
        stage, model = self.sample.stages[k], self.problem.stages[k].outcome
        terms, treatment = stage.encoders[self.role(k)].terms, stage.treatment.name
        by_term = [
            [c for key in term for c in columns_in(terms.atoms[key])] for term in terms.products
        ]
        # A difference in risk varies with any covariate, and so may pass a cost for some.
        weighs_risk = self.fits[k].arms.bounds is not None and stage.cost is not None
        if self.role(k) == "outcome" and model.joint and not (model.external or weighs_risk):
            by_term = [columns for columns in by_term if treatment in columns]
        found = [column for columns in by_term for column in columns if column != treatment]
        if self.role(k) == "outcome":
            found += columns_of("cost", stage.specification.stage.cost)
        if stage.choices.open is not None:
            found += columns_of("propensity", stage.specification.stage.propensity)
        found += [column for node in stage.specification.choices_by for column in columns_in(node)]
        return list(dict.fromkeys(found))

    def contrast(self, newdata: Any, k: int, se: bool) -> tuple[pd.Index, Floats]:
        """As `contrast_of` without the reference, and NaN for rows that face no decision."""
        index, rows, table = self._eligible(newdata, k)
        values = np.full((2, self.problem.stages[k].arms, len(index)), np.nan)
        if table is not None:
            values[..., rows] = self.contrast_of(self.people(table, k), k, se)
        return index, values[:, 1:]

    def contrast_of(self, people: People, k: int, se: bool, reference: int = 0) -> Floats:
        """2 by K by n: each arm less the reference, and its standard error or NaN.

        Both are NaN for a row to which either arm is closed.
        """
        merit = self._merit(people, k)
        values = np.array([merit - merit[reference], np.full_like(merit, np.nan)])
        for rows, parts in self._parts(people, k) if se else []:
            for arm in set(range(len(merit))) - {reference}:
                values[1, arm, rows] = self._standard_error(k, parts, {arm: 1, reference: -1})
        return np.where(people.open & people.open[reference], values, np.nan)

    def recommend(
        self, newdata: Any, k: int, charge: Callable[[Table], Floats] | None = None
    ) -> pd.Series:
        """`charge` gives what counts against each arm, beyond its cost."""
        (index, rows, table), treatment = (
            self._eligible(newdata, k),
            self.sample.stages[k].treatment,
        )
        codes = np.full(len(index), -1)
        if table is not None:
            people = self.people(table, k)
            merit = self.problem.sign * self._merit(people, k) - (charge(table) if charge else 0)
            codes[rows] = hard_rule(merit, 1, people.open)
        labels = np.array([*treatment.labels, None], dtype=object)
        return pd.Series(labels[codes], index, name=treatment.name).infer_objects()

    def people(self, table: Table, k: int) -> People:
        open_, menus = self.sample.stages[k].choices.of_new_rows(table)
        if self.role(k) == "rule" and (menus < 0).any():
            raise OTRError(
                f"{np.sum(menus < 0)} rows of {table.name} have a set of open arms that the fit "
                "never saw, so formula_rule has no fit for them. Leave them out."
            )
        return People(self._design(table, k, self.role(k)), open_, menus, self.cost(table, k))

    def cost(self, table: Table, k: int) -> Floats | float:
        """What to take off the fitted merits. Those of `formula_rule` are already net."""
        cost = self.sample.stages[k].cost
        return self.problem.sign * cost(table) if cost and self.role(k) == "outcome" else 0.0

    def _design(self, table: Table, k: int, role: str) -> Design:
        stage = self.sample.stages[k]
        if table is stage.table:
            return stage.designs[role]
        design = stage.design_for(role, table)
        warn(stage.encoders[role].extrapolations(design.features))
        return design

    def _eligible(self, newdata: Any, k: int) -> tuple[pd.Index, Rows, Table | None]:
        stage = self.sample.stages[k]
        if newdata is None:
            return self.sample.table.frame.index, stage.rows, stage.table
        reads_gaps = bool(stage.encoders[self.role(k)].fills)
        table, eligible = read_newcomers(newdata, reads_gaps)
        condition = stage.specification.eligible
        if condition is not None and set(columns_in(condition)) <= set(table.frame.columns):
            people = table.take(as_rows(eligible))
            for column in columns_valued(condition):
                if not is_factor(self.sample.table[column]):
                    Coding.of(self.sample.table, column).conform(people)
            known = eligibility(stage.specification, people, stage.states)
            if known.isna().any():
                raise OTRError(
                    f"eligible={deparse(condition)!r} is missing in {known.isna().sum()} rows of "
                    "newdata. Fill it in, or leave those rows out."
                )
            eligible[eligible] = known.to_numpy(dtype=bool)
        rows = as_rows(eligible)
        return table.frame.index, rows, table.take(rows) if eligible.any() else None

    def _parts(self, people: People, k: int) -> list[tuple[Rows, dict[int, tuple[Fits, Encoded]]]]:
        """Groups of rows, each with the fit and the features that give each arm's merit."""
        stage, fit = self.problem.stages[k], self.fits[k]
        if stage.rule is None:
            pairs = zip(fit.arms.fits, stage.outcome.encode_arms(people.design), strict=True)
            return [(slice(None), dict(enumerate(pairs)))]
        x, groups = stage.rule.model.encode(people.design.features), []
        for menu in np.unique(people.menus):
            rows = as_rows(people.menus == menu)
            groups.append(
                (rows, {r.arm: (r.fits, x.of_rows(rows)) for r in fit.rule if r.menu == menu})
            )
        return groups

    def _span(self, k: int) -> float:
        bounds = self.fits[k].arms.bounds
        return 1.0 if bounds is None or self.role(k) == "rule" else bounds[1] - bounds[0]

    def _merit(self, people: People, k: int) -> Floats:
        merit = np.zeros(people.open.shape)
        for rows, parts in self._parts(people, k):
            for arm, (fits, x) in parts.items():
                merit[arm, rows] = self._span(k) * fits.predict(x)[0, 0]
        return merit - people.cost

    def _standard_error(
        self, k: int, parts: dict[int, tuple[Fits, Encoded]], signs: dict[int, int]
    ) -> Floats | float:
        """An earlier stage regresses fitted values, so its own errors would be far too small."""
        problem, span = self.problem, self._span(k)
        fitted = {a: fits for a, (fits, _) in parts.items() if isinstance(fits, GAMFits)}
        arms = [arm for arm in signs if arm in fitted]
        gams = [(signs[arm] * span, fitted[arm], parts[arm][1]) for arm in arms]
        if not gams or k < len(self.fits) - 1:
            return np.nan
        if problem.weights is None and problem.clusters is None and self.role(k) == "outcome":
            own_rows = problem.stages[k].outcome.under
            if not needs_sandwich([(signs[arm], fitted[arm], own_rows[arm]) for arm in arms]):
                return standard_error(gams, None)
        units = np.arange(problem.n) if problem.clusters is None else problem.clusters
        return standard_error(gams, units[problem.stages[k].rows])

    @cached_property
    def named_fits(self) -> dict[str, tuple[int, str, Any]]:
        """Each model's stage, role and fit."""
        named: dict[str, tuple[int, str, Any]] = {}
        for k in range(len(self.fits)):
            for name, role, fits in self._names(k):
                named[f"stage{k + 1}." * (len(self.fits) > 1) + name] = k, role, fits
        return named

    def _names(self, k: int) -> list[tuple[str, str, Any]]:
        fit, labels = self.fits[k], list(map(typed, self.sample.stages[k].treatment.labels))
        menus = [f"[{menu.name}]" * (len(fit.stage.menus) > 1) for menu in fit.stage.menus]
        arms = [f"[{label}]" * (len(labels) > 2) for label in labels]
        means = [(f"mu{arms[a] or a}", "outcome", fits) for a, fits in enumerate(fit.arms.fits)]
        return [
            *([("mu", *means[0][1:])] if fit.stage.outcome.joint else means),
            *((f"propensity{menus[m]}", "propensity", each) for m, each in fit.propensity.items()),
            *((f"rule{menus[r.menu]}{arms[r.arm]}", "rule", r.fits) for r in fit.rule),
        ]

    def features(self, model: str, newdata: Any) -> pd.DataFrame:
        k, role, _ = self.named_fits[arguments.one_of("model", model, list(self.named_fits))]
        index, rows, table = self._eligible(newdata, k)
        if table is None:
            raise OTRError(f"No row of newdata is eligible for {model}. Pass rows that are.")
        design, fitted = self._design(table, k, role), self.sample.stages[k]
        features = design.features
        if design.under is not None and newdata is not None:
            for column in fitted.encoders[role].terms.columns:
                table = Coding.of(fitted.table, column).conform(table)
            features = fitted.encoders[role](table)
        return pd.DataFrame(padded(features), index[rows], design.layout.names or ["(none)"])
