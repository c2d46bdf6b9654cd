"""A time to an event, written as Surv(time, event), which counts up to a horizon."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.design.check import Check
from otrinfer.design.outcome import (
    Curves,
    LossModel,
    Outcome,
    OutcomeColumns,
    Request,
    Smoother,
    Words,
)
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors, indicators
from otrinfer.formulas.expressions import Evaluator
from otrinfer.formulas.syntax import Call, Name, columns_needed, deparse, unquoted, walk
from otrinfer.formulas.table import Table
from otrinfer.formulas.terms import is_smooth
from otrinfer.outcomes.first_arms import (
    OF_THE_COMPLETED,
    counts_by_arm,
    counts_in_words,
    first_arms,
    the_arm,
)
from otrinfer.outcomes.number import require_spread
from otrinfer.outcomes.survival import censoring
from otrinfer.outcomes.survival.echoes import echoes_of
from otrinfer.outcomes.survival.follow_up import (
    FollowUp,
    read_follow_up,
    read_horizon_and_measure,
    surv_parts,
)
from otrinfer.outcomes.survival.horizon import checked_horizon
from otrinfer.outcomes.survival.informative import censoring_check, within
from otrinfer.outcomes.survival.kaplan_meier import KaplanMeier
from otrinfer.record import Record

# A smaller chance of staying uncensored is warned of.
LEAST_STAYING = 0.2


def _loss_model(request: Request) -> LossModel | None:
    if request.formula_missing is not None:
        raise OTRError(
            "formula_missing does not go with Surv. Give somebody who was never followed a time of "
            "0 with no event, and put what explains the losses in formula_censoring."
        )
    if request.formula_censoring is None:
        return None
    model = LossModel.read("formula_censoring", request.formula_censoring, after_treatment=False)
    for smooth in filter(is_smooth, walk(model.node)):
        raise OTRError(
            f"formula_censoring has {deparse(smooth)}, and its Cox model takes no penalised "
            "smooths. Write ns(x, 3) for a curve."
        )
    return model


def _strata(sample: Sample) -> Integers | None:
    """Each row's combination of the strata() in formula_censoring, if it has any."""
    if sample.losses is None:
        return None
    atoms = sample.losses.terms.atoms.values()
    calls = [atom for atom in atoms if isinstance(atom, Call) and atom.function == "strata"]
    if not calls:
        return None
    evaluate = Evaluator(indicators.filled(sample.table, sample.losses.fills))
    return factors.crossed([evaluate(call) for call in calls]).codes


def _thin_cautions(sample: Sample, staying: Floats, horizon: float, stratified: bool) -> list[str]:
    thin = []
    for arm, rows in first_arms(sample).items():
        if count := np.sum(staying[rows] < LEAST_STAYING):
            least = staying[rows].min()
            thin.append(f"{count:,} of {len(rows):,} rows with {arm}, down to {least:.2f}")
    if not thin:
        return []
    remedy = "Use an earlier horizon, or fewer strata" if stratified else "Use an earlier horizon"
    return [
        f"The chance of staying uncensored to the horizon {horizon:g} is under {LEAST_STAYING} "
        f"for {'; '.join(thin)}. A few people then stand for many. {remedy}."
    ]


@dataclass(frozen=True, kw_only=True)
class Censored(Outcome):
    """Its values wait for `completed`, since the horizon is checked against each arm."""

    key = "censored"

    follow_up: FollowUp
    horizon: float | None
    measure: str
    losses: LossModel | None

    @classmethod
    def claims(cls, request: Request) -> bool:
        return isinstance(request.node, Call) and request.node.function == "Surv"

    @classmethod
    def columns(cls, request: Request, table: Table) -> OutcomeColumns:
        parts = surv_parts(request.node)
        return OutcomeColumns(
            node=request.node,
            parts=parts,
            required=columns_needed(request.node),
            echoes=echoes_of(parts, table),
            losses=_loss_model(request),
        )

    @classmethod
    def read(cls, request: Request, table: Table) -> Outcome:
        horizon, measure = read_horizon_and_measure(request)
        unknown = np.full(len(table), np.nan)
        return cls(
            name=deparse(request.node),
            values=unknown,
            observed=unknown,
            follow_up=read_follow_up(surv_parts(request.node), table, horizon),
            horizon=horizon,
            measure=measure,
            losses=_loss_model(request),
        )

    def completed(
        self, sample: Sample, smoother_for: Callable[[Sample], Smoother], clip: float
    ) -> Outcome:
        arms = first_arms(sample)
        time = self.follow_up.time
        horizon = checked_horizon(self.horizon, self.measure, self.follow_up, arms)
        f = censoring.observed_measure(time, self.follow_up.event, horizon, self.measure)
        weights = sample.row_weights
        strata = _strata(sample)
        values, staying, loss_residuals = (np.empty(len(f)) for _ in range(3))
        for rows in arms.values():
            x = None if sample.losses is None else sample.losses.features[rows]
            arm = censoring.complete(time[rows], f[rows], weights[rows], x, within(strata, rows))
            values[rows] = arm.values
            staying[rows] = arm.staying
            loss_residuals[rows] = arm.surprise
        warn(_thin_cautions(sample, staying, horizon, stratified=strata is not None))
        if self.losses is not None and not np.isnan(f).any():
            warn(["formula_censoring is not used, because nobody was censored before the horizon."])
        require_spread(self.name, values)
        extent = 0.0, (horizon if self.measure == "rmst" else 1.0)
        return replace(
            self, values=values, observed=f, extent=extent, loss_residuals=loss_residuals
        )

    @classmethod
    def words(cls, record: Record) -> Words:
        ending = record["ending"]
        time = unquoted(ending["time"])
        horizon = f"{ending['horizon']:g}"
        if ending["measure"] == "rmst":
            quantity = f"mean {time} without the event, up to {horizon}"
            title = f"Restricted mean survival time: {quantity}"
        else:
            quantity = f"P(no event by {time} = {horizon})"
            title = f"Probability of no event by {time} = {horizon}"
        facts = [
            ("Events", f"by {horizon}: {counts_in_words(record, ending['events'])}"),
            ("Censored", f"before {horizon}: {counts_in_words(record, ending['lost'])}"),
        ]
        causes = f"{the_arm(record)} alone"
        if ending["formula"]:
            terms = ending["formula"].removeprefix("~ ")
            causes = f"{the_arm(record)} and the terms {terms} (a Cox model)"
        if len(record["stages"]) > 1:
            causes += ", and on nothing after baseline"
        assumption = f"Censoring is taken to depend on {causes}."
        return Words(title, quantity, facts, [assumption], on_confounding=[OF_THE_COMPLETED])

    @property
    def as_recorded(self) -> Floats:
        return self.follow_up.time

    @property
    def had_event(self) -> Floats:
        """By the horizon."""
        return 1.0 * (self.follow_up.event & (self.follow_up.time <= (self.horizon or 0)))

    def ending(self, sample: Sample) -> dict[str, Any]:
        return {
            "formula": self.losses and self.losses.formula,
            "lost": counts_by_arm(sample, np.isnan(self.observed)),
            "time": self.follow_up.time_name,
            "horizon": self.horizon,
            "measure": self.measure,
            "events": counts_by_arm(sample, self.had_event == 1),
        }

    def checks(self, sample: Sample, seed: int) -> list[Check]:
        lost = np.isnan(self.observed)
        found = censoring_check(sample, self.follow_up.time, lost, _strata(sample), seed)
        warning = self.follow_up.third_status
        measure = "statuses that may be competing"
        return [Check("third status", measure, int(bool(warning)), 0, warning), *found]

    def later_arm_cautions(self, sample: Sample, k: int) -> list[str]:
        arm = deparse(Name(sample.stages[k].treatment.name))
        return [
            f"Censoring depends on {arm}, the arm at stage {k + 1}, and is taken to depend on "
            "nothing after baseline. The values can then be biased. Use an earlier horizon, or "
            f"analyse stage {k + 1} on its own rows."
        ]

    def curves(self, sample: Sample) -> Curves:
        arms = []
        for arm, rows in first_arms(sample).items():
            time = self.follow_up.time[rows]
            estimator = KaplanMeier(time, self.follow_up.event[rows], sample.row_weights[rows])
            clusters = None if sample.clusters is None else sample.clusters[rows]
            arms.append(estimator.curve(arm, time.max(), clusters))
        return Curves(
            title="Kaplan-Meier curves, not adjusted for covariates",
            time_label=unquoted(self.follow_up.time_name),
            height_label="Share without the event",
            horizon=self.horizon or 0,
            arms=arms,
        )

    def for_r_reference(self, sample: Sample) -> tuple[Floats, dict[str, Any]]:
        ending = {"event": self.follow_up.event, "horizon": self.horizon, "measure": self.measure}
        strata = _strata(sample)
        return self.follow_up.time, ending if strata is None else ending | {"strata": strata}
