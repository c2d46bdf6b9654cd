"""Write a document in the format that its name asks for. A failure leaves all as it was."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from otrinfer.errors import OTRError
from otrinfer.paths import as_path, write_whole
from otrinfer.results.manuscript.as_html import as_html
from otrinfer.results.manuscript.as_latex import as_latex
from otrinfer.results.manuscript.as_markdown import as_markdown
from otrinfer.results.manuscript.as_word import as_word, require_docx
from otrinfer.results.manuscript.parts import Part, Picture
from otrinfer.results.manuscript.pictures import require_matplotlib
from otrinfer.spelling import show

_IN_ONE_FILE = {".docx": as_word, ".html": as_html, ".htm": as_html}
_BESIDE_THEIR_FIGURES = {".tex": as_latex, ".md": as_markdown}


def checked_path(given: Any) -> Path:
    """What would stop the writing is refused before the work."""
    path = as_path(given)
    if path.suffix.lower() not in _IN_ONE_FILE | _BESIDE_THEIR_FIGURES:
        raise OTRError(f"path is {show(str(path))}. End it in .docx, .html, .tex or .md.")
    if not path.parent.is_dir():
        raise OTRError(f"There is no folder {show(str(path.parent))}. Make it, or name another.")
    require_matplotlib()
    if path.suffix.lower() == ".docx":
        require_docx()
    return path


def write_document(path: Path, parts: Sequence[Part]) -> None:
    """A figure's file is named by its content, so it never replaces that of an earlier document."""
    if whole := _IN_ONE_FILE.get(path.suffix.lower()):
        write_whole(path, whole(parts))
        return
    stem = "-".join(re.findall("[A-Za-z0-9]+", path.stem))[:60] or "figure"
    figures: dict[Path, bytes] = {}

    def file_of(picture: Picture) -> str:
        name = f"{stem}-{len(figures) + 1}-{hashlib.sha256(picture.png).hexdigest()[:8]}.png"
        figures[path.parent / name] = picture.png
        return name

    content = _BESIDE_THEIR_FIGURES[path.suffix.lower()](parts, file_of)
    new = [file for file in figures if not file.exists()]
    try:
        for file, png in (figures | {path: content}).items():
            write_whole(file, png)
    except BaseException:
        for file in new:
            with suppress(OSError):
                file.unlink()
        raise
