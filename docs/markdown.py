"""Write the generated parts of the Markdown pages."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parent

_PART = re.compile(r"<!-- begin (.+?) -->\n.*?<!-- end -->", re.DOTALL)


def table(frame: pd.DataFrame) -> str:
    """A pipe table of the frame's columns. A missing value leaves its cell empty."""
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = [list(frame.columns), ["---"] * frame.shape[1], *cells]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |" for row in rows
    )


def labelled_table(frame: pd.DataFrame) -> str:
    """The same, with the index in front unless it only counts the rows."""
    if isinstance(frame.index, pd.RangeIndex) and frame.index.name is None:
        return table(frame)
    return table(frame.reset_index(names=[name or "" for name in frame.index.names]))


def filled(page: Path, parts: Mapping[str, str]) -> str:
    """The page, with each part between its `<!-- begin name -->` and `<!-- end -->`."""
    text = page.read_text(encoding="utf-8")
    if unplaced := parts.keys() - set(_PART.findall(text)):
        raise LookupError(f"{page} has no place for {sorted(unplaced)}.")

    def place(match: re.Match[str]) -> str:
        if match[1] not in parts:
            return match[0]
        return f"<!-- begin {match[1]} -->\n{parts[match[1]]}\n<!-- end -->"

    return _PART.sub(place, text)


def fill(page: Path, parts: Mapping[str, str]) -> None:
    page.write_text(filled(page, parts), encoding="utf-8")


def examples(language: str) -> dict[str, str]:
    """The code of each page of the manual, but for the API page and the commands that install."""
    found = {}
    for page in sorted(DOCS.glob("*.md")):
        blocks = re.findall(f"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
        code = [block for block in blocks if "install.packages" not in block]
        if code and page.name != "api.md":
            found[page.name] = "\n".join(code)
    return found
