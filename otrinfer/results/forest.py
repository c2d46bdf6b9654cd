"""Subgroup effects as a frame, and as the forest plot that journals print."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer.questions.subgroup_effects import Cell, Count, SubgroupEffects, Variable
from otrinfer.record import Record
from otrinfer.results import figures, information, notes
from otrinfer.results.plots.layers import Chart, Column, Forest, Layer
from otrinfer.results.printing import Block, Grid
from otrinfer.results.values import subgroup_label
from otrinfer.spelling import typed

OVERALL = "overall"
_RATIO_TICKS = [step * 10.0**power for power in range(-4, 5) for step in (1, 2, 5)]


class _Line(NamedTuple):
    """A heading has no `cell`."""

    label: str
    cell: Cell | None
    p_value: float = math.nan


def _labels(record: Record) -> list[Any]:
    return record["stages"][0]["arms"]


def _on_its_scale(found: SubgroupEffects, cell: Cell, level: float) -> list[float]:
    values = [cell.effect.value, *cell.effect.wald(level)]
    return values if found.scale == "difference" else np.exp(values).tolist()


def _lines(record: Record, found: SubgroupEffects) -> Iterator[_Line]:
    def line(label: str, cell: Cell) -> _Line:
        arm = f": {typed(_labels(record)[cell.arm])}" if len(found.overall) > 1 else ""
        return _Line(label + arm, cell)

    yield from (line(OVERALL, cell) for cell in found.overall)
    for variable in found.variables:
        yield _Line(variable.groups.name, None, variable.p_value)
        for label, cells in zip(variable.groups.labels, variable.cells, strict=True):
            yield from (line(f"- {subgroup_label(label)}", cell) for cell in cells)


def _count(count: Count) -> str:
    return f"{count.rows:,}" if count.events is None else f"{count.events:,}/{count.rows:,}"


def _texts(found: SubgroupEffects, line: _Line, level: float) -> list[str]:
    cell = line.cell
    if cell is None:
        return ["", "", "", figures.p_value(line.p_value) or "no test"]
    estimate, *limits = _on_its_scale(found, cell, level)
    effect = cell.note
    if not effect:
        errors = [x.effect.std_error for x in (cell, *found.overall) if not x.note]
        # Two figures of the overall effect's error.
        se = 10 * min(errors) if found.scale == "difference" else 1.0
        effect = f"{figures.number(estimate, se)} ({figures.span(limits, se)})"
    return [_count(cell.of_arm), _count(cell.of_reference), effect, ""]


def _head(record: Record, found: SubgroupEffects, level: float) -> list[str]:
    labels = _labels(record)
    arm = typed(labels[found.overall[0].arm]) if len(found.overall) == 1 else "Arm"
    effect = f"{found.scale.capitalize()} ({figures.percent(level)} interval)"
    return [arm, typed(labels[found.reference]), effect, "p"]


def _counted(found: SubgroupEffects) -> str:
    return "rows" if found.overall[0].of_arm.events is None else "events/rows"


def _title(record: Record, found: SubgroupEffects) -> str:
    stage = record["stages"][0]
    reference = f"{stage['treatment']} = {typed(stage['arms'][found.reference])}"
    return f"{notes.quantity(record)}, against {reference} ({notes.better(record)})"


def _below(record: Record, found: SubgroupEffects) -> str:
    text = (
        f"The counts are {_counted(found)} in each arm, and the effects are adjusted for the "
        "covariates. p tests whether the effect differs between a variable's subgroups, on this "
        "scale. Judge heterogeneity by this test, not by the subgroups' own significance."
    )
    tested = [x for x in found.variables if not math.isnan(x.p_value)]
    if len(tested) > 1 and min(variable.p_value for variable in tested) <= 0.05:
        least = min(tested, key=lambda variable: variable.p_value)
        text += (
            f" Allowing for {len(tested)} tests, the least is p {figures.equals(least.adjusted)}, "
            f"for {least.groups.name}."
        )
    if any(cell.note for x in found.variables for cells in x.cells for cell in cells):
        text += " A subgroup without an interval is left out of its test."
    refitted = [
        f"{variable.groups.name}: {subgroup_label(label)}"
        for variable in found.variables
        for label, cells in zip(variable.groups.labels, variable.cells, strict=True)
        if any(cell.refitted for cell in cells)
    ]
    return " ".join([text, *notes.refitted_subgroups(record, refitted)])


def table(record: Record, found: SubgroupEffects, level: float) -> pd.DataFrame:
    def row(variable: Variable | None, label: Any, cell: Cell) -> dict[str, Any]:
        estimate, low, high = _on_its_scale(found, cell, level)
        events = {"events.arm": cell.of_arm.events, "events.reference": cell.of_reference.events}
        return {
            "variable": variable.groups.name if variable else OVERALL,
            "level": subgroup_label(label),
            "arm": _labels(record)[cell.arm],
            "n": cell.n,
            "n.arm": cell.of_arm.rows,
            "n.reference": cell.of_reference.rows,
            **({} if cell.of_arm.events is None else events),
            "estimate": estimate,
            "std.error": cell.effect.std_error,
            "conf.low": low,
            "conf.high": high,
            "p.value": math.nan if cell.note else cell.effect.p_value(0, "two-sided"),
            "p.interaction": variable.p_value if variable else math.nan,
            "p.adjusted": variable.adjusted if variable else math.nan,
            "note": cell.note,
        }

    rows = [row(None, "all", cell) for cell in found.overall]
    for variable in found.variables:
        for label, cells in zip(variable.groups.labels, variable.cells, strict=True):
            rows += [row(variable, label, cell) for cell in cells]
    effects = [line.cell.effect for line in _lines(record, found) if line.cell]
    shown: list[Block] = [*blocks(record, found, level), *notes.direction(record)]
    return information.printed(pd.DataFrame(rows), shown, effects)


def blocks(record: Record, found: SubgroupEffects, level: float) -> tuple[str, Grid, str]:
    lines = [[line.label, *_texts(found, line, level)] for line in _lines(record, found)]
    grid = Grid(["", *_head(record, found, level)], lines)
    return f"The effect on the {_title(record, found)}", grid, _below(record, found)


def _ratio_ticks(logs: list[float]) -> list[float]:
    if max(logs) - min(logs) < np.log(2):
        step = next(x for x in (0.01, 0.02, 0.05, 0.1, 0.2) if np.ptp(np.exp(logs)) <= 5 * x)
        first, last = (round(np.exp(end) / step) for end in (min(logs), max(logs)))
        return [round(k * step, 2) for k in range(first, last + 1)]
    reach = np.log(2)
    ticks = [x for x in _RATIO_TICKS if min(logs) - reach < np.log(x) < max(logs) + reach]
    return ticks if len(ticks) <= 7 else [x for x in ticks if x in _RATIO_TICKS[::3]]


def chart(record: Record, found: SubgroupEffects, level: float) -> Chart:
    """Ratios are drawn by their logarithms. The top row holds the heads of the columns."""
    bottom_up = list(_lines(record, found))[::-1]
    drawn = {y: x.cell.effect for y, x in enumerate(bottom_up) if x.cell and not x.cell.note}
    rows = list(drawn)
    low = [effect.wald(level)[0] for effect in drawn.values()]
    high = [effect.wald(level)[1] for effect in drawn.values()]
    layers = [
        Layer("limits", [0]),
        Layer("whiskers", low, rows, high, rows),
        Layer("marks", [effect.value for effect in drawn.values()], rows),
    ]
    if len(found.overall) == 1 and not found.overall[0].note:
        overall = [found.overall[0].effect.value] * 2
        layers.insert(0, Layer("contour", overall, [-0.5, len(bottom_up) - 0.5]))
    head = _head(record, found, level)
    head = [f"{arm}\n{_counted(found)}" for arm in head[:2]] + [
        head[2].replace(" (", "\n("),
        "p for\ninteraction",
    ]
    texts = [*(_texts(found, line, level) for line in bottom_up), head]
    ticks = [] if found.scale == "difference" else _ratio_ticks([0, *low, *high])
    margin = Forest(
        columns=[Column(list(column)) for column in zip(*texts, strict=True)],
        ticks=np.log(ticks).tolist(),
        tick_names=[f"{tick:g}" for tick in ticks],
    )
    names = [*(line.label for line in bottom_up), ""]
    return Chart(
        _title(record, found), found.scale.capitalize(), "", layers, y_names=names, forest=margin
    )
