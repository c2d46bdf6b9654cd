"""How a column was coded in a fit, and the check that new rows are coded alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.factors import as_text
from otrinfer.formulas.table import Table, is_factor, is_logical
from otrinfer.formulas.tidying import plain_label
from otrinfer.spelling import listed, show

# Whole numbers with up to this many values are taken for codes.
_MOST_CODES = 6


def _numbers(values: Any) -> Floats:
    """The values that are not missing, with truth values as 0 and 1."""
    if is_logical(values):
        values = values.to_numpy(dtype=float, na_value=np.nan)
    return values[~np.isnan(values)]


def codes_of(values: Any) -> tuple[float, ...]:
    """The few whole numbers that a column takes, or nothing if it is a measurement."""
    numbers = _numbers(values)
    if len(pd.unique(numbers[:1000])) > _MOST_CODES:
        return ()
    distinct = np.sort(pd.unique(numbers))
    are_codes = 2 <= len(distinct) <= _MOST_CODES and (distinct == np.round(distinct)).all()
    return tuple(distinct.tolist()) if are_codes else ()


@dataclass(frozen=True)
class Coding:
    """A factor's `levels`, or the `codes` of a column of numbers. It holds no row's value.

    With `only_codes`, the numbers stand for groups, and no other number has a meaning.
    """

    column: str
    levels: tuple[Any, ...] | None = None
    codes: tuple[float, ...] = ()
    only_codes: bool = False

    @classmethod
    def of(cls, table: Table, column: str, only_codes: bool = False) -> Coding:
        values = table[column]
        if is_factor(values):
            return cls(column, levels=tuple(values.categories.tolist()))
        if only_codes:
            return cls(column, codes=tuple(np.unique(_numbers(values)).tolist()), only_codes=True)
        return cls(column, codes=codes_of(values))

    def conform(self, table: Table) -> Table:
        """The new rows, with this column typed as it was in the fit."""
        values = table[self.column]
        if self.levels is not None:
            return table.with_column(self.column, self._with_levels(values, table.name))
        if is_factor(values):
            raise OTRError(
                f"{self.column} is text or a factor in {table.name}, but was not in the fit. "
                "Convert it to the type that it had there."
            )
        self._check_codes(_numbers(values), table.name)
        return table

    def _unseen(self, level: Any, known: Any, source: str) -> OTRError:
        return OTRError(
            f"{self.column} has the level {show(level)} in {source}, which the fit never saw. Use "
            f"one of {listed(known)}."
        )

    def _with_levels(self, values: Any, source: str) -> pd.Categorical:
        known = pd.Index(self.levels)
        factor = pd.Categorical(values)
        # R's levels are text, so there 1 and "1" have to find each other.
        places = {as_text(level): at for at, level in enumerate(known)}
        places |= {plain_label(level): at for at, level in enumerate(known)}
        found = []
        for level in factor.categories.tolist():
            found.append(places.get(plain_label(level), places.get(as_text(level))))
            if found[-1] is None:
                raise self._unseen(level, known, source)
        codes = np.array([*found, -1])[factor.codes]
        return pd.Categorical.from_codes(codes, known)

    def _check_codes(self, numbers: Floats, source: str) -> None:
        """Of two codes, any other value is strange. Among more, one that lies between is not."""
        if not self.codes:
            return
        if len(self.codes) == 2 or self.only_codes:
            strange = ~np.isin(numbers, self.codes)
        else:
            strange = (numbers < self.codes[0]) | (numbers > self.codes[-1])
        if strange.any() and self.only_codes:
            raise self._unseen(numbers[strange][0], self.codes, source)
        if strange.any():
            text = (
                f"{self.column} took only the values {listed(self.codes)} in the fit, and is "
                f"{show(numbers[strange][0])} in {source}. If its coding has changed, the answer "
                "is wrong for every row: recode it as it was."
            )
            warn([text])
