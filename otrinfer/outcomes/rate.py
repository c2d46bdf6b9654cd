"""A count over an exposure time, written with offset(log(t)). Its mean is a rate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.design.outcome import Outcome, OutcomeColumns, Request, Smoothers, Words
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError
from otrinfer.formulas.expressions import Evaluator, require_finite
from otrinfer.formulas.syntax import (
    Call,
    Chain,
    Group,
    Name,
    Node,
    columns_in,
    columns_needed,
    deparse,
    unquoted,
)
from otrinfer.formulas.table import Table
from otrinfer.outcomes.first_arms import (
    OF_THE_COMPLETED,
    counts_in_words,
    first_arms,
    the_arm,
    which_way,
)
from otrinfer.outcomes.number import Number, require_spread
from otrinfer.record import Record


def _exposure(request: Request) -> Node:
    offset = request.offset
    assert isinstance(offset, Call)
    inner = offset.args[0] if len(offset.args) == 1 and not offset.keywords else None
    is_log = isinstance(inner, Call) and inner.function in ("log", "np.log") and not inner.keywords
    if not (isinstance(inner, Call) and is_log and len(inner.args) == 1 and columns_in(inner)):
        z = "z" if inner is None else deparse(_bracketed(inner))
        raise OTRError(
            f"{deparse(offset)} cannot be used. The only offset is offset(log(t)), for a count "
            f"over the exposure time t. If {z} is already the logarithm of the exposure, write "
            f"offset(log(exp({z}))). If the outcome is continuous, subtract the offset from it, "
            f"as in I({deparse(request.node)} - {z})."
        )
    if isinstance(request.node, Call) and request.node.function == "Surv":
        raise OTRError("An offset is for a count, and Surv has its own time. Leave the offset out.")
    if request.formula_missing is not None:
        raise OTRError(
            "formula_missing does not go with an offset. Give somebody who left early their count "
            "and their time until then, or impute."
        )
    return inner.args[0]


def _bracketed(node: Node) -> Node:
    return Group(node) if isinstance(node, Chain) else node


@dataclass(frozen=True, kw_only=True)
class Rate(Outcome):
    """`observed` holds the counts."""

    key = "rate"
    recurs = True

    exposure_name: str
    exposure: Floats
    fitted_rate: Floats | None = None
    fitted_exposure: Floats | None = None

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.offset is not None

    @classmethod
    def columns(cls, request: Request, table: Table) -> OutcomeColumns:
        parts = [request.node, _exposure(request)]
        whole = Chain(tuple(map(_bracketed, parts)), ("/",))
        of_the_count = Number.columns(request, table)
        required = columns_needed(whole)
        return replace(
            of_the_count,
            node=whole,
            parts=parts,
            required=required,
            left=request.node,
            advice_on_gaps=(
                "Give those who left early their count and their exposure until then, or impute."
            ),
        )

    @classmethod
    def read(cls, request: Request, table: Table) -> Outcome:
        name = deparse(request.node)
        time = _exposure(request)
        counts = Evaluator(table).numbers(request.node)
        exposure = Evaluator(table).numbers(time)
        require_finite(name, counts)
        require_finite(deparse(time), exposure)
        if negative := int(np.sum(counts < 0)):
            raise OTRError(
                f"The count {name} is negative in {negative:,} rows, down to {counts.min():g}. "
                "Recode any code for a missing value. For another kind of outcome, leave out the "
                "offset."
            )
        if none := int(np.sum(exposure <= 0)):
            raise OTRError(
                f"The exposure {deparse(time)} is 0 or negative in {none:,} rows. Somebody who was "
                "never followed tells nothing of a rate: correct those rows, or leave them out."
            )
        if not counts.any():
            raise OTRError(f"The count {name} is 0 in every row. Check the column and any filter.")
        return cls(
            name=name,
            values=counts / exposure,
            observed=counts,
            extent=(0.0, np.inf),
            exposure_name=deparse(time),
            exposure=exposure,
        )

    def completed(self, sample: Sample, smoothers: Smoothers, clip: float) -> Outcome:
        """Y* = m + (y - t m) / tau, within each first arm. Either m or tau must be right."""
        smoother = smoothers.of_rates(sample)
        first = sample.stages[0]
        places = np.full(len(sample.table), -1)
        places[first.rows] = np.arange(len(first.table))
        m = np.empty(len(places))
        tau = np.empty(len(places))
        for rows in first_arms(sample).values():
            y = self.observed[rows]
            t = self.exposure[rows]
            if places[rows[0]] < 0:
                # Those who faced no decision may lack its covariates.
                tau[rows] = np.average(t, weights=sample.row_weights[rows])
                m[rows] = np.average(y, weights=sample.row_weights[rows]) / tau[rows]
            else:
                tau[rows] = smoother(t, np.ones(len(t)), places[rows])
                m[rows] = smoother(y, t, places[rows])
        values = m + (self.observed - self.exposure * m) / tau
        require_spread(self.name, values)
        residuals = 1 - self.exposure / tau if np.ptp(self.exposure) > 0 else None
        return replace(
            self, values=values, loss_residuals=residuals, fitted_rate=m, fitted_exposure=tau
        )

    def completed_within(
        self, sample: Sample, smoothers: Smoothers, arm_rows: Integers, rows: Integers
    ) -> Floats:
        """Rescale the fitted rate and exposure to match the subgroup's own events and time."""
        assert self.fitted_rate is not None and self.fitted_exposure is not None
        weights = sample.row_weights[rows]
        y = self.observed[rows]
        t = self.exposure[rows]
        tau = self.fitted_exposure[rows] * (weights @ t) / (weights @ self.fitted_exposure[rows])
        m = self.fitted_rate[rows]
        m = m * (weights @ y) / (weights @ (t * m)) if y.any() else np.zeros(len(rows))
        return m + (y - t * m) / tau

    @classmethod
    def words(cls, record: Record) -> Words:
        ending = record["ending"]
        name = unquoted(record["outcome"])
        time = unquoted(ending["exposure"])
        quantity = f"rate of {name} for each unit of {time}"
        facts = [
            ("Events", counts_in_words(record, ending["events"])),
            (
                "Exposure",
                f"{time}: {counts_in_words(record, ending['time'])}; a Poisson model allows for it",
            ),
        ]
        assumption = (
            f"A rate is the mean count if everybody were followed until {time} = 1. It is taken to "
            f"be steady in time, and, given {the_arm(record)} and the covariates, the same for "
            "those who left early. If the sicker left first, the rates are too low."
        )
        return Words(
            title=f"Rate of {name} for each unit of {time}",
            quantity=quantity,
            facts=facts,
            assumptions=[assumption],
            direction=[which_way(record, "rate")],
            on_confounding=[OF_THE_COMPLETED],
            follow_up=("exposure time", "formula_outcome"),
            crude="the events over the exposure time",
            completion="Each count was put on one unit of time through a Poisson model in its arm.",
        )

    @property
    def is_probability(self) -> bool:
        return False

    @property
    def had_event(self) -> Floats:
        return self.observed

    def crude(self, rows: Integers, weights: Floats) -> float:
        return float(weights @ self.observed[rows] / (weights @ self.exposure[rows]))

    def ending(self, sample: Sample) -> dict[str, Any]:
        arms = first_arms(sample).values()
        return {
            "exposure": self.exposure_name,
            "measure": f"for each unit of {self.exposure_name}",
            "events": [float(self.observed[rows].sum()) for rows in arms],
            "time": [float(self.exposure[rows].sum()) for rows in arms],
        }

    def later_arm_cautions(self, sample: Sample, k: int) -> list[str]:
        arm = deparse(Name(sample.stages[k].treatment.name))
        return [
            f"The exposure {self.exposure_name} depends on {arm}, the arm at stage {k + 1}, but "
            "the exposure model can use baseline variables only. The rates can therefore be "
            "biased. Count the events over a period that everybody completed."
        ]
