"""Read an outcome written as Surv(time, event)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from otrinfer import arguments
from otrinfer.arrays import Flags, Floats
from otrinfer.design.outcome import Request
from otrinfer.errors import OTRError
from otrinfer.formulas.expressions import Evaluator, require_finite
from otrinfer.formulas.syntax import Call, Literal, Node, deparse
from otrinfer.formulas.table import Table
from otrinfer.outcomes.survival.censoring_codes import Status
from otrinfer.outcomes.survival.events import competing_cautions, read_events

OF_A_CAUSE = ("risk", "time lost")
MEASURES = ("rmst", "survival", *OF_A_CAUSE)
_ROUNDING = float(np.sqrt(np.finfo(float).eps))


@dataclass(frozen=True)
class FollowUp:
    """How long each row was followed, and whether that ended with an `event`.

    `counted` marks the events that are of interest, and the rest compete with them.
    `third_status` warns of a status that was counted as censored, and may be a competing event.
    """

    time_name: str
    time: Floats
    event: Flags
    counted: Flags
    third_status: str = ""


def read_horizon_and_measure(request: Request) -> tuple[float | None, str]:
    horizon = None if request.horizon is None else arguments.between("horizon", request.horizon, 0)
    usual = "rmst" if request.cause is None else "risk"
    measure = usual if request.measure is None else request.measure
    return horizon, arguments.one_of("measure", measure, MEASURES)


def surv_parts(outcome: Node) -> list[Node]:
    """The time and any event of a call of Surv, which must be right-censored."""
    assert isinstance(outcome, Call)
    named = dict(outcome.keywords)
    kind = named.pop("type", Literal("right"))
    first = [named.pop("time")] if "time" in named else []
    parts = [*first, *outcome.args, *(named.pop(key) for key in ("time2", "event") if key in named)]
    if kind == Literal("mstate") and len(parts) == 2:
        kind = Literal("right")
        parts[1] = Call("factor", (parts[1],))
    if kind != Literal("right") or len(parts) > 2:
        raise OTRError(
            f"{deparse(outcome)} is start-stop, left or interval censored, and only right "
            "censoring is handled. Give each person one row, with Surv(time, event) counted from "
            "the first decision."
        )
    if named or not parts:
        raise OTRError(f"{deparse(outcome)} has the wrong arguments. Write Surv(time, event).")
    return parts


def _with_ties(time: Floats, horizon: float | None) -> Floats:
    """Times that differ by rounding alone are made equal, as R's `timefix` makes them.

    So are a time and the horizon. The tolerance is relative, so that it holds in any unit.
    """
    distinct, place = np.unique(time, return_inverse=True)
    tolerance = _ROUNDING * distinct.mean()
    starts_anew = np.diff(distinct, prepend=-np.inf) > tolerance
    first_of_its_tie = distinct[starts_anew][np.cumsum(starts_anew) - 1]
    tied = first_of_its_tie[place]
    return tied if horizon is None else np.where(np.abs(tied - horizon) <= tolerance, horizon, tied)


def read_times(node: Node, table: Table, horizon: float | None) -> Floats:
    name = deparse(node)
    time = Evaluator(table).numbers(node)
    require_finite(name, time)
    if count := int(np.sum(time < 0)):
        raise OTRError(
            f"The time {name} is negative in {count} rows, down to {time.min():g}. Count it from "
            "the first decision, and recode any code for a missing value."
        )
    return _with_ties(time, horizon)


def read_follow_up(
    parts: list[Node], table: Table, horizon: float | None, censored: Any
) -> FollowUp:
    name = deparse(parts[0])
    time = read_times(parts[0], table, horizon)
    if censored is not None:
        if len(parts) == 1:
            raise OTRError("With censored, the outcome needs a status. Write Surv(time, status).")
        status = Status(parts[1], table)
        censored_levels = status.named_as_censored(censored)
        event = np.array([level not in censored_levels for level in status.levels])[status.codes]
        return FollowUp(name, time, event, event)
    if len(parts) == 1:
        everybody = np.ones(len(time), dtype=bool)
        return FollowUp(name, time, everybody, everybody)
    event = read_events(parts[0], parts[1], table, time)
    doubts = competing_cautions(parts[1], table, ~event & (time <= (horizon or np.inf)))
    return FollowUp(name, time, event, event, " ".join(dict.fromkeys(doubts)))
