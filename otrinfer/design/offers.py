"""Which arms are open to a row, as that follows from its columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments, spelling
from otrinfer.arrays import Flags, Floats, builtin
from otrinfer.errors import OTRError
from otrinfer.formulas import factors, functions
from otrinfer.formulas.expressions import Evaluator, as_factor, require_finite
from otrinfer.formulas.syntax import Call, Name, Node, children, deparse
from otrinfer.formulas.table import Table

MOST_MENUS = 200
_ONE_GROUP = pd.CategoricalDtype([""])


def refuse_many_menus(count: int) -> None:
    if count > MOST_MENUS:
        raise OTRError(
            f"The rows fall into {count:,} groups by their choices, and the limit is {MOST_MENUS}. "
            "Give choices_by fewer values, or close fewer arms."
        )


def _condition(node: Node, level: Any) -> str:
    return f"{deparse(node)} = {spelling.typed(level)}"


def group_name(choices_by: Sequence[Node], levels: Sequence[Any]) -> str:
    return " and ".join(map(_condition, choices_by, levels))


def _uncrossed(node: Node) -> list[Node]:
    if isinstance(node, Call) and node.function in functions.CROSSING:
        return [part for child in children(node) for part in _uncrossed(child)]
    return [node]


def groups_of(table: Table, choices_by: Sequence[Node], states: dict[str, Any]) -> pd.Categorical:
    """Each row's group of `choices_by`, named by its condition."""
    parts = []
    evaluate = Evaluator(table, states)
    for node in choices_by:
        factor = as_factor(evaluate(node), node)
        require_finite(deparse(node), factor)
        refuse_many_menus(len(factor.categories))
        names = [_condition(node, level) for level in factor.categories]
        parts.append(factor.rename_categories(names))
    if not parts:
        return pd.Categorical.from_codes(np.zeros(len(table), dtype=np.int8), dtype=_ONE_GROUP)
    return factors.crossed(parts, " and ".join)


def _chance(given: Any, table: Table, ends: bool) -> Floats:
    if not isinstance(given, str):
        return np.array([arguments.between("propensity", given, 0, 1, ends=ends)])
    values = Evaluator(table).numbers(Name(given))
    inside = (values >= 0) & (values <= 1) if ends else (values > 0) & (values < 1)
    if count := int(np.sum(~inside)):
        raise OTRError(
            f"The propensity {given} is not {'' if ends else 'strictly '}between 0 and 1 in "
            f"{count} rows. Give probabilities. To close an arm to some rows, give a "
            f"{spelling.name('dict')} with each arm's propensity."
        )
    return values


@dataclass(frozen=True)
class Offer:
    """It holds no rows.

    Attributes
    ----------
    choices_by, states : the expressions that group the rows, and what they learned from the fit.
    by_group : for each group, whether each arm occurred there.
    propensities : a number or a column for each arm, or just for the second of two, or None.
    levels : once it is `spelt_out`, each group's level of each expression.
    """

    choices_by: Sequence[Node]
    states: dict[str, Any]
    by_group: Mapping[str, Sequence[bool]]
    propensities: Sequence[float | str] | None
    levels: Sequence[Sequence[Any]] = ()

    def spelt_out(self, table: Table) -> Offer:
        """With its `levels` in the rows of the fit, from which either language can name a group."""
        nodes = [part for node in self.choices_by for part in _uncrossed(node)]
        evaluate = Evaluator(table, self.states)
        columns = [as_factor(evaluate(node), node) for node in nodes]
        groups = self.groups(table)
        _, first_rows = np.unique(groups.codes, return_index=True)
        levels = [[builtin(column[row]) for column in columns] for row in first_rows]
        by_group = {
            group_name(nodes, of_the_group): self.by_group[groups[row]]
            for of_the_group, row in zip(levels, first_rows, strict=True)
        }
        return replace(self, choices_by=nodes, by_group=by_group, levels=levels)

    def groups(self, table: Table) -> pd.Categorical:
        groups = groups_of(table, self.choices_by, self.states)
        for group in set(groups.categories).difference(self.by_group):
            raise OTRError(
                f"{table.name} has rows with {group}, which the fit never saw. Leave them out."
            )
        return groups

    def offered(self, groups: pd.Categorical) -> Flags:
        """K by n, or K by 1 for a single group."""
        offers = np.array([self.by_group[group] for group in groups.categories]).T
        return offers if len(groups.categories) == 1 else offers[:, groups.codes]

    def chances(self, table: Table) -> Floats:
        given = self.propensities or []
        if len(given) == 1:
            treated = _chance(given[0], table, ends=False)
            return np.array([1 - treated, treated])
        return np.array(np.broadcast_arrays(*(_chance(each, table, ends=True) for each in given)))

    def open_to(self, table: Table) -> Flags:
        """K by n."""
        open_ = self.offered(self.groups(table)) & np.ones(len(table), dtype=bool)
        if self.propensities is not None:
            open_ &= self.chances(table) > 0
        if not open_.any(axis=0).all():
            raise OTRError(f"Some rows of {table.name} have no open arm. Check their propensities.")
        return open_
