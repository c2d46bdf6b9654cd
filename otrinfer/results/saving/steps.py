"""An expression as text and as nested steps, so that R can follow it without parsing any code."""

from collections.abc import Mapping
from typing import Any

from otrinfer.errors import OTRError
from otrinfer.formulas import functions
from otrinfer.formulas.syntax import (
    Call,
    Chain,
    Group,
    Literal,
    Name,
    Node,
    children,
    deparse,
    is_comparison,
    parse_expression,
)
from otrinfer.results.saving.files import damaged
from otrinfer.rules.splitters import in_r

# The text of one expression, such as a whole tree.
_MOST_CHARACTERS = 200_000


def _call(node: Call) -> dict[str, Any]:
    functions.require_known(node)
    if node.function in (*functions.LEARNED, *functions.CROSSING):
        raise OTRError(
            f"A saved rule cannot hold {deparse(node)}, whose value for one person depends on the "
            "other rows. Add it to the data as a column."
        )
    step: dict[str, Any] = {"call": node.function}
    if node.keywords:
        step["names"] = [""] * len(node.args) + [key for key, _ in node.keywords]
    return step


def _steps(node: Node, states: Mapping[str, Any]) -> Any:
    if isinstance(node, Literal):
        return node.value
    if isinstance(node, Name):
        return {"column": node.name}
    if isinstance(node, Group):
        return _steps(node.inner, states)
    if isinstance(node, Call):
        step = _call(node)
    else:
        step = (
            {"join": list(node.operators)} if isinstance(node, Chain) else {"call": node.operator}
        )
    if is_comparison(node) and (order := states.get(deparse(node), {}).get("order")):
        step["order"] = order
    return step | {"of": [_steps(child, states) for child in children(node)]}


def _parsed(text: str) -> Node:
    if len(text) > _MOST_CHARACTERS:
        raise OTRError(
            f"An expression of the rule passes the limit of {_MOST_CHARACTERS:,} characters. Use "
            "fewer or shorter levels."
        )
    return parse_expression(text, "The rule", any_length=True)


def written(node: Node, states: Mapping[str, Any]) -> dict[str, Any]:
    text = in_r(node)
    return {"text": text, "steps": _steps(_parsed(text), states)}


def _note_orders(node: Node, step: Any, states: dict[str, Any]) -> None:
    if isinstance(node, Group):
        _note_orders(node.inner, step, states)
    elif isinstance(step, dict):
        if is_comparison(node):
            order = {"order": step["order"]} if "order" in step else {}
            states[deparse(node)] = {"checked": True} | order
        for child, of_the_child in zip(children(node), step.get("of", []), strict=False):
            _note_orders(child, of_the_child, states)


def read(stored: dict[str, Any], states: dict[str, Any]) -> Node:
    """It adds to the `states`. Python follows the text and R the steps, so they must agree."""
    node = _parsed(stored["text"])
    _note_orders(node, stored["steps"], states)
    if _steps(node, states) != stored["steps"]:
        raise damaged("an expression's text and its steps differ")
    return node
