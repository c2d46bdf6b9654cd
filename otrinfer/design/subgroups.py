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
    Name,
    Node,
    columns_in,
    crossed_parts,
    deparse,
    parse_expression,
)

MOST_SUBGROUPS = 50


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
