"""Lay out text and tables for a terminal and for a notebook. A user's text stays text in both."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import pandas as pd

WIDTH = 79
_LEAST_LABEL = 20


class Grid(NamedTuple):
    """Lines of cells under a head. The first cell of each is its label."""

    head: Sequence[str]
    lines: Sequence[Sequence[str]]


class Facts(NamedTuple):
    """Labels, each with some words."""

    lines: Sequence[tuple[str, str]]


Block = str | Grid | Facts


def _wrap(text: str, first: str = "", width: int = WIDTH) -> list[str]:
    indents = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def _grid_text(grid: Grid) -> list[str]:
    every = [grid.head, *grid.lines]
    longest_label, *widths = (max(map(len, column)) for column in zip(*every, strict=True))
    room_for_labels = WIDTH - 2 - sum(width + 2 for width in widths)
    longest_word = max((len(word) for label, *_ in every for word in label.split()), default=0)
    label_width = min(longest_label, max(_LEAST_LABEL, room_for_labels, longest_word))
    lines = []
    for label, *cells in every:
        *above, last = _wrap(label, width=label_width or 1) or [""]
        right = "".join(f"  {cell:>{width}}" for cell, width in zip(cells, widths, strict=True))
        lines += [*(f"  {part}" for part in above), f"  {last:{label_width}}{right}".rstrip()]
    return lines


def as_text(blocks: Sequence[Block]) -> str:
    labels = [label for block in blocks if isinstance(block, Facts) for label, _ in block.lines]
    width = max(map(len, labels), default=0)
    texts = []
    for block in blocks:
        if isinstance(block, Facts):
            lines = [line for x, text in block.lines for line in _wrap(text, f"  {x:{width}}  ")]
        else:
            lines = _grid_text(block) if isinstance(block, Grid) else _wrap(block)
        texts.append("\n".join(lines))
    return "\n\n".join(texts)


def escape(text: str) -> str:
    """A dollar sign in an element of its own cannot pair with another to open mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def _cell(tag: str, text: str, left: bool) -> str:
    return f'<{tag} style="text-align: {"left" if left else "right"}">{escape(text)}</{tag}>'


def as_html(blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, str):
            parts.append(f"<p>{escape(block)}</p>")
            continue
        words = isinstance(block, Facts)
        rows = [[_cell("th", x, not j) for j, x in enumerate(getattr(block, "head", []))]]
        for label, *cells in block.lines:
            rows.append([_cell("th", label, True), *(_cell("td", x, words) for x in cells)])
        parts.append(f"<table>{''.join('<tr>' + ''.join(r) + '</tr>' for r in rows if r)}</table>")
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="max-width: 48em">{"".join(parts)}</div>'
    )


class Summary(str):
    """Text that a notebook shows with tables."""

    html: str

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "Summary":
        summary = cls(as_text(blocks))
        summary.html = as_html(blocks)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


class Printed(pd.DataFrame):
    """A data frame that prints just what a reader needs, until it is changed.

    Whatever is made from it is a plain frame. `_asked` may hold the arguments that gave it.
    """

    _metadata: ClassVar[list[str]] = ["_view", "_asked"]

    @classmethod
    def of(cls, frame: pd.DataFrame, blocks: Sequence[Block]) -> "Printed":
        printed = cls(frame.copy())
        printed._view = frame, Summary.of(blocks)
        return printed

    def _summary(self) -> Summary | None:
        frame, summary = getattr(self, "_view", (None, None))
        return summary if frame is not None and frame.equals(self) else None

    def __repr__(self) -> str:
        return str(self._summary() or super().__repr__())

    def _repr_html_(self) -> Any:
        summary = self._summary()
        return summary.html if summary else super()._repr_html_()
