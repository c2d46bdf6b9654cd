"""Warn when the default of `maximize` would seek a harm, or avoid a recovery."""

from typing import Any

from otrinfer import spelling
from otrinfer.design import meanings
from otrinfer.design.outcome import Request
from otrinfer.formulas.syntax import Call, Chain, Group, Literal, Name, Node, children, deparse

_INCREASING = ("I", "log", "log1p", "sqrt", "factor", "as.numeric", "as.integer")


def _what_is_counted(node: Node, event: Any) -> str:
    """Return the name or label of what a higher value means, or "" if the outcome does not say."""
    if isinstance(node, Group) or (isinstance(node, Call) and node.function in _INCREASING):
        return _what_is_counted(next(iter(children(node))), event)
    if isinstance(node, Chain) and len(node.operands) == 2:
        left, right = node.operands
        if not isinstance(right, Literal):
            return ""
        if node.operators[0] == "==":
            return _what_is_counted(left, right.value)
        return _what_is_counted(left, None) if node.operators[0] in (">", ">=") else ""
    if not isinstance(node, Name):
        return ""
    if event is None or event == 1 or meanings.truth(event):
        return node.name
    return event if isinstance(event, str) else ""


def default_direction_warnings(request: Request, event: Any, maximize: bool) -> list[str]:
    """Return a warning if names suggest that the default direction is the wrong one.

    `event` is the label that counts as 1, or the cause of interest, if the outcome has labels.
    """
    node = request.node
    remedy = f"pass {spelling.keyword('maximize', not maximize)}"
    otherwise = f"Otherwise, pass {spelling.keyword('maximize', maximize)} to confirm the default."
    if isinstance(node, Call) and node.function == "Surv":
        *_, status = children(node)
        name = _what_is_counted(status, event)
        if not meanings.names_a_recovery(name):
            return []
        return [
            f"By default the optimal rule delays or prevents the event, but {name} looks like a "
            f"good event. If it is, {remedy}. {otherwise}"
        ]
    if not (maximize and meanings.names_a_harm(_what_is_counted(node, event))):
        return []
    return [
        f"By default the optimal rule maximises the mean of {deparse(node)}, but the name "
        f"suggests a harm. If lower is better, {remedy}. {otherwise}"
    ]
