"""Read the event of Surv(time, event).

A remedy names a condition only where the data leave no doubt of it. A wrong guess would be copied,
and would count the survivors as events.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Flags, Floats
from otrinfer.design import meanings
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors
from otrinfer.formulas.expressions import Evaluator, as_factor, require_finite
from otrinfer.formulas.syntax import Chain, Literal, Name, Node, deparse, walk
from otrinfer.formulas.table import Table, is_factor
from otrinfer.outcomes.survival.censoring_codes import censored_argument, is_censoring_flag
from otrinfer.spelling import listed

_MOST_STATUSES = 10


def _is(symbol: str, level: Any) -> str:
    return f"{symbol} {deparse(Literal(level))}"


def _condition_on_codes(node: Node, codes: list[float]) -> str | None:
    if min(codes) != 0:
        return None
    # CDISC's CNSR is 0 for the event, and counts the reasons for censoring from 1.
    if is_censoring_flag(node):
        return "== 0"
    return _is("==", codes[1]) if len(codes) == 2 else "> 0"


def _condition_on_labels(node: Node, labels: list[Any]) -> str | None:
    answers = [meanings.truth(label) for label in labels]
    if len(labels) == 2 and set(answers) == {True, False}:
        if is_censoring_flag(node):
            return _is("==", labels[answers.index(False)])
        # "Yes" is the event in a column `died`, and is not in a column `alive`.
        is_event = meanings.goodness(deparse(node)) < 0
        return _is("==", labels[answers.index(True)]) if is_event else None
    censored = [label for label in labels if meanings.is_censored(label)]
    others = [label for label in labels if label not in censored]
    if not censored or not others:
        return None
    if len(others) == 1:
        return _is("==", others[0])
    return _is("!=", censored[0]) if len(censored) == 1 else None


def _remedy(time: Node, node: Node, values: Any, purpose: str = "") -> str:
    levels = as_factor(values, node).categories.tolist()
    name = deparse(node)
    condition = (_condition_on_labels if is_factor(values) else _condition_on_codes)(node, levels)
    if condition is None:
        return f"Name the values of {name} that mean censored with the argument censored."
    return (
        f"Say which rows had the event, as in Surv({deparse(time)}, {name} {condition}){purpose}."
    )


def _refuse_many(time: Node, node: Node, values: Any, times: Floats) -> None:
    levels = as_factor(values, node)
    name = deparse(node)
    counts = factors.level_counts(levels)
    many = len(levels.categories)
    if many <= 2:
        return
    if len(np.unique(times)) <= 2:
        raise OTRError(
            f"The event {name} has {many:,} values and the time has at most two, so they look "
            "swapped. Write Surv(time, event)."
        )
    if many > _MOST_STATUSES:
        raise OTRError(
            f"The event {name} has {many:,} values ({counts}). Write Surv(time, event), in that "
            "order, with an event that is 0 or 1."
        )
    if is_censoring_flag(node):
        raise OTRError(
            f"The event {name} has {many} values ({counts}), and its name suggests that it gives "
            f"the reason for censoring. {_remedy(time, node, values)}"
        )
    raise OTRError(
        f"The event {name} has {many} values ({counts}). For competing risks, name the one that "
        "counts with cause=, and those that mean censored with censored=. "
        + _remedy(time, node, values, " for the first event of any kind")
    )


def _statuses(node: Node) -> Iterator[Name]:
    """The columns of which an event picks out some values, as `status == 1` does."""
    for part in walk(node):
        if isinstance(part, Chain) and part.operators[0] in ("==", "!=", "%in%"):
            yield from (operand for operand in part.operands if isinstance(operand, Name))


def competing_cautions(node: Node, table: Table, no_event: Flags) -> Iterator[str]:
    for status in _statuses(node):
        values = table[status.name]
        if is_censoring_flag(status) or not 2 < len(pd.unique(values)) <= _MOST_STATUSES:
            continue
        as_censored = as_factor(values[no_event], status).categories.tolist()
        if len(as_censored) > 1 and not all(map(meanings.is_censored, as_censored)):
            yield (
                f"{deparse(node)} counts the rows with {deparse(status)} of {listed(as_censored)} "
                "all as censored. If one of those is another kind of event, it is a competing "
                "risk, and the results describe people who could not have it. For the risk of one "
                "cause, give Surv the status itself, and name that one with cause=. If they are "
                "all reasons for censoring, give Surv the status itself, and pass "
                f"{censored_argument(as_censored)}."
            )


def read_events(time: Node, node: Node, table: Table, times: Floats) -> Flags:
    """As R reads them: 0 and 1, 1 and 2, or truth values, with the greater for the event."""
    evaluate = Evaluator(table)
    name = deparse(node)
    values = evaluate(node)
    require_finite(name, values)
    _refuse_many(time, node, values, times)
    codes = None if is_factor(values) else evaluate.numbers(node)
    if codes is None or not (np.isin(codes, (0, 1)).all() or np.isin(codes, (1, 2)).all()):
        counts = factors.level_counts(as_factor(values, node))
        raise OTRError(
            f"The event {name} is not coded 0 and 1, or 1 and 2 ({counts}). "
            + _remedy(time, node, values)
        )
    event_code = max(codes.max(), 1)
    if is_censoring_flag(node):
        text = (
            f"{name} is read as the event, but its name suggests that it marks the censored, as "
            f"CDISC's CNSR does. If so, pass {censored_argument([int(event_code)])}, or write "
            f"Surv({deparse(time)}, {name} == {event_code - 1:g}). If it is the event, pass "
            f"{censored_argument([int(event_code) - 1])}."
        )
        warn([text])
    return codes == event_code
