"""The parts of a document, which every format lays out. All their text is plain."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from otrinfer.results.printing import Facts, Grid

# No format can hold these, and XML forbids most.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class Heading(NamedTuple):
    """The title has the level 1."""

    text: str
    level: int = 2


class Caption(NamedTuple):
    """It goes above a table."""

    text: str


class Note(NamedTuple):
    """Small print, under a table."""

    text: str


class Lines(NamedTuple):
    """Text whose line breaks and indents matter."""

    text: str


class Picture(NamedTuple):
    caption: str
    png: bytes
    inches: float


Part = str | Heading | Caption | Note | Lines | Picture | Grid | Facts


def writable(text: str) -> str:
    """With each control character spelt out, as Python would."""
    return _UNWRITABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def numbered(parts: Sequence[Part]) -> list[Part]:
    tables = 0
    pictures = 0
    found: list[Part] = []
    for part in parts:
        if isinstance(part, Caption):
            tables += 1
            part = Caption(f"Table {tables}. {part.text}")
        if isinstance(part, Picture):
            pictures += 1
            part = part._replace(caption=f"Figure {pictures}. {part.caption}")
        found.append(part)
    return found
