"""The description of a chart, from which matplotlib and R's graphics both draw."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from otrinfer.formulas.syntax import unquoted
from otrinfer.spelling import typed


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


def net_of_cost(record: Mapping[str, Any]) -> str:
    if all(stage["cost"] is None for stage in record["stages"]):
        return ""
    return ", net of cost" if record["maximize"] else ", with the cost added"


def mean_name(record: Mapping[str, Any]) -> str:
    return _gross_name(record) + net_of_cost(record)


def _gross_name(record: Mapping[str, Any]) -> str:
    if (ending := record["ending"]) and "horizon" in ending:
        time, horizon = unquoted(ending["time"]), f"{ending['horizon']:g}"
        if ending["measure"] == "rmst":
            return f"mean {time} without the event, up to {horizon}"
        return f"P(no event by {time} = {horizon})"
    outcome, event = unquoted(record["outcome"]), record["event"]
    return f"mean {outcome}" if event is None else f"P({outcome} = {typed(event)})"


def better(record: Mapping[str, Any]) -> str:
    return f"{'higher' if record['maximize'] else 'lower'} is better"
