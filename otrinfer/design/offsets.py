"""Take offset(log(t)) out of the outcome formulas. It belongs to the outcome, and is no term."""

from collections.abc import Sequence
from dataclasses import replace

from otrinfer.design.stage import Stage
from otrinfer.errors import OTRError
from otrinfer.formulas.syntax import Call, Chain, Literal, Node, deparse, parse_formula


def _is_offset(node: Node) -> bool:
    return isinstance(node, Call) and node.function == "offset"


def _parted(right: Node) -> tuple[Node, list[Node]]:
    """The other terms, and the offsets that were added to them."""
    is_sum = isinstance(right, Chain) and set(right.operators) <= {"+", "-"}
    signed = [("+", right)]
    if isinstance(right, Chain) and is_sum:
        signed = list(zip(("+", *right.operators), right.operands, strict=True))
    offsets = [term for sign, term in signed if sign == "+" and _is_offset(term)]
    rest = [(sign, term) for sign, term in signed if sign == "-" or not _is_offset(term)]
    if not rest or rest[0][0] == "-":
        rest.insert(0, ("+", Literal(1.0)))
    signs, terms = zip(*rest, strict=True)
    return (Chain(terms, signs[1:]) if len(terms) > 1 else terms[0]), offsets


def without_offset(stages: Sequence[Stage]) -> tuple[list[Stage], Node | None]:
    """With several stages, any of their formulas may have it."""
    stripped = []
    found: list[Node] = []
    for stage in stages:
        if isinstance(stage.formula_outcome, str) and "offset" in stage.formula_outcome:
            left, right = parse_formula(stage.formula_outcome, "formula_outcome")
            rest, offsets = _parted(right)
            found += offsets
            if offsets:
                text = f"{deparse(left) if left else ''} ~ {deparse(rest)}"
                stage = replace(stage, formula_outcome=text.lstrip())
        stripped.append(stage)
    if len(set(found)) > 1:
        raise OTRError(
            f"There are several offsets: {', '.join(dict.fromkeys(map(deparse, found)))}. Write "
            "one, offset(log(t)), for the whole time over which the events were counted."
        )
    return stripped, found[0] if found else None
