"""Read the status of Surv(time, status), where events of several causes compete."""

from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Integers
from otrinfer.design import meanings
from otrinfer.design.arms import position
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors
from otrinfer.formulas.expressions import Evaluator, as_factor, require_finite
from otrinfer.formulas.syntax import Call, Name, Node, deparse
from otrinfer.formulas.table import Table, is_factor
from otrinfer.outcomes.survival.events import is_censoring_flag
from otrinfer.spelling import listed, show

MOST_STATUSES = 20
_AS_A_FACTOR = "Make it a factor whose first level stands for the censored."


class Causes(NamedTuple):
    """`codes` has each row's place among the `labels`, or -1 if it was censored."""

    name: str
    labels: list[Any]
    codes: Integers
    of_interest: int


def _column(node: Node) -> Node:
    is_factor_call = isinstance(node, Call) and node.function == "factor" and len(node.args) == 1
    return node.args[0] if isinstance(node, Call) and is_factor_call else node


def _censored_label(node: Node, levels: list[Any], table: Table) -> Any:
    """A factor's first level, as in R, even if no row has it. Plain text has no first."""
    column = _column(node)
    name = deparse(column)
    by_meaning = [level for level in levels if meanings.is_censored(level)]
    if node is column and isinstance(node, Name) and table.is_text(node.name):
        if len(by_meaning) != 1:
            raise OTRError(
                f"The status {name} is text ({listed(levels)}), which does not say who was "
                f"censored. {_AS_A_FACTOR}"
            )
        return by_meaning[0]
    first = levels[0]
    if isinstance(column, Name) and table.frame[column.name].dtype == "category":
        first = table.frame[column.name].cat.categories.tolist()[0]
    if by_meaning and first not in by_meaning and not meanings.is_censored(first):
        raise OTRError(
            f"The first level of {name}, {show(first)}, would be read as censored, and "
            f"{show(by_meaning[0])} as an event. {_AS_A_FACTOR}"
        )
    return first


def _check_codes(node: Node, levels: list[Any]) -> None:
    name = deparse(node)
    if any(level < 0 or level != int(level) for level in levels):
        raise OTRError(
            f"The status {name} has the values {listed(levels)}. Code it 0 for the censored, and "
            "with a whole number for each cause."
        )
    if is_censoring_flag(node):
        raise OTRError(
            f"With cause, 0 in {name} is censored, but its name suggests that 0 is the event, as "
            "in CDISC's CNSR. Make a column with 0 for the censored and a code for each cause."
        )
    if levels == [1, 2]:
        text = (
            f"{name} has just the codes 1 and 2, so with cause both are events and nobody is "
            "censored. If 1 stands for the censored, leave out cause. If not, make it a factor "
            "with a first level for the censored that no row has."
        )
        warn([text])


def read_causes(node: Node, table: Table, cause: Any) -> Causes:
    name = deparse(_column(node))
    values = Evaluator(table)(node)
    require_finite(name, values)
    status = as_factor(values, node)
    levels = status.categories.tolist()
    if len(levels) > MOST_STATUSES:
        raise OTRError(
            f"The status {name} has {len(levels):,} values, and the limit is {MOST_STATUSES}. "
            "Write Surv(time, status), in that order, and merge rare causes."
        )
    censored: Any = 0
    if is_factor(values):
        censored = _censored_label(node, levels, table)
        warn(factors.spelling_cautions(name, status))
    else:
        levels = [int(x) if isinstance(x, float) and x.is_integer() else x for x in levels]
        _check_codes(node, levels)
    labels = [level for level in levels if level != censored]
    of_interest = position(cause, labels, table.value_labels(name)) if np.ndim(cause) == 0 else None
    if of_interest is None:
        raise OTRError(
            f"cause is {show(cause)}, and no row of {name} has an event of that cause. Its causes "
            f"are {listed(labels) or 'none'}, and {show(censored)} is censored. Name one cause."
        )
    places = np.array([labels.index(level) if level in labels else -1 for level in levels])
    return Causes(name, labels, places[status.codes], of_interest)
