"""A time to an event, written as Surv(time, event), which counts up to a horizon."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.design.check import Check
from otrinfer.design.outcome import (
    Course,
    Curves,
    LossModel,
    Outcome,
    OutcomeColumns,
    Request,
    Smoothers,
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
    which_way,
)
from otrinfer.outcomes.number import require_spread
from otrinfer.outcomes.survival import censoring
from otrinfer.outcomes.survival.echoes import echoes_of
from otrinfer.outcomes.survival.follow_up import (
    OF_A_CAUSE,
    FollowUp,
    read_follow_up,
    read_horizon_and_measure,
    surv_parts,
)
from otrinfer.outcomes.survival.horizon import checked_horizon
from otrinfer.outcomes.survival.informative import censoring_check, within
from otrinfer.outcomes.survival.kaplan_meier import AalenJohansen, KaplanMeier
from otrinfer.record import Record

# Censoring is warned of if, in some arm, the harmonic mean of the probabilities of remaining
# uncensored is below the first figure, or if more than a few of them are near zero.
_LEAST_MEAN_UNCENSORED = 0.15
_NEAR_ZERO = 0.05
_MOST_SHARE_NEAR_ZERO = 0.02


def loss_model(request: Request) -> LossModel | None:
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
        harmonic_mean = 1 / np.mean(1 / np.maximum(staying[rows], _NEAR_ZERO))
        near_zero = staying[rows] < _NEAR_ZERO
        if harmonic_mean < _LEAST_MEAN_UNCENSORED or near_zero.mean() > _MOST_SHARE_NEAR_ZERO:
            count = np.sum(staying[rows] < _LEAST_MEAN_UNCENSORED)
            least = staying[rows].min()
            thin.append(f"{count:,} of {len(rows):,} rows with {arm}, down to {least:.2f}")
    if not thin:
        return []
    remedy = "Use an earlier horizon, or fewer strata" if stratified else "Use an earlier horizon"
    return [
        f"The chance of staying uncensored to the horizon {horizon:g} is under "
        f"{_LEAST_MEAN_UNCENSORED} for {'; '.join(thin)}. A few participants then carry very large "
        f"weights, and the intervals can be too short. {remedy}. Another horizon changes what is "
        "estimated."
    ]


@dataclass(frozen=True, kw_only=True)
class Censored(Outcome):
    """Its values wait for `completed`, since the horizon is checked against each arm."""

    key = "censored"
    too_few_complete = "too little follow-up at the horizon"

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
            losses=loss_model(request),
            advice_on_gaps=(
                "If a blank status means that no event was seen, those participants are censored "
                "and must not be dropped: give them a code, such as 0, and name it with the "
                "argument censored. For somebody with no event and a blank time, use the last "
                "time that they were seen."
            ),
        )

    @classmethod
    def read(cls, request: Request, table: Table) -> Outcome:
        horizon, measure = read_horizon_and_measure(request)
        unknown = np.full(len(table), np.nan)
        return cls(
            name=deparse(request.node),
            values=unknown,
            observed=unknown,
            follow_up=read_follow_up(surv_parts(request.node), table, horizon, request.censored),
            horizon=horizon,
            measure=measure,
            losses=loss_model(request),
        )

    @classmethod
    def seeks_less(cls, request: Request) -> bool:
        return read_horizon_and_measure(request)[1] in OF_A_CAUSE

    def _hazard_ratios(
        self, sample: Sample, f: Floats, rows: Integers, strata: Integers | None
    ) -> Floats:
        """Return the relative hazards of censoring for the rows of one first-stage arm."""
        x = None if sample.losses is None else sample.losses.features[rows]
        return censoring.censoring_hazard_ratios(
            self.follow_up.time[rows], f[rows], sample.row_weights[rows], x, within(strata, rows)
        )

    def _complete(self, sample: Sample, f: Floats) -> censoring.Completed:
        """Of a measure `f`, within each first arm."""
        time = self.follow_up.time
        weights = sample.row_weights
        strata = _strata(sample)
        found = censoring.Completed(*(np.empty(len(f)) for _ in censoring.Completed._fields))
        for rows in first_arms(sample).values():
            e = self._hazard_ratios(sample, f, rows, strata)
            arm = censoring.complete(time[rows], f[rows], weights[rows], e, within(strata, rows))
            for whole, values in zip(found, arm, strict=True):
                whole[rows] = values
        return found

    def completed(self, sample: Sample, smoothers: Smoothers, clip: float) -> Outcome:
        horizon = checked_horizon(self.horizon, self.measure, self.follow_up, first_arms(sample))
        f = censoring.observed_measure(self.follow_up, horizon, self.measure)
        found = self._complete(sample, f)
        warn(_thin_cautions(sample, found.staying, horizon, _strata(sample) is not None))
        if self.losses is not None and not np.isnan(f).any():
            warn(["formula_censoring is not used, because nobody was censored before the horizon."])
        require_spread(self.name, found.values)
        extent = 0.0, (horizon if self.measure in ("rmst", "time lost") else 1.0)
        return replace(
            self, values=found.values, observed=f, extent=extent, loss_residuals=found.surprise
        )

    def completed_within(
        self, sample: Sample, smoothers: Smoothers, arm_rows: Integers, rows: Integers
    ) -> Floats:
        """Estimate the censoring and survival curves in the subgroup, with the arm's Cox terms."""
        if self.complete_cases(rows) == 0:
            # The subgroup has no curve as far as the horizon, and its estimate will be withheld.
            return self.values[rows]
        strata = _strata(sample)
        e = self._hazard_ratios(sample, self.observed, arm_rows, strata)
        return censoring.complete(
            self.follow_up.time[rows],
            self.observed[rows],
            sample.row_weights[rows],
            e[np.searchsorted(arm_rows, rows)],
            within(strata, rows),
        ).values

    def complete_cases(self, rows: Integers) -> float:
        """Return the expected number who would remain uncensored until the horizon."""
        lost = np.isnan(self.observed[rows])
        return len(rows) * censoring.chance_of_full_follow_up(self.follow_up.time[rows], lost)

    @classmethod
    def _target(cls, record: Record, event: str) -> tuple[str, str]:
        """The title and the quantity."""
        ending = record["ending"]
        time = unquoted(ending["time"])
        horizon = f"{ending['horizon']:g}"
        by = f"by {time} = {horizon}"
        if ending["measure"] == "rmst":
            quantity = f"mean {time} without the event, up to {horizon}"
            return f"Restricted mean survival time: {quantity}", quantity
        if ending["measure"] == "survival":
            return f"Probability of no event {by}", f"P(no event {by})"
        if ending["measure"] == "risk":
            return f"Risk of {event} {by}", f"risk of {event} {by}"
        quantity = f"mean {time} lost to {event}, up to {horizon}"
        return f"Restricted mean time lost: {quantity}", quantity

    @classmethod
    def words(cls, record: Record) -> Words:
        ending = record["ending"]
        horizon = f"{ending['horizon']:g}"
        title, quantity = cls._target(record, "the event")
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
        measure = ending["measure"]
        direction = [which_way(record, measure)] if measure in OF_A_CAUSE else []
        completion = (
            "Censoring was handled by augmented inverse probability of censoring weighting, "
            f"separately in each {'first-stage ' if len(record['stages']) > 1 else ''}arm."
        )
        words = Words(title, quantity, facts, [assumption], direction, [OF_THE_COMPLETED])
        return replace(
            words,
            crude="from the Kaplan-Meier curve",
            completion=completion,
            follow_up=("censoring", "formula_censoring"),
        )

    @property
    def as_recorded(self) -> Floats:
        return self.follow_up.time

    @property
    def had_event(self) -> Floats:
        """By the horizon."""
        return 1.0 * (self.follow_up.counted & (self.follow_up.time <= (self.horizon or 0)))

    def crude(self, rows: Integers, weights: Floats) -> float:
        follow_up = self.follow_up
        ends = follow_up.time[rows], follow_up.event[rows], follow_up.counted[rows]
        incidence = AalenJohansen(*ends, weights)
        rises = np.diff(incidence.heights, prepend=0)
        time_left = (self.horizon or 0) - incidence.times
        risk = rises[time_left >= 0].sum()
        lost = rises @ np.maximum(time_left, 0)
        by_measure = {"risk": risk, "survival": 1 - risk, "time lost": lost}
        return float(by_measure.get(self.measure, (self.horizon or 0) - lost))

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
            f"Censoring depends on {arm}, the arm at stage {k + 1}, but the censoring model can "
            "use baseline variables only. The estimates can therefore be biased. Use a horizon "
            f"that comes before follow-up starts to differ between the arms of {arm}."
        ]

    @property
    def _rises(self) -> bool:
        return self.measure in OF_A_CAUSE

    @property
    def _event_name(self) -> str:
        return "the event"

    def curves(self, sample: Sample) -> Curves:
        follow_up = self.follow_up
        arms = []
        for arm, rows in first_arms(sample).items():
            time = follow_up.time[rows]
            weights = sample.row_weights[rows]
            event = follow_up.event[rows]
            estimator: KaplanMeier
            if self._rises:
                estimator = AalenJohansen(time, event, follow_up.counted[rows], weights)
            else:
                estimator = KaplanMeier(time, event, weights)
            clusters = None if sample.clusters is None else sample.clusters[rows]
            arms.append(estimator.curve(arm, time.max(), clusters))
        authors = "Aalen-Johansen" if self._rises else "Kaplan-Meier"
        return Curves(f"{authors} curves, not adjusted for covariates", self.horizon or 0, arms)

    def course(self, sample: Sample, points: int) -> Course:
        """The times part the events by the horizon into equal groups."""
        time = self.follow_up.time
        horizon = self.horizon or 0
        shares = np.arange(1, points) / points
        times = np.quantile(time[self.had_event == 1], shares, method="lower")

        def heights(at: float) -> Floats:
            measure = "risk" if self._rises else "survival"
            f = censoring.observed_measure(self.follow_up, at, measure)
            return self._complete(sample, f).values

        def at_risk(times: Floats) -> dict[str, list[int]]:
            arms = first_arms(sample).items()
            return {arm: [int(np.sum(time[rows] >= at)) for at in times] for arm, rows in arms}

        return Course(
            time_label=unquoted(self.follow_up.time_name),
            height_label=f"Cumulative incidence of {self._event_name}"
            if self._rises
            else "Share without the event",
            times=np.unique([*times[times > 0], horizon]).tolist(),
            start=0.0 if self._rises else 1.0,
            heights=heights,
            at_risk=at_risk,
        )

    def for_r_reference(self, sample: Sample) -> tuple[Floats, dict[str, Any]]:
        ending: dict[str, Any] = {"event": self.follow_up.event, "counted": self.follow_up.counted}
        ending |= {"horizon": self.horizon, "measure": self.measure}
        strata = _strata(sample)
        return self.follow_up.time, ending if strata is None else ending | {"strata": strata}
