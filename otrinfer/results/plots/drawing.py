"""Draw a chart with matplotlib."""

from typing import Any

import numpy as np

from otrinfer.errors import OTRError
from otrinfer.results.plots.layers import Chart, Column, Foot, Forest, Layer

_LEGEND_ROOM = 1.15
# The width of a small letter, in points.
_LETTER = 5.2
_LINE = 12
_ABOVE_THE_FOOT = 26
_DASHES = "-", "--", "-.", (0, (7, 1, 1, 1, 1, 1))
_MARKERS = "os^vD"
_GREYS = "0", "0.55", "0.3", "0.7", "0.8"
_AS_TYPED = {"parse_math": False, "usetex": False}
_STYLES: dict[str, dict[str, Any]] = {
    "line": {"color": "k"},
    "marks": {"color": "k", "linestyle": "", "marker": "o"},
    "contour": {"color": "0.6", "linewidth": 0.8},
    "rings": {"color": "k", "linestyle": "", "marker": "o", "fillstyle": "none"},
    "labels": {"ha": "center", "va": "center", "fontsize": "small", "backgroundcolor": "w"},
    "dots": {"color": "0.5", "linestyle": "", "marker": ".", "markersize": 3},
    "whiskers": {"color": "k"},
    "bars": {"color": "0.75", "linewidth": 7, "solid_capstyle": "butt"},
    "band": {"color": "k", "alpha": 0.13, "linewidth": 0},
    "bins": {"color": "0.75"},
    "hatched": {"fill": False, "edgecolor": "k", "hatch": "//", "linewidth": 0.6},
    "boxes": {"ha": "center", "va": "center", "fontsize": "small", "bbox": {"fc": "w", "ec": "k"}},
    "frame": {},
    "level": {"color": "k", "linestyle": ":", "linewidth": 1},
    "limits": {"color": "k", "linestyle": ":", "linewidth": 1},
}


def draw(chart: Chart, ax: Any) -> Any:
    ax = _new_axes(chart) if ax is None else ax
    drawn = [(_draw_layer(ax, layer), layer.label) for layer in chart.layers]
    ax.set_title(chart.title, fontsize="medium", **_AS_TYPED)
    if chart.layers[-1].kind == "frame":
        ax.set(xlim=chart.layers[-1].x, ylim=chart.layers[-1].y)
        ax.set_axis_off()
        return ax
    ax.set_xlabel(chart.x_label, **_AS_TYPED)
    if chart.forest:
        _draw_forest(ax, chart.y_names, chart.forest)
        return ax
    ax.set_ylabel(chart.y_label, **_AS_TYPED)
    ax.margins(y=0.2)
    if chart.layers[0].kind == "contour":
        ax.set(xlim=0, ylim=(0, _LEGEND_ROOM * ax.get_ylim()[1]))
    if chart.x_names:
        ax.set_xticks(range(len(chart.x_names)), chart.x_names, **_AS_TYPED)
        ax.set_xlim(-0.5, len(chart.x_names) - 0.5)
    if chart.y_names:
        ax.set_yticks(range(len(chart.y_names)), chart.y_names, **_AS_TYPED)
        rows = len(chart.y_names)
        ax.set_ylim(-0.5, max(_LEGEND_ROOM * rows, rows + min(rows / 4, 3)) - 0.5)
    if chart.y_range:
        low, high = chart.y_range
        ax.set_yticks([y for y in ax.get_yticks()[1:-1].round(12) if low <= y <= high])
    if chart.foot:
        _draw_foot(ax, chart.foot)
    _draw_legend(ax, [(artist, label) for artist, label in drawn if label])
    return ax


def _draw_foot(ax: Any, foot: Foot) -> None:
    """Its rows are placed in points, under the label of the axis."""
    ax.set_xticks(foot.x)
    look = {"textcoords": "offset points", "va": "top", "fontsize": "small", **_AS_TYPED}
    for row, name in enumerate([foot.title, *foot.names]):
        down = -_ABOVE_THE_FOOT - _LINE * row
        ax.annotate(name, (0, 0), (-_LINE / 2, down), xycoords="axes fraction", ha="right", **look)
        for x, text in zip(foot.x, foot.rows[row - 1].texts, strict=True) if row else []:
            ax.annotate(
                text, (x, 0), (0, down), xycoords=("data", "axes fraction"), ha="center", **look
            )


def _letters(column: Column) -> int:
    return 2 + max(len(line) for text in column.texts for line in text.split("\n"))


def _draw_forest(ax: Any, names: list[str], forest: Forest) -> None:
    """Its columns are placed in points, so that they keep apart at any size of figure."""
    ax.set_yticks(range(len(names)), names, ha="left", fontsize="small", **_AS_TYPED)
    ax.tick_params(axis="y", length=0, pad=_LETTER * (1 + max(map(len, names))))
    ax.set_ylim(-0.5, len(names))
    ax.spines[["left", "right", "top"]].set_visible(False)
    if forest.ticks:
        ax.set_xticks(forest.ticks, forest.tick_names)
    edge = 0.0
    for column in forest.columns:
        edge += _LETTER * _letters(column)
        for y, text in enumerate(column.texts):
            place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
            look = {"ha": "right", "va": "center", "fontsize": "small"}
            ax.annotate(text, (1, y), (edge, 0), **place, **look, **_AS_TYPED)


def _draw_legend(ax: Any, entries: list[tuple[Any, str]]) -> None:
    """matplotlib leaves out a label that starts with an underscore, so the words go in last."""
    artists = [artist for artist, _ in entries]
    legend = ax.legend(artists, ["-"] * len(entries), edgecolor="none", fontsize="small")
    legend.get_frame().set_alpha(1)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **_AS_TYPED)


def _new_axes(chart: Chart) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise OTRError("Plots need matplotlib. Install it with: pip install matplotlib") from None
    return pyplot.subplots(figsize=size_of(chart), layout="constrained")[1]


def size_of(chart: Chart) -> tuple[float, float]:
    """In inches."""
    last = chart.layers[-1]
    size = (
        (8, 1 + 1.0 * np.ptp(last.y))
        if last.kind == "frame"
        else (6.4, max(4.2, 1.8 + 0.22 * len(chart.y_names)))
    )
    if chart.foot:
        size = size[0], size[1] + _LINE * len(chart.foot.names) / 72
    if chart.forest:
        letters = sum(map(_letters, chart.forest.columns)) + max(map(len, chart.y_names))
        size = 3.5 + letters * _LETTER / 72, 1.3 + 0.24 * len(chart.y_names)
    return size


def _draw_layer(ax: Any, layer: Layer) -> Any:
    """Returns what stands for the layer in a legend."""
    x, y, x2, y2 = (np.asarray(v, dtype=float) for v in (layer.x, layer.y, layer.x2, layer.y2))
    style = {**_STYLES[layer.kind], "label": layer.label}
    if layer.style:
        shapes = _DASHES if layer.kind == "line" else _MARKERS
        turn, at = divmod(layer.style, len(shapes))
        style["linestyle" if layer.kind == "line" else "marker"] = shapes[at]
        style["color"] = _GREYS[turn % len(_GREYS)]
    if layer.kind in ("boxes", "labels", "frame"):
        return [ax.text(*box, **style, **_AS_TYPED) for box in zip(x, y, layer.texts, strict=False)]
    if layer.kind == "band":
        return ax.fill_between(x, y, y2, **style)
    if layer.kind in ("bins", "hatched"):
        return ax.bar(x, y2, x2 - x, align="edge", **style)
    if layer.kind == "level":
        return ax.axhline(y[0], **style)
    if layer.kind == "limits":
        for other in x[1:]:
            ax.axvline(other, **_STYLES[layer.kind])
        return ax.axvline(x[0], **style)
    if layer.kind in ("whiskers", "bars"):
        gap = np.full(len(x), np.nan)
        x = np.ravel([x, x2, gap], "F")
        y = np.ravel([y, y2, gap], "F")
    return ax.plot(x, y, **style)[0]
