"""Markdown with pipe tables, as GitHub and pandoc read it."""

import re
from collections.abc import Callable, Sequence

from otrinfer.results.manuscript.parts import Caption, Heading, Lines, Note, Part, Picture, writable
from otrinfer.results.printing import Facts, Grid

_MARKUP = re.compile(
    r"""[\\`*_{}\[\]>#|$&~^@"]   # marks, wherever they stand
    | <(?!\d)                   # a tag
    | :(?=//|[\w+-]+:) | (?<=www)\.   # a link or an emoji
    | (?<=-)- | (?<=\.)\.       # a dash or dots
    """,
    re.VERBOSE,
)
# The start of a list item or of a definition. Pandoc also numbers with letters and Roman numerals.
_LIST_MARKER = re.compile(
    r"^(\(?(?:\d+|[A-Za-z]|[ivxlcdm]+|[IVXLCDM]+)(?=[.)])|(?=[-+:]))(.)(?=\s|$)"
)


def _text(text: str) -> str:
    escaped = _MARKUP.sub(r"\\\g<0>", writable(text).lstrip(" \t"))
    return _LIST_MARKER.sub(r"\1\\\2", escaped).replace("\n", "<br>")


def _table(table: Grid | Facts) -> str:
    head = table.head if isinstance(table, Grid) else ["", ""]
    others = "---:|" if isinstance(table, Grid) else ":---|"
    first, *rest = ("| " + " | ".join(map(_text, line)) + " |" for line in (head, *table.lines))
    return "\n".join([first, "|:---|" + others * (len(head) - 1), *rest])


def _fenced(text: str) -> str:
    fence = "`" * (1 + max(map(len, re.findall("`+", text + "\n``"))))
    return f"{fence}text\n{writable(text)}\n{fence}"


def _part(part: Part, file_of: Callable[[Picture], str]) -> str:
    match part:
        case Heading(text, level):
            return f"{'#' * level} {_text(text)}"
        case Caption(text):
            return f"**{_text(text)}**"
        case Note(text):
            return _text(text)
        case Lines(text):
            return _fenced(text)
        case Picture():
            return f"![]({file_of(part)})\n\n{_text(part.caption)}"
        case Grid() | Facts():
            return _table(part)
    return _text(part)


def as_markdown(parts: Sequence[Part], file_of: Callable[[Picture], str]) -> bytes:
    return ("\n\n".join(_part(part, file_of) for part in parts) + "\n").encode()
