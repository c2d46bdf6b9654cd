"""A saved rule's text: laid out for a reader, sealed with a checksum, and checked when read."""

import hashlib
import json
import math
import re
import struct
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from otrinfer.errors import OTRError

# The newest format that can be read. A rule is written in format 1 unless it shares a budget among
# tied people, which earlier releases would get wrong.
FORMAT = 2
KIND_OF_FILE = "otrinfer rule"
MOST_BYTES = 2_000_000
MOST_NESTING = 64
# A part that is no longer than this is written on one line.
_LINE = 320
_PACKAGE = Path(__file__).parents[2]
# A wheel carries the schema inside the package, and a checkout has it in the R package.
_SCHEMA = (_PACKAGE / "rule.schema.json", _PACKAGE.parent / "r_bridge/inst/rule.schema.json")


def damaged(cause: str) -> OTRError:
    return OTRError(f"The saved rule is damaged: {cause}. Get a fresh copy, or save it again.")


def _pieces(value: Any) -> Iterator[bytes]:
    """The values alone, so that line endings, spacing and the order of keys do not count."""
    if isinstance(value, dict):
        yield b"{"
        for key in sorted(value):
            yield from _pieces(key)
            yield from _pieces(value[key])
        yield b"}"
    elif isinstance(value, list):
        yield b"["
        for item in value:
            yield from _pieces(item)
        yield b"]"
    elif isinstance(value, str):
        yield b"s" + value.encode() + b"\0"
    elif value is None or isinstance(value, bool):
        yield {None: b"0", True: b"T", False: b"F"}[value]
    elif math.isfinite(value):
        yield b"n" + struct.pack("<d", value + 0.0)
    else:
        raise ValueError("A number is not finite.")


def checksum(document: dict[str, Any]) -> str:
    """It tells of damage, and is no signature. MD5 is the digest that every R has."""
    content = {key: value for key, value in document.items() if key != "checksum"}
    return hashlib.md5(b"".join(_pieces(content)), usedforsecurity=False).hexdigest()


def _laid_out(value: Any, indent: str = "") -> str:
    line = json.dumps(value, ensure_ascii=False, allow_nan=False)
    if len(line) <= _LINE or not isinstance(value, dict | list):
        return line
    inner = indent + " "
    if isinstance(value, list):
        lines = [inner + _laid_out(item, inner) for item in value]
    else:
        lines = [f'{inner}"{key}": {_laid_out(item, inner)}' for key, item in value.items()]
    return line[0] + "\n" + ",\n".join(lines) + "\n" + indent + line[-1]


def _nesting(text: str) -> int:
    outside_strings = re.sub(r'"[^"]*"', "", re.sub(r"\\.", "", text))
    letters = np.frombuffer(outside_strings.encode(), np.uint8)
    steps = np.isin(letters, list(b"[{")).astype(int) - np.isin(letters, list(b"]}"))
    return int(steps.cumsum().max(initial=0))


def as_text(document: dict[str, Any]) -> str:
    """Nothing is written that could not be read back."""
    content = {"file": KIND_OF_FILE, "format": 1} | document
    try:
        content = json.loads(json.dumps(content))
        text = _laid_out(content | {"checksum": checksum(content)}) + "\n"
    except ValueError as error:
        raise OTRError(
            "The rule has an infinite number or a broken character, which a file cannot hold. "
            "Correct the label or the formula."
        ) from error
    if len(text.encode()) > MOST_BYTES or _nesting(text) > MOST_NESTING:
        raise OTRError(
            f"The rule's file would pass the limit of {MOST_BYTES:,} bytes or {MOST_NESTING} "
            "levels. Give its formula fewer or simpler terms."
        )
    return text


@cache
def _validator() -> Any:
    from jsonschema import Draft7Validator

    path = next(path for path in _SCHEMA if path.exists())
    return Draft7Validator(json.loads(path.read_text(encoding="utf-8")))


def _parsed(content: bytes) -> Any:
    if len(content) > MOST_BYTES:
        raise OTRError(
            f"The file is too large for a saved rule, whose limit is {MOST_BYTES:,} bytes. Check "
            "that it is the right one."
        )
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise damaged("it is not text in UTF-8") from None
    if _nesting(text) > MOST_NESTING:
        raise damaged(f"it is nested more than {MOST_NESTING} deep")
    try:
        return json.loads(text)
    except ValueError:
        raise damaged("it is not complete JSON") from None


def read_document(content: bytes) -> dict[str, Any]:
    document = _parsed(content)
    if not isinstance(document, dict) or document.get("file") != KIND_OF_FILE:
        raise OTRError(
            "The file is not a rule that otrinfer saved. Check that it is the right one."
        )
    if isinstance(number := document.get("format"), int | float) and number > FORMAT:
        raise OTRError(
            "The rule was saved by a later release of otrinfer, in a newer format than "
            f"{FORMAT}. Upgrade otrinfer."
        )
    try:
        is_whole = document.get("checksum") == checksum(document)
    except (ValueError, OverflowError):
        is_whole = False
    if not is_whole:
        raise damaged("it has changed since it was saved, as its checksum shows")
    if fault := next(_validator().iter_errors(document), None):
        raise damaged(f"{fault.json_path} is not as its format has it")
    return document
