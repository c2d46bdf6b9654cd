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
        raise OTRError(
            f"{deparse(offset)} cannot be used. The only offset is offset(log(t)), for a count "
            "over the time in the column t. Enter anything else as a covariate, or subtract it "
            "from the outcome: I(y - z)."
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

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.offset is not None

    @classmethod
    def columns(cls, request: Request, table: Table) -> OutcomeColumns:
        parts = [request.node, _exposure(request)]
        whole = Chain(tuple(map(_bracketed, parts)), ("/",))
        of_the_count = Number.columns(request, table)
        required = columns_needed(whole)
        return replace(of_the_count, node=whole, parts=parts, required=required, left=request.node)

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
        values = np.empty(len(places))
        surprise = np.empty(len(places))
        for rows in first_arms(sample).values():
            y = self.observed[rows]
            t = self.exposure[rows]
            m: Any
            tau: Any
            if places[rows[0]] < 0:
                # Those who faced no decision may lack its covariates.
                tau = np.average(t, weights=sample.row_weights[rows])
                m = np.average(y, weights=sample.row_weights[rows]) / tau
            else:
                tau = smoother(t, np.ones(len(t)), places[rows])
                m = smoother(y, t, places[rows])
            values[rows] = m + (y - t * m) / tau
            surprise[rows] = 1 - t / tau
        require_spread(self.name, values)
        varies = np.ptp(self.exposure) > 0
        return replace(self, values=values, loss_residuals=surprise if varies else None)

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
            f"The exposure {self.exposure_name} depends on {arm}, the arm at stage {k + 1}, and is "
            "taken to depend on nothing after baseline. The rates can then be biased. Analyse "
            f"stage {k + 1} on its own rows."
        ]
