"""An outcome that is a number, and is known for every row."""

from dataclasses import dataclass

from otrinfer.arrays import Floats
from otrinfer.design.outcome import Outcome, OutcomeColumns, Request, Words
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.expressions import Evaluator, require_finite
from otrinfer.formulas.syntax import columns_needed, deparse, unquoted
from otrinfer.formulas.table import Table
from otrinfer.outcomes.survival.follow_up import read_horizon_and_measure
from otrinfer.record import Record


def require_spread(name: str, y: Floats) -> None:
    spread = float(y.max()) - float(y.min())
    if spread == 0:
        raise OTRError(
            f"The outcome {name} is the same in every row, so there is nothing to estimate. Check "
            "the column and any filter."
        )
    if not 1e-100 < spread < 1e100:
        raise OTRError(f"The outcome {name} has a range of {spread:g}. Use other units.")


@dataclass(frozen=True, kw_only=True)
class Number(Outcome):
    key = "number"

    @classmethod
    def claims(cls, request: Request) -> bool:
        return True

    @classmethod
    def columns(cls, request: Request, table: Table) -> OutcomeColumns:
        horizon, measure = read_horizon_and_measure(request)
        is_given = {
            "horizon": horizon is not None,
            "measure": request.measure is not None and measure != "rmst",
            "cause": request.cause is not None,
            "censored": request.censored is not None,
            "formula_censoring": bool(request.formula_censoring),
        }
        warn(
            f"{argument} is not used, because the outcome {deparse(request.node)} is not a time to "
            "an event. Write it as Surv(time, event), or leave that out."
            for argument in is_given
            if is_given[argument]
        )
        return OutcomeColumns(request.node, [request.node], columns_needed(request.node))

    @classmethod
    def read(cls, request: Request, table: Table) -> Outcome:
        name = deparse(request.node)
        y = Evaluator(table).numbers(request.node)
        require_finite(name, y)
        require_spread(name, y)
        return Number(name=name, values=y, observed=y)

    @classmethod
    def words(cls, record: Record) -> Words:
        name = unquoted(record["outcome"])
        return Words(title=f"Mean of {name}", quantity=f"mean {name}")
