"""Turn terms into a feature matrix, with levels and knots fixed once on all the rows."""

import math
import re
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats, builtin
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors, indicators, limits
from otrinfer.formulas.expressions import Evaluator, as_factor, require_finite
from otrinfer.formulas.layout import Layout, Smooth
from otrinfer.formulas.smooths import SmoothCall, read_smooth
from otrinfer.formulas.syntax import Call, Name, Node, deparse
from otrinfer.formulas.table import Table, is_factor, is_logical
from otrinfer.formulas.terms import Terms, is_smooth
from otrinfer.spelling import show


@lru_cache(maxsize=256)
def _formula(intercept: bool, products: tuple[tuple[str, ...], ...]) -> Any:
    from formulaic import Formula

    return Formula(" + ".join([str(int(intercept)), *map(":".join, products)]))


class Encoder:
    """Learns a right-hand side on one table, and then encodes any table in the same way.

    `coded` names columns that are factors even if they hold numbers, as the arms of a treatment
    do. `parts` gives each plain column as a product of atoms, each with its level or None. A
    column of a basis such as poly() has no entry there. With `fill`, `fills` holds what stands in
    the gaps of each column that has any.
    """

    def __init__(
        self, terms: Terms, table: Table, coded: Collection[str] = (), fill: bool = False
    ) -> None:
        self.fills = indicators.learn_fills(terms, table) if fill else {}
        if marked := [c for c, x in self.fills.items() if not indicators.gains_level(x, table[c])]:
            terms = indicators.with_indicators(terms, marked)
        self.terms = terms
        self.coded = coded
        self.parts: dict[str, list[tuple[Node, Any]]] = {}
        self._states: dict[str, Any] = {}
        self._levels: dict[str, pd.Index | None] = {}
        self.smooths = {
            key: read_smooth(atom)
            for key, atom in terms.atoms.items()
            if isinstance(atom, Call) and is_smooth(atom)
        }
        self._plain = tuple(p for p in terms.products if p[0] not in self.smooths)
        self._sizes: dict[SmoothCall, tuple[int, ...]] = {}
        columns = self._columns(table)
        self.features = _stack(columns, len(table))
        self.layout = self._layout(list(columns))

    def __call__(self, table: Table) -> Floats:
        return _stack(self._columns(table), len(table))

    def extrapolations(self, features: Floats) -> Iterator[str]:
        """Warnings about new rows that lie beyond the data on which a smooth was fitted."""
        for column in sorted({c for smooth in self.layout.smooths for c in smooth.columns}):
            low = self.features[:, column].min()
            high = self.features[:, column].max()
            if count := int(np.sum((features[:, column] < low) | (features[:, column] > high))):
                yield (
                    f"{self.layout.names[column]} is outside the range of the fit, {low:g} to "
                    f"{high:g}, in {count} rows. Its smooth is extrapolated there."
                )

    def _value(self, node: Node, evaluate: Evaluator, *, grouping: bool = False) -> Any:
        """An atom's values. A factor comes back as codes for the levels of the fit."""
        name = deparse(node)
        values = evaluate(node)
        require_finite(name, values)
        key = _role(node, grouping)
        if key not in self._levels:
            discrete = is_factor(values) or is_logical(values)
            if isinstance(node, Name) and node.name in self.coded:
                self._levels[key] = factors.commonest_first(as_factor(values, node))
            elif discrete or (grouping and len(np.unique(values)) <= 2):
                self._levels[key] = self._learn_levels(node, values, evaluate.table)
            else:
                self._levels[key] = None
        levels = self._levels[key]
        if levels is None:
            return values if np.ndim(values) == 2 and not grouping else _numbers(values, node)
        factor = as_factor(values, node)
        position = {level: code for code, level in enumerate(levels.tolist())}
        for level in factor.categories.tolist():
            if level not in position:
                raise OTRError(
                    f"{name} has the level {show(level)}, which the fit never saw. Use "
                    f"one of {', '.join(map(show, levels.tolist()))}."
                )
        codes = np.array([position[level] for level in factor.categories.tolist()])
        return pd.Categorical.from_codes(codes[factor.codes], range(len(levels)))

    def _learn_levels(self, node: Node, values: Any, table: Table) -> pd.Index:
        name = deparse(node)
        factor = as_factor(values, node)
        if isinstance(node, Name) and table.is_text(node.name):
            factors.refuse_numbers_as_text(name, factor)
        elif isinstance(node, Name):
            warn(factors.label_cautions(name, factor))
        factors.refuse_many_levels(name, factor)
        warn(factors.spelling_cautions(name, factor) + factors.rarity_cautions(name, factor))
        return factors.commonest_first(factor)

    def _columns(self, table: Table) -> dict[str, Floats]:
        """Every feature by name, in the order of the terms."""
        evaluate = Evaluator(indicators.filled(table, self.fills), self._states)
        plain = self._plain_columns(evaluate)
        self._plain_names = [name for columns in plain.values() for name in columns]
        columns: dict[str, Floats] = {}
        width = len(self._plain_names)
        for product in self.terms.products:
            smooth = self.smooths.get(product[0])
            if smooth is None:
                columns.update(plain[frozenset(product)])
                continue
            names = list(map(deparse, smooth.variables))
            for name, variable in zip(names, smooth.variables, strict=True):
                columns[name] = evaluate.numbers(variable)
                require_finite(name, columns[name])
            if smooth not in self._sizes:
                self._sizes[smooth] = tuple(map(_basis_size, smooth.sizes, map(columns.get, names)))
            by: Any = smooth.by and self._value(smooth.by, evaluate, grouping=True)
            width += math.prod(self._sizes[smooth]) * max(len(self.by_names(smooth)), 1)
            limits.check_design_size(self.terms.source, len(table), width)
            for code, name in enumerate(self.by_names(smooth)):
                columns[name] = by.codes == code if is_factor(by) else by
        return columns

    def _plain_columns(self, evaluate: Evaluator) -> dict[frozenset[str], dict[str, Floats]]:
        """The columns of each unpenalised term. formulaic codes factors and interactions."""
        values: dict[str, Any] = {}
        width = 0
        rows = len(evaluate.table)
        for product in self._plain:
            for key in product:
                if key not in values:
                    values[key] = self._value(self.terms.atoms[key], evaluate)
            width += math.prod(_span(values[key]) for key in product)
            limits.check_design_size(self.terms.source, rows, width)
        if all(len(p) == 1 and _is_vector(values[p[0]]) for p in self._plain):
            return {frozenset(p): {self._label(p[0]): values[p[0]]} for p in self._plain}
        matrix = _formula(self.terms.intercept, self._plain).get_model_matrix(
            pd.DataFrame({k: v for k, v in values.items() if np.ndim(v) == 1}, index=range(rows)),
            context={key: value for key, value in values.items() if np.ndim(value) == 2},
            output="numpy",
            na_action="ignore",
        )
        names = matrix.model_spec.column_names
        array = np.asarray(matrix, dtype=float)
        require_finite(self.terms.source, array)
        return {
            frozenset(f.expr for f in term.factors): {
                self._label(names[i]): array[:, i] for i in at
            }
            for term, at in matrix.model_spec.term_indices.items()
            if str(term) != "1"
        }

    def _label(self, column: str) -> str:
        """A formulaic column name, with the user's words back in place of the placeholders."""

        names = []
        parts = []
        for key, code in re.findall(r"(v\d+)(?:\[(?:T\.)?(\d+)\])?", column):
            atom = self.terms.atoms[key]
            name = deparse(atom)
            levels = self._levels[deparse(atom)]
            level = None if levels is None else builtin(levels[int(code)])
            names.append(f"{name}[{code if level is None else _level(level)}]" if code else name)
            if level is not None or not code:
                parts.append((atom, level))
        if len(parts) == len(names):
            self.parts[":".join(names)] = parts
        return ":".join(names)

    def by_names(self, smooth: SmoothCall) -> list[str]:
        if smooth.by is None:
            return []
        name = deparse(smooth.by)
        levels = self._levels[_role(smooth.by, True)]
        return [name] if levels is None else [f"{name}[{_level(level)}]" for level in levels]

    def _layout(self, names: list[str]) -> Layout:
        smooths = []
        for call in self.smooths.values():
            columns = [names.index(deparse(variable)) for variable in call.variables]
            by = [names.index(name) for name in self.by_names(call)]
            smooths.append(Smooth(tuple(columns), self._sizes[call], tuple(by)))
        plain = tuple(names.index(name) for name in self._plain_names)
        return Layout(tuple(names), self.terms.intercept, plain, tuple(dict.fromkeys(smooths)))


def _basis_size(asked: int, values: Any) -> int:
    """No more than the variable has distinct values. The first rows usually settle that."""
    if len(pd.unique(values[:1000])) >= asked:
        return asked
    return max(2, min(asked, len(pd.unique(values))))


def _role(node: Node, grouping: bool) -> str:
    """A 0/1 column is a number as a term and a factor after by=, so the two are kept apart."""
    return ("by=" if grouping else "") + deparse(node)


def _level(level: Any) -> str:
    """A level inside a column's name, which is the same whatever the caller's language."""
    return str(level) if isinstance(level, bool | np.bool_) else show(level)


def _is_vector(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.ndim == 1


def _numbers(values: Any, node: Node) -> Floats:
    if is_factor(values) or np.ndim(values) > 1:
        raise OTRError(f"{deparse(node)} must be one column of numbers here. Use a simpler term.")
    return np.asarray(values, dtype=float)


def _span(values: Any) -> int:
    if is_factor(values):
        return len(values.categories)
    return 1 if values.ndim == 1 else values.shape[1]


def _stack(columns: dict[str, Floats], rows: int) -> Floats:
    return np.column_stack([np.empty((rows, 0)), *columns.values()])
