"""Undo what files do to text: padding, two Unicode forms of one letter, bytes, and empty rows."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from otrinfer.arrays import Flags
from otrinfer.spelling import plain, show


class Tidied(NamedTuple):
    """A frame with plain names and labels. `notes` says, by column, what was changed."""

    frame: pd.DataFrame
    notes: dict[str, list[str]]


def plain_label(label: Any) -> Any:
    """Text, or bytes that are UTF-8, as plain text. Anything else stays as it is."""
    if isinstance(label, bytes):
        try:
            label = label.decode("utf-8")
        except UnicodeDecodeError:
            return label
    return plain(label) if isinstance(label, str) else label


def _flaw(given: str | bytes) -> str:
    if isinstance(given, bytes):
        return "as UTF-8 bytes"
    if given.strip() == plain(given):
        return "with spaces around"
    return "in another Unicode form"


def _as_factor(column: pd.Series) -> pd.Categorical | None:
    """The column's labels and codes, or None where it holds no text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    kind = types.infer_dtype(column.dropna() if column.dtype == object else column)
    if kind not in ("string", "bytes"):
        return None
    codes, labels = pd.factorize(column.to_numpy(dtype=object))
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))


def _mended(given: list[Any]) -> list[Any]:
    """A blank, and a label that would still be a slip for another, stay as they were typed.

    Those get a warning or a refusal of their own, which must show what to look for in the data.
    """
    labels = [plain_label(label) for label in given]
    if labels == given:
        return given
    copies = Counter(labels)
    spellings = Counter(str(label).casefold() for label in copies)

    def stays(old: Any, new: Any) -> bool:
        is_slip = copies[new] == 1 and spellings[str(new).casefold()] > 1
        return isinstance(old, str) and (new == "" or is_slip)

    return [old if stays(old, new) else new for old, new in zip(given, labels, strict=True)]


def _tidy_labels(name: str, column: pd.Series) -> tuple[Any, str] | None:
    """The column with plain labels, and a note, unless it needs no change."""
    factor = _as_factor(column)
    if factor is None:
        return None
    given = factor.categories.tolist()
    labels = _mended(given)
    changed = [old for old, new in zip(given, labels, strict=True) if old != new]
    in_another_encoding = any(isinstance(label, bytes) for label in labels)
    if not changed or in_another_encoding:
        return None
    note = (
        f"{name} has labels {_flaw(changed[0])}, such as {show(changed[0])}, which is read as "
        f"{show(plain_label(changed[0]))}."
    )
    new_codes, levels = pd.factorize(np.array(labels, dtype=object))
    codes = np.append(new_codes, -1)[factor.codes]
    merged = pd.Categorical.from_codes(codes, levels.tolist(), ordered=factor.ordered)
    is_declared = isinstance(column.dtype, pd.CategoricalDtype)
    return (merged if is_declared else np.asarray(merged, dtype=object)), note


def tidy(given: pd.DataFrame) -> Tidied:
    """A frame that needs no change comes back as it is."""
    names = given.columns.tolist()
    notes: dict[str, list[str]] = {plain(name): [] for name in names}
    mended = {}
    for at, (old, dtype) in enumerate(zip(names, given.dtypes.tolist(), strict=True)):
        name = plain(old)
        if old != name:
            notes[name].append(f"The name {old!r}, written {_flaw(old)}, is read as {name!r}.")
        if dtype.kind in "OSU" and (found := _tidy_labels(name, given.iloc[:, at])):
            mended[at], note = found
            notes[name].append(note)
    if not any(notes.values()):
        return Tidied(given, notes)
    frame = given.copy(deep=False)
    frame.columns = [plain(name) for name in names]
    for at, values in mended.items():
        frame.isetitem(at, values)
    return Tidied(frame, notes)


def empty_rows(frame: pd.DataFrame) -> Flags:
    """The rows that have no value and no text in any column, as at the foot of a spreadsheet."""
    empty = np.ones(len(frame), dtype=bool)
    for _, column in frame.items():
        values = column.to_numpy()[empty]
        is_blank = pd.isna(values)
        if values.dtype == object:
            is_blank |= np.array([isinstance(x, str) and not x.strip() for x in values])
        empty[empty] = is_blank
        if not empty.any():
            break
    return empty
