"""The description of a chart, from which matplotlib and R's graphics both draw."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Layer:
    """Something to draw, in black or grey.

    `line`, `contour`, `marks`, `rings` and `dots` go through (x, y). `band` fills from y to y2.
    `whiskers` and `bars` join (x, y) to (x2, y2), which are also the corners of `bins` and
    `hatched` rectangles. `level` and `limits` are dotted lines across the plot, at y and at x.
    `style` tells the lines and marks of several arms apart. `boxes` and `labels` hold `texts` at
    (x, y), and a `frame` gives the corners of a drawing that has no axes.
    """

    kind: str
    x: Any = ()
    y: Any = ()
    x2: Any = ()
    y2: Any = ()
    label: str | None = None
    style: int = 0
    texts: Any = ()


@dataclass(frozen=True)
class Column:
    texts: list[str]


@dataclass(frozen=True)
class Forest:
    """Text to the right of a chart, with an entry for each of its `y_names`, and any own ticks."""

    columns: list[Column]
    ticks: list[float]
    tick_names: list[str]


@dataclass(frozen=True)
class Foot:
    """Text under a chart: a `title`, and for each of some `names` a row of texts at `x`."""

    title: str
    x: list[float]
    names: list[str]
    rows: list[Column]


@dataclass(frozen=True)
class Chart:
    """`x_names` and `y_names` label the positions 0, 1, ... of an axis of categories.

    `y_range` is the range that the values can take, beyond which the axis has no ticks.
    """

    title: str
    x_label: str
    y_label: str
    layers: list[Layer]
    x_names: list[str] = field(default_factory=list)
    y_names: list[str] = field(default_factory=list)
    y_range: list[float] | None = None
    forest: Forest | None = None
    foot: Foot | None = None
