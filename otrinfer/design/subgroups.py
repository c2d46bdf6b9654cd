"""Read a user's subgroups, on the rows analysed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments, spelling
from otrinfer.arrays import Integers, builtin
from otrinfer.design.sample import Sample
from otrinfer.design.specification import later_columns
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors
from otrinfer.formulas.expressions import Evaluator, as_factor
from otrinfer.formulas.syntax import (
    Call,
    Chain,
    Name,
    Node,
    children,
    columns_in,
    crossed_parts,
    deparse,
    is_comparison,
    parse_expression,
    parse_formula,
)

MOST_SUBGROUPS = 50
MOST_VARIABLES = 50


@dataclass(frozen=True)
class Subgroups:
    """The rows of each subgroup, in the order of `labels`, and the `columns` that define them."""

    name: str
    labels: pd.Index
    members: Sequence[Integers]
    columns: Sequence[str]


def _variables(given: Any, sample: Sample) -> dict[str, Node]:
    several = isinstance(given, list | tuple | np.ndarray) and 0 < len(given) <= 8
    variables: dict[str, Node] = {}
    for each in given if several else [given]:
        text = arguments.column("column", each)
        is_column = text in sample.table.frame.columns
        nodes = [Name(text)] if is_column else crossed_parts(parse_expression(text, "column"))
        names = [node.name if isinstance(node, Name) else deparse(node) for node in nodes]
        variables |= zip(names if len(nodes) > 1 else [text], nodes, strict=True)
    return variables


def _groups(name: str, node: Node, sample: Sample) -> pd.Categorical:
    groups = as_factor(Evaluator(sample.table)(node), node)
    if missing := int(groups.isna().sum()):
        raise OTRError(f"{name} is missing in {missing} rows. Give them a level of their own.")
    _refuse_many(name, groups)
    warn(factors.spelling_cautions(name, groups))
    warn(later_columns("a subgroup", columns_in(node), [s.specification for s in sample.stages]))
    return groups


def _refuse_many(name: str, groups: pd.Categorical) -> None:
    if len(groups.categories) > MOST_SUBGROUPS:
        example = spelling.either('by("age > 40")', "~ age > 40")
        raise OTRError(
            f"{name} has {len(groups.categories):,} values, and the limit is {MOST_SUBGROUPS} "
            f"subgroups. Group them, as in {example}."
        )


def read_subgroups(given: Any, sample: Sample) -> Subgroups:
    """From baseline columns or expressions. Several give a subgroup for each combination."""
    variables = _variables(given, sample)
    timeline = sample.timeline.copy()
    for name, node in variables.items():
        timeline.admit_after_fit(f"The subgroup {name!r}", columns_in(node), 0)
    parts = {name: _groups(name, node, sample) for name, node in variables.items()}
    title = " by ".join(parts)
    combined = factors.crossed(list(parts.values()))
    _refuse_many(title, combined)
    members = [np.flatnonzero(combined.codes == code) for code in range(len(combined.categories))]
    frame = sample.table.frame
    labels = [
        [builtin((frame[name].array if name in frame else part)[rows[0]]) for rows in members]
        for name, part in parts.items()
    ]
    columns = list(dict.fromkeys(c for node in variables.values() for c in columns_in(node)))
    if len(parts) == 1:
        return Subgroups(title, pd.Index(labels[0], name=title), members, columns)
    return Subgroups(title, pd.MultiIndex.from_arrays(labels, names=list(parts)), members, columns)


def _entries(given: Any) -> list[Any]:
    """From a list, or from a formula whose terms are joined by +."""
    if not (isinstance(given, str) and given.lstrip().startswith("~")):
        return list(given) if isinstance(given, list | tuple | np.ndarray | pd.Index) else [given]
    _, right = parse_formula(given, "by")
    is_sum = isinstance(right, Chain) and set(right.operators) == {"+"}
    entries = []
    for term in children(right) if is_sum else [right]:
        if isinstance(term, Call) and term.function == "I" and len(term.args) == 1:
            is_condition = is_comparison(term.args[0])
            term = term.args[0] if is_condition else term
        entries.append(term.name if isinstance(term, Name) else deparse(term))
    return entries


def read_each(given: Any, sample: Sample) -> list[Subgroups]:
    """Each entry on its own. One that comes twice counts once."""
    entries = [] if given is None else _entries(given)
    if not 0 < len(entries) <= MOST_VARIABLES:
        example = spelling.either('["sex", "age > 40"]', "~ sex + I(age > 40)")
        raise OTRError(f"by must name from 1 to {MOST_VARIABLES} variables, as in {example}.")
    found = (read_subgroups(entry, sample) for entry in entries)
    return list({subgroups.name: subgroups for subgroups in found}.values())
