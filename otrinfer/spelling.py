"""Spell names, values and remedies as the caller's language does.

A message asks for each such part while it is being written, so a user's own text is never edited.
"""

import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date, timedelta
from typing import Any

import numpy as np

# The most characters of one value that a message shows.
_LONGEST = 200

_from_r: ContextVar[bool] = ContextVar("from_r", default=False)

R_NAMES = {
    "Smoothing": "smoothing",
    "Subagging": "subagging",
    "SampleSplit": "sample_split",
    "PlugIn": "plug_in",
    "Online": "online",
    "GAM": "gam_learner",
    "Stage": "stage",
    "True": "TRUE",
    "False": "FALSE",
    "None": "NULL",
    "dict": "named list",
    "pd.to_numeric": "as.numeric()",
    ".astype(str)": "as.character()",
}


def in_r() -> bool:
    return _from_r.get()


@contextmanager
def for_r(chosen: bool = True) -> Iterator[None]:
    """Write the messages of this block for R. Other threads are not affected."""
    token = _from_r.set(chosen)
    try:
        yield
    finally:
        _from_r.reset(token)


def either(python: str, r: str) -> str:
    return r if in_r() else python


def name(python: str) -> str:
    """One of `R_NAMES`."""
    return either(python, R_NAMES[python])


def call(python: str, inside: str = "") -> str:
    return f"{name(python)}({inside})"


def plain(text: str) -> str:
    """A name or a label as it is read: in one Unicode form, with no spaces or marks around it."""
    return unicodedata.normalize("NFC", text).replace("\ufeff", "").strip()


def show(value: Any) -> str:
    """A value as a user would type it: 1 and not 1.0, and text in quotes.

    A large thing is described and not shown, since it may hold people's data.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool):
        return name(repr(value))
    if getattr(value, "ndim", 0) or (isinstance(value, list | tuple) and len(value) > 8):
        return f"{either('an array', 'a vector')} of {len(value):,} values"
    if isinstance(value, int) and value.bit_length() > 128:
        return "so large a number"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, timedelta | date):
        return "a date" if isinstance(value, date) else "a duration"
    if isinstance(value, Mapping):
        return f"a {name('dict')}"
    if isinstance(value, list | tuple):
        return either(f"[{listed(value)}]", f"list({listed(value)})")
    text = repr(value)
    if isinstance(value, str):
        return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."
    is_brief = len(text) <= _LONGEST and "\n" not in text
    return text if is_brief else f"an object of class {type(value).__name__}"


def listed(values: Any) -> str:
    return ", ".join(map(show, values))


def typed(label: Any) -> str:
    """A label inside a sentence or a name, where text needs no quotes."""
    return label if isinstance(label, str) else show(label) if np.isscalar(label) else str(label)


def keyword(argument: str, value: Any) -> str:
    """Return an argument and its value as the user would type them, such as maximize=False."""
    return f"{argument}{either('=', ' = ')}{show(value)}"
