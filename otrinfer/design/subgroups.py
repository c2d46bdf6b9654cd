"""Read a user's subgroups, on the rows analysed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments, spelling
from otrinfer.arrays import Floats, Integers, builtin
from otrinfer.design import meanings
from otrinfer.design.sample import Sample
from otrinfer.design.specification import later_columns
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors
from otrinfer.formulas.expressions import Evaluator, as_factor
from otrinfer.formulas.functions import FACTOR_FUNCTIONS
from otrinfer.formulas.syntax import (
    Call,
    Chain,
    Group,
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
from otrinfer.formulas.table import is_factor

MOST_SUBGROUPS = 50
MOST_VARIABLES = 50
# A numeric variable with more distinct values than this is probably a measurement.
_MANY_VALUES = 10


@dataclass(frozen=True)
class Subgroups:
    """The rows of each subgroup, in the order of `labels`, and the `columns` that define them."""

    name: str
    labels: pd.Index
    members: Sequence[Integers]
    columns: Sequence[str]


def _listed_in_c(node: Node) -> list[Node]:
    """Return the variables of R's c(sex, site), or an empty list for any other expression."""
    return list(node.args) if isinstance(node, Call) and node.function == "c" else []


def _crossed(node: Node) -> list[Node]:
    return _listed_in_c(node) or crossed_parts(node)


def _variables(given: Any, sample: Sample) -> dict[str, Node]:
    several = isinstance(given, list | tuple | np.ndarray) and 0 < len(given) <= 8
    variables: dict[str, Node] = {}
    for each in given if several else [given]:
        text = arguments.column("column", each)
        is_column = text in sample.table.frame.columns
        nodes = [Name(text)] if is_column else _crossed(parse_expression(text, "column"))
        names = [node.name if isinstance(node, Name) else deparse(node) for node in nodes]
        variables |= zip(names if len(nodes) > 1 else [text], nodes, strict=True)
    return variables


def _how_to_cut(node: Node, values: Floats) -> str:
    """Return advice on dividing a numeric variable, with its median as an example."""
    below_the_top = values[values < np.nanmax(values)]
    cut = min(np.nanquantile(values, 0.5, method="lower"), below_the_top.max())
    text = deparse(Group(node) if isinstance(node, Chain) else node) + f" > {cut:.6g}"
    example = spelling.either(spelling.show(text), f"~ {text}")
    return (
        f"Group them: {example} divides the participants at the median. For more groups, add a "
        f"column made with {spelling.either('pd.qcut', 'cut()')} to the data."
    )


def _is_known_factor(node: Node, sample: Sample) -> bool:
    """Return whether a numeric column holds the codes of groups, such as sites."""
    if not isinstance(node, Name):
        return False
    factors_of_the_fit = [
        column
        for stage in sample.stages
        for terms in stage.specification.models.values()
        for atom in terms.atoms.values()
        if isinstance(atom, Call) and atom.function in FACTOR_FUNCTIONS
        for column in columns_in(atom)
    ]
    strata = [] if sample.strata is None else sample.strata.columns
    is_used_as_groups = node.name in (*factors_of_the_fit, *strata, sample.cluster_name)
    return is_used_as_groups or meanings.names_groups(node.name)


def _check_number_of_values(name: str, node: Node, values: Any, count: int, sample: Sample) -> None:
    if is_factor(values) or count <= _MANY_VALUES:
        _refuse_many(name, count, "Merge some of them.")
        return
    advice = _how_to_cut(node, np.asarray(values, dtype=float))
    _refuse_many(name, count, advice)
    if not _is_known_factor(node, sample):
        text = (
            f"{name} is numeric, and each of its {count} values is a separate subgroup. {advice} "
            f"If the values are codes for groups, write factor({deparse(node)})."
        )
        warn([text])


def _groups(name: str, node: Node, sample: Sample) -> pd.Categorical:
    """Return each row's subgroup. Rows with a missing value form the last one."""
    values = Evaluator(sample.table)(node)
    groups = as_factor(values, node)
    _check_number_of_values(name, node, values, len(groups.categories), sample)
    warn(factors.spelling_cautions(name, groups))
    warn(later_columns("a subgroup", columns_in(node), [s.specification for s in sample.stages]))
    if groups.isna().any():
        if factors.GAP not in groups.categories:
            groups = groups.add_categories(factors.GAP)
        groups = groups.fillna(factors.GAP)
    return groups


def _refuse_many(name: str, count: int, remedy: str) -> None:
    if count > MOST_SUBGROUPS:
        raise OTRError(
            f"{name} has {count:,} values, and the limit is {MOST_SUBGROUPS} subgroups. {remedy}"
        )


def _label(name: str, part: pd.Categorical, row: int, sample: Sample) -> Any:
    """Return a subgroup's label as the data spell it."""
    frame = sample.table.frame
    is_missing = isinstance(part[row], str) and part[row] == factors.GAP
    return builtin(frame[name].array[row] if name in frame and not is_missing else part[row])


def read_subgroups(given: Any, sample: Sample) -> Subgroups:
    """From baseline columns or expressions. Several give a subgroup for each combination."""
    variables = _variables(given, sample)
    timeline = sample.timeline.copy()
    for name, node in variables.items():
        timeline.admit_after_fit(f"The subgroup {name!r}", columns_in(node), 0)
    parts = {name: _groups(name, node, sample) for name, node in variables.items()}
    title = " by ".join(parts)
    combined = factors.crossed(list(parts.values()))
    if len(parts) > 1:
        _refuse_many(
            title, len(combined.categories), "Cross fewer variables, or merge some levels."
        )
    members = [np.flatnonzero(combined.codes == code) for code in range(len(combined.categories))]
    labels = [
        [_label(name, part, rows[0], sample) for rows in members] for name, part in parts.items()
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
    for term in children(right) if is_sum else _listed_in_c(right) or [right]:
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
