"""Keep rows that lack a covariate: fill each gap, and let the model see where it was."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.errors import OTRError
from otrinfer.formulas import limits
from otrinfer.formulas.factors import GAP
from otrinfer.formulas.syntax import Call, Name, Node, children, columns_needed, deparse
from otrinfer.formulas.table import Table, is_factor, is_logical
from otrinfer.formulas.terms import Terms, is_smooth


def _parts(atom: Node) -> list[Node]:
    """A smooth multiplies its variables and its by=, as an interaction does."""
    return [part for part in children(atom) if columns_needed(part)] if is_smooth(atom) else [atom]


def _fill(column: str, terms: Terms, table: Table) -> Any:
    """A new level for a factor that stands alone, a mean for a number, or else the commonest."""
    values = table[column]
    gaps = table.missing(column)
    if gaps.all():
        raise OTRError(f"{column} is missing in every row. Leave it out of {terms.source}.")
    readers = [
        p for atom in terms.atoms.values() for p in _parts(atom) if column in columns_needed(p)
    ]
    if is_factor(values) and GAP not in values.categories and set(readers) == {Name(column)}:
        return GAP
    codes, seen = pd.factorize(values[~gaps])
    if isinstance(values, np.ndarray) and len(seen) > 2:
        return float(values[~gaps].mean())
    return seen[np.bincount(codes).argmax()]


def learn_fills(terms: Terms, table: Table) -> dict[str, Any]:
    return {c: _fill(c, terms, table) for c in terms.needed if table.missing(c).any()}


def gains_level(fill: Any, values: Any) -> bool:
    return is_factor(values) and fill == GAP and GAP not in values.categories


def filled(table: Table, fills: dict[str, Any]) -> Table:
    for column, fill in fills.items():
        values = table[column]
        gaps = table.missing(column)
        if is_logical(values) and isinstance(fill, float):
            # In R, a column of nothing but NA is logical.
            values = values.to_numpy(dtype=float, na_value=np.nan)
        values = values.add_categories(GAP) if gains_level(fill, values) else values.copy()
        values[gaps] = fill
        table = table.with_column(column, values, gaps)
    return table


def with_indicators(terms: Terms, columns: list[str]) -> Terms:
    """Repeat each term that reads one of the columns, with is.na() of it in its place."""
    atoms = dict(terms.atoms)
    products = {frozenset(p): p for p in terms.products}
    keys = {deparse(atom): key for key, atom in atoms.items()}
    spare = itertools.count(10**6)

    def key_of(atom: Node) -> str:
        key = keys.setdefault(deparse(atom), f"v{next(spare)}")
        atoms[key] = atom
        return key

    for product in terms.products:
        parts = [part for key in product for part in _parts(terms.atoms[key])]
        ways = [
            [part, *(Call("is.na", (Name(c),)) for c in columns_needed(part) if c in columns)]
            for part in parts
        ]
        for way in itertools.islice(itertools.product(*ways), 1, None):
            own = tuple(dict.fromkeys(map(key_of, way)))
            products.setdefault(frozenset(own), own)
            limits.check_design_size(terms.source, 1, len(products))
    return replace(terms, atoms=atoms, products=tuple(sorted(products.values(), key=len)))
