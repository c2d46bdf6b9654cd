"""Read the columns on which the first randomisation was stratified or minimised."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import spelling
from otrinfer.arrays import Integers, Rows
from otrinfer.design.hindsight import Timeline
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
    unquoted,
)
from otrinfer.formulas.table import Table, is_factor

MOST_VARIABLES = 50
# Strata are matched sets if there are this many, of at most this size, and if sets with the same
# count of each arm hold this share of the rows. Under simple randomisation they hold half or less.
_FEWEST_SETS = 10
_LARGEST_SET = 4
_LEAST_MATCHED_SHARE = 2 / 3


@dataclass(frozen=True)
class Stratification:
    """`codes` numbers the combinations that occur, with -1 for a row that was not eligible.

    `variables` holds the codes of each stratification variable, for the eligible rows.
    """

    text: str
    codes: Integers
    variables: dict[Node, Integers]

    @property
    def columns(self) -> list[str]:
        return [column for node in self.variables for column in columns_in(node)]

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1


def _variables(given: Any, table: Table) -> list[Node]:
    entries = list(given) if isinstance(given, list | tuple | np.ndarray | pd.Index) else [given]
    if not (0 < len(entries) <= MOST_VARIABLES and all(isinstance(x, str) for x in entries)):
        example = spelling.either('"site + sex"', "~ site + sex")
        raise OTRError(
            f"strata must name up to {MOST_VARIABLES} columns of the data, as in {example}, and is "
            f"{spelling.show(given)}."
        )
    nodes: list[Node] = []
    for text in map(spelling.plain, entries):
        if text in table.frame:
            nodes.append(Name(text))
        else:
            nodes += crossed_parts(parse_expression(text.removeprefix("~"), "strata"))
    return list(dict.fromkeys(nodes))


def _levels(node: Node, table: Table) -> pd.Categorical:
    name = unquoted(deparse(node))
    values = Evaluator(table)(node)
    if gaps := int(np.sum(pd.isna(values))):
        raise OTRError(
            f"The stratum {name} is missing in {gaps:,} rows. Everybody was randomised within some "
            "stratum: fill it in from the randomisation list."
        )
    if is_factor(values):
        warn(factors.spelling_cautions_without_labels(name, values))
    elif isinstance(node, Name) and table.frame[node.name].dtype.kind in "iu":
        # As floats, long integer IDs would merge.
        return pd.Categorical(pd.factorize(table.frame[node.name])[0])
    return as_factor(values, node)


def _combined(parts: Sequence[pd.Categorical]) -> Integers:
    codes = np.zeros(len(parts[0]), dtype=np.int64)
    for part in parts:
        codes = pd.factorize(codes * len(part.categories) + part.codes)[0]
    return codes


def read_strata(given: Any, table: Table, randomised: Rows, timeline: Timeline) -> Stratification:
    nodes = _variables(given, table)
    columns = [column for node in nodes for column in columns_in(node)]
    # Whatever the randomisation used was known at baseline.
    replace(timeline, unvouched=()).admit("strata", columns, 0)
    codes = np.full(len(table), -1)
    those_randomised = table.take(randomised)
    levels = {node: _levels(node, those_randomised) for node in nodes}
    codes[randomised] = _combined(list(levels.values()))
    variables = {node: part.codes.astype(np.intp) for node, part in levels.items()}
    found = Stratification(" + ".join(map(deparse, nodes)), codes, variables)
    if found.count == np.sum(codes >= 0):
        text = (
            f"strata is not used, because each row has its own combination of {found.text}. Give "
            "the groups that the randomisation used, such as age > 65 for age."
        )
        warn([text])
    return found


def refuse_matched_clusters(
    strata: Stratification, cluster_name: str, clusters: Integers, arms: Integers
) -> None:
    """Whole clusters in sets of one for each arm are not independent, and a set is the unit.

    `clusters` and `arms` are those of the rows that were randomised.
    """
    rows = pd.DataFrame({"stratum": strata.codes[strata.codes >= 0], "cluster": clusters})
    distinct = rows.assign(arm=arms).drop_duplicates()
    if distinct["cluster"].duplicated().any():
        return
    clusters_in_own_stratum = distinct.groupby("stratum")["cluster"].transform("size")
    if clusters_in_own_stratum.between(2, arms.max() + 1).mean() > 0.5:
        raise OTRError(
            f"The clusters of {cluster_name} were randomised whole, in pairs or matched sets of "
            f"{strata.text}. With both as they are, an arm's interval would be too short. Give "
            "cluster a column that names each matched set, and leave out strata."
        )


def are_matched_sets(strata: Stratification, arms: Integers) -> bool:
    """Return whether most participants were randomised in pairs or other small balanced sets."""
    if strata.codes.min() < 0 or strata.count < _FEWEST_SETS:
        return False
    counts = np.zeros((strata.count, arms.max() + 1), dtype=int)
    np.add.at(counts, (strata.codes, arms), 1)
    compositions, sets = np.unique(counts, axis=0, return_counts=True)
    usual = compositions[sets.argmax()]
    is_small_and_complete = usual.all() and usual.sum() <= max(_LARGEST_SET, len(usual))
    return bool(
        is_small_and_complete and sets.max() * usual.sum() > _LEAST_MATCHED_SHARE * len(arms)
    )
