"""Say why a frame lacks a column: its case, its spelling, or the way that the file was read."""

import difflib
import re

import numpy as np
import pandas as pd

from otrinfer.spelling import either, plain

_CONSTANTS = {
    "T": "Write TRUE.",
    "F": "Write FALSE.",
    "NA": "A formula cannot make a value missing: recode the column in the data.",
    "pi": "Write the number itself.",
    "Inf": "Write a large number.",
}
_SEPARATORS = {";": '";"', "\t": r'"\t"', ",": '","', "|": '"|"'}
# A header is looked for in this many rows.
_FIRST_ROWS = 20


def _fields(line: str, separator: str) -> list[str]:
    return [plain(field).strip("\"'") for field in line.split(separator)]


def _separator_in(line: str, column: str) -> str | None:
    """The separator at which a line of text splits into fields, one of which is the column."""
    for separator in _SEPARATORS:
        if separator in line and column in _fields(line, separator):
            return separator
    return None


def _wrong_separator(frame: pd.DataFrame, column: str) -> str | None:
    """A file that is split in the wrong places has all its names in one."""
    if len(frame.columns) > 1:
        return None
    header = str(frame.columns[0])
    first_value = str(frame.iloc[0, 0])
    separator = _separator_in(header, column)
    # R's readers put a full stop in the place of each separator in the header.
    if separator is None and re.search(rf"(^|[. ]){re.escape(column)}([. ]|$)", header):
        separator = next((each for each in (*_SEPARATORS, " ") if each in first_value), None)
    if separator is None:
        return None
    written = _SEPARATORS.get(separator) or either(r'r"\s+"', '""')
    return (
        f"Its one column is named {header[:60]!r}, so the file was read with the wrong separator. "
        f"Read it with {either('sep=', 'sep = ')}{written}."
    )


def _title_above(frame: pd.DataFrame, column: str) -> str | None:
    """Below a title, the header becomes a row. A short title also sends fields to the index."""
    top = frame.iloc[:_FIRST_ROWS]
    labels = top.index.to_frame().to_numpy(dtype=object)
    rows = np.hstack([labels, top.to_numpy(dtype=object)])
    texts = [[plain(cell) for cell in row if isinstance(cell, str)] for row in rows]
    found = [
        at
        for at, row in enumerate(texts)
        if column in row or any(_separator_in(cell, column) for cell in row)
    ]
    # A label that happens to be the name of the column would recur, or stand beside numbers.
    if len(found) != 1 or len(texts[found[0]]) < len(frame.columns) / 2:
        return None
    lines = found[0] + 1
    if all(re.fullmatch(r"V?\d+", name) for name in frame.columns):
        argument = either(f"header={lines - 1}", f"header = TRUE and skip = {lines - 1}")
        return f"That name is in row {lines}, so the header was read as data. Read with {argument}."
    return (
        f"That name is in row {lines}, so the file has a title above its header. Read it with "
        f"{either('skiprows=', 'skip = ')}{lines}, and more for any blank lines above the header."
    )


def _other_case(frame: pd.DataFrame, column: str) -> str | None:
    for name in frame.columns:
        if name.casefold() == column.casefold():
            return f"Its nearest name, {name!r}, differs only in case. Write it in that way."
    return None


def _nearest(frame: pd.DataFrame, column: str) -> str:
    names = list(frame.columns)
    folded = {name.casefold(): name for name in names}
    near = [folded[name] for name in difflib.get_close_matches(column.casefold(), folded)]
    hint = "The nearest names are" if near else "Its columns begin with"
    return (
        f"{hint} {', '.join(map(repr, near or names[:8]))}. Correct the name, or add the column. "
        "A constant is written as its value, since no variable outside the data is read."
    )


def why_absent(frame: pd.DataFrame, column: str) -> str:
    """The likeliest cause, and its remedy."""
    return (
        _CONSTANTS.get(column)
        or _other_case(frame, column)
        or _wrong_separator(frame, column)
        or _title_above(frame, column)
        or _nearest(frame, column)
    )
