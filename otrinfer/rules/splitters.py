"""Read the formula of a tree or a rule: what it may use, written so that R can evaluate it too."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from otrinfer import spelling
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError
from otrinfer.formulas import functions
from otrinfer.formulas.syntax import (
    Call,
    Chain,
    Group,
    Name,
    Node,
    Unary,
    children,
    columns_in,
    deparse,
    parse_formula,
    quoted,
    walk,
)
from otrinfer.formulas.terms import expand

_RESERVED = "if else repeat while function for next break NULL NA Inf NaN T F"
_BARE = re.compile(rf"(?!(?:{_RESERVED.replace(' ', '|')}|NA_\w+)$)[A-Za-z][\w.]*", re.ASCII)
# A cut of the column itself does all that these could: they bend it, or they keep its order.
_CURVES = (*functions.SMOOTHS, *functions.LEARNED)
_MONOTONE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "as.numeric")


class Splitter(NamedTuple):
    """A column or an expression. With `as_factor`, numbers are split as levels and not by size."""

    node: Node
    as_factor: bool = False


def factor_columns(splitters: Sequence[Splitter]) -> list[str]:
    """The columns that are split as levels."""
    return [x.node.name for x in splitters if x.as_factor and isinstance(x.node, Name)]


def in_r(node: Node) -> str:
    """As `deparse`, with R's own names for functions, and backticks wherever R needs them."""
    if isinstance(node, Name):
        return deparse(node) if _BARE.fullmatch(node.name) else quoted(node.name, "`")
    if isinstance(node, Group):
        return f"({in_r(node.inner)})"
    if isinstance(node, Unary):
        return node.operator + in_r(node.operand)
    if isinstance(node, Chain):
        rest = zip(node.operators, node.operands[1:], strict=True)
        return in_r(node.operands[0]) + "".join(f" {sign} {in_r(part)}" for sign, part in rest)
    if not isinstance(node, Call):
        return deparse(node)
    inside = [*map(in_r, node.args), *(f"{key} = {in_r(value)}" for key, value in node.keywords)]
    function = _function(node)
    if function == "square":
        return f"(({inside[0]})^2)"
    return f"{'factor' if function == 'C' else function}({', '.join(inside)})"


def _function(node: Node) -> str | None:
    if not isinstance(node, Call):
        return None
    return functions.NUMPY_NAMES.get(node.function, node.function)


def _learns(node: Node) -> bool:
    return any(_function(part) in (*functions.LEARNED, *functions.CROSSING) for part in walk(node))


def _splitters(node: Node, named: bool, source: str) -> list[Splitter]:
    """For one term. Unless it was `named` for the rule, a function of one column is that column."""
    function = _function(node)
    parts = [x for x in children(node) if columns_in(x)]
    if isinstance(node, Group) or function in ("I", *_CURVES):
        return [each for part in parts for each in _splitters(part, named, source)]
    if function in _MONOTONE and len(parts) == 1:
        return _splitters(parts[0], named, source)
    if function in (*functions.FACTOR_FUNCTIONS, *functions.CROSSING):
        return [
            Splitter(each.node, True) for part in parts for each in _splitters(part, True, source)
        ]
    columns = columns_in(node)
    if not named and (len(columns) == 1 or _learns(node)):
        return [Splitter(Name(column)) for column in columns]
    if _learns(node):
        raise OTRError(
            f"{source} has {deparse(node)}, whose value for one person depends on the other rows. "
            "Add it to the data as a column."
        )
    return [Splitter(node)] if columns else []


def _as_formula(given: Any, source: str) -> str:
    """The names of columns will do in the place of a formula."""
    if isinstance(given, str):
        return given
    names = list(given) if hasattr(given, "__len__") and len(given) <= 1000 else []
    if names and all(isinstance(name, str) for name in names):
        return "~ " + " + ".join(deparse(Name(name)) for name in names)
    example = spelling.either('"~ age + sex"', "~ age + sex")
    raise OTRError(f"{source} must be such as {example}, not {spelling.show(given)}.")


def read_splitters(formula: Any, sample: Sample, role: str, noun: str) -> list[Splitter]:
    """Those of a formula, or by default those of the model with this role."""
    source = f"The {noun}'s formula"
    stage = sample.stages[0]
    terms = stage.specification.models[role]
    if formula is not None:
        text = _as_formula(formula, source)
        if spelling.plain(text) in stage.table.frame:
            text = _as_formula([text], source)
        left, right = parse_formula(text, source)
        if left is not None:
            raise OTRError(f'{source} takes no left-hand side. Write "~ {deparse(right)}".')
        terms = expand(right, source, stage.specification.dot)
        sample.timeline.copy().admit_after_fit(source, terms.columns, 0)
    found = []
    for atom in terms.atoms.values():
        for splitter in _splitters(atom, formula is not None, source):
            columns = columns_in(splitter.node)
            if stage.treatment.name in columns:
                found += [Splitter(Name(c)) for c in columns if c != stage.treatment.name]
            else:
                found.append(splitter)
    if not found:
        raise OTRError(f'A {noun} needs a variable to go by. Name some, as in "~ age + sex".')
    return list(dict.fromkeys(found))
