"""Read a user's data as three kinds of column: numbers, truth values and factors."""

from __future__ import annotations

import sys
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from otrinfer import spelling
from otrinfer.arrays import Flags, Rows
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.absences import why_absent
from otrinfer.formulas.tidying import tidy

# R stores an integer NA as the smallest 32-bit integer, and its bridges pass that on as a number.
R_INTEGER_NA = -(2**31)
VALUE_LABELS = "otrinfer value labels"

_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


@dataclass(frozen=True)
class Unusable:
    """Stands in each row of a column from R that cannot be passed, so that using it is refused."""

    r_class: str

    def __repr__(self) -> str:
        return f"an R {self.r_class}"


def is_factor(values: Any) -> bool:
    return isinstance(values, pd.Categorical)


def is_logical(values: Any) -> bool:
    return isinstance(values, pd.arrays.BooleanArray)


def _typed(name: str, column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        if types.infer_dtype(column.cat.categories) == "bytes":
            raise _untyped(name, column, "bytes")
        return column.array.remove_unused_categories()
    if column.dtype == object:
        column = column.where(column.notna(), None)
    kind = "floating" if column.dtype.kind in "fiu" else types.infer_dtype(column, skipna=True)
    if kind == "boolean":
        return pd.array(column, dtype="boolean")
    if kind in _NUMERIC:
        values = column.to_numpy(dtype=float, na_value=np.nan)
        return np.where(values == R_INTEGER_NA, np.nan, values)
    if kind == "string":
        return pd.Categorical(column.to_numpy(dtype=object, na_value=None))
    raise _untyped(name, column, kind)


def _untyped(name: str, column: pd.Series, kind: str) -> OTRError:
    present = column.dropna()
    first = present.iloc[0] if len(present) else None
    if kind == "bytes":
        return OTRError(
            f"{name} holds bytes that are not UTF-8, such as {first!r}. Decode them with "
            ".str.decode(), or read the file with encoding=."
        )
    if kind.startswith("timedelta"):
        how = spelling.either(".dt.total_seconds() / 86400", 'as.numeric(x, units = "days")')
        return OTRError(
            f"{name} holds durations. Turn that column of the data into days first, with {how}."
        )
    if kind.startswith(("date", "time", "period")):
        days = spelling.either("(x - x.min()).dt.days", 'as.numeric(x - min(x), units = "days")')
        return OTRError(
            f"{name} holds dates or times, which a formula cannot convert. Add a numeric column to "
            f"the data, such as the days since the trial opened: {days}."
        )
    if isinstance(first, Unusable):
        return OTRError(
            f"{name} is an R {first.r_class}. Split or convert it into plain columns, each of "
            "numbers, text or a factor."
        )
    examples = {type(value).__name__: value for value in present[::-1]}
    shown = ", ".join(f"{value!r} ({label})" for label, value in list(examples.items())[:3])
    return OTRError(
        f"{name} is neither all numbers nor all text: it holds {shown}. Convert it with "
        f"{spelling.name('pd.to_numeric')}, or with {spelling.name('.astype(str)')} if it is a "
        "factor."
    )


class Table:
    """Typed columns of a frame, each read when it is first asked for.

    Numbers are float arrays, truth values are pandas boolean arrays, and text is categorical.
    `as_given` has the same rows with the user's own spelling, where that was tidied. Where
    imputations are stacked, each person has several `copies`.
    """

    copies = 1

    def __init__(self, frame: pd.DataFrame, name: str = "data") -> None:
        self.frame = frame
        self.name = name
        self.as_given = frame
        self._names = frame.columns.tolist()
        self.filled: dict[str, Flags] = {}
        self._columns: dict[str, Any] = {}
        self._notes: dict[str, list[str]] = {}

    @classmethod
    def tidied(cls, given: pd.DataFrame, name: str = "data") -> Table:
        """With plain names and labels. A change is noted once, when its column is first read."""
        frame, notes = tidy(given)
        table = cls(frame, name)
        if any(notes.values()):
            table.as_given = given
            table._notes = notes
        return table

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, column: str) -> Any:
        if column not in self._columns:
            self.require(column)
            self._columns[column] = _typed(column, self.frame[column])
            warn(self._notes.pop(column, []))
        return self._columns[column]

    def require(self, column: str) -> None:
        """Refuse a name that is not that of exactly one column."""
        if self._names.count(column) == 1:
            return
        spellings = self.given_names([column])
        if not spellings:
            cause = why_absent(self.frame, column)
            raise OTRError(f"{self.name} has no column {column!r}. {cause}")
        apart = f" ({spelling.listed(spellings)})" if len(set(spellings)) > 1 else ""
        raise OTRError(
            f"{self.name} has several columns named {column}{apart}. Rename or drop one."
        )

    def given_names(self, columns: Collection[str]) -> list[str]:
        """These columns' names as the user's frame spells them."""
        pairs = zip(self._names, self.as_given.columns.tolist(), strict=True)
        return [given for name, given in pairs if name in columns]

    def missing(self, column: str) -> Flags:
        return np.asarray(pd.isna(self[column]))

    def is_text(self, column: str) -> bool:
        """Whether the column is plain text, which nobody has declared to be a factor."""
        return is_factor(self[column]) and self.frame[column].dtype != "category"

    def value_labels(self, column: str) -> dict[str, Any]:
        """The code of each label, for a column that came from R with haven's labels."""
        codes = self.frame.attrs.get(VALUE_LABELS, {}).get(column, {})
        return {spelling.plain(label): code for label, code in codes.items()}

    def bridge_cautions(self) -> list[str]:
        """reticulate's own conversion turns a logical NA into True, and leaves no trace of it."""
        if "rpytools" not in sys.modules:
            return []
        return [
            f"{column} is logical, and reticulate passes a logical NA as True. If it came from R "
            "and can have NA, convert it with as.integer(), or use the R package otrinfer."
            for column in self._columns
            if self.frame[column].dtype == bool
        ]

    def take(self, rows: Rows) -> Table:
        if isinstance(rows, slice):
            return self
        table = Table(self.frame.iloc[rows], self.name)
        table._notes = self._notes
        if self.as_given is not self.frame:
            table.as_given = self.as_given.iloc[rows]
        return table

    def with_column(self, column: str, values: Any, filled: Flags | None = None) -> Table:
        """The same table with other values, already typed, in one column.

        `filled` marks values that stand in gaps, which is.na() goes on seeing.
        """
        table = Table(self.frame, self.name)
        table.as_given = self.as_given
        table._notes = self._notes
        table._columns = {**self._columns, column: values}
        table.filled = self.filled | ({} if filled is None else {column: filled})
        return table
