"""The main table of a paper: counts, crude and adjusted figures, and effects, as text."""

import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from otrinfer import arguments
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.outcomes.kinds import words_of
from otrinfer.questions.crude import Crude, crude_figures
from otrinfer.questions.effects import Effects, effects
from otrinfer.questions.gain import open_only
from otrinfer.questions.imputed import Source, ask
from otrinfer.questions.variation import misfit
from otrinfer.record import Record
from otrinfer.results import figures, information, notes
from otrinfer.results.printing import Grid, Printed
from otrinfer.results.reading import named_standings
from otrinfer.results.report import Report, report_of
from otrinfer.rules.fixed import Fixed

_MOST_DIGITS = 12
_LABELS = "Treatment"

# Text, or else numbers: the standard error that sets the digits, a value, and any two limits.
Cell = str | list[float]


class PaperTable(NamedTuple):
    """`columns` are by heading, and the first has the labels. It holds nothing about any row."""

    title: str
    columns: dict[str, list[Cell]]
    notes: list[str]

    def grid(self, digits: Any = None) -> Grid:
        places = None if digits is None else arguments.whole("digits", digits, 0, _MOST_DIGITS)
        lines = zip(*self.columns.values(), strict=True)
        return Grid(list(self.columns), [[_text(cell, places) for cell in line] for line in lines])

    def frame(self, digits: Any = None) -> pd.DataFrame:
        grid = self.grid(digits)
        frame = pd.DataFrame(grid.lines, columns=grid.head).set_index(_LABELS)
        return Printed.of(frame, [self.title, grid, " ".join(self.notes)])

    def as_json(self) -> str:
        return json.dumps(self)

    @classmethod
    def from_json(cls, text: str) -> "PaperTable":
        return cls(*json.loads(text))


def _text(cell: Cell, places: int | None) -> str:
    if isinstance(cell, str):
        return cell
    std_error, *numbers = cell
    if math.isnan(numbers[0]):
        return ""
    value, *limits = (
        figures.number(x, std_error) if places is None else f"{x:.{places}f}" for x in numbers
    )
    return f"{value} ({' to '.join(limits)})" if limits and not math.isnan(numbers[1]) else value


def _count(count: float) -> str:
    return "" if math.isnan(count) else f"{count:,.0f}"


def _effects(source: Source, scale: str) -> Effects | None:
    """Against the fit's reference, or the first arm that is open to all. None has no meaning."""
    if len(open_only(source.fits[0].fixed)) < 2:
        return None
    try:
        with collected_warnings():
            return ask(source, effects, None, scale)
    except OTRError:
        return None


def _by_regime(found: Effects, regimes: list[Fixed], cell: Callable[[Any], Cell]) -> list[Cell]:
    cells: dict[Fixed, Cell] = {x: cell(effect) for x, effect in found.by_regime.items() if effect}
    return [cells.get(fixed, "") for fixed in regimes]


def _effect_cells(found: Effects, regimes: list[Fixed], level: float, se: float) -> list[Cell]:
    if found.scale != "difference":
        # Two figures of the error of its logarithm.
        errors = [x.std_error for x in found.by_regime.values() if x and x.std_error > 0]
        se = 10 * min(errors, default=0.1)

    def cell(effect: Any) -> Cell:
        return [se, *map(found.on_its_scale, (effect.value, *effect.wald(level)))]

    cells = _by_regime(found, regimes, cell)
    cells[regimes.index(found.reference)] = "reference"
    return cells


def _notes(record: Record, report: Report, columns: dict[str, list[Cell]]) -> list[str]:
    found = []
    if "Crude" in columns:
        weighted = f", weighted by {record['weights']}" if record["weights"] else ""
        costs = ", without the cost" if notes.net_of_cost(record) else ""
        crude = words_of(record).crude
        if record["imputations"]:
            crude = crude.replace("outcomes that were seen", "outcomes")
            crude += " in the imputed data, averaged over the imputations"
        found.append(f"The crude figure is {crude}{weighted}{costs}.")
    if "Events" in columns and record["imputations"]:
        found.append("The event counts are means over the imputations.")
    if not notes.is_one_decision(record):
        found.append(
            "Rows are those whose treatments agree with a regime, and may count for several."
        )
    if "Events" in columns and record["outcome_kind"] in ("censored", "competing"):
        found.append("Events are those by the horizon.")
    if any(heading.startswith("Difference") for heading in columns):
        found.append("Effects are adjusted, and p is two-sided for the difference.")
    if report.gain:
        found.append("The gain is over the best choice for all, and its p is one-sided.")
        found += notes.sign_of_the_gain(record)
        scope = f"The gain is {notes.OF_THE_FORMULAS}."
        found.append("The formulas allow no tailoring." if notes.no_tailoring(record) else scope)
    return found + information.note([line.basis for line in report.lines])


def paper_table(source: Source, record: Record, level: float) -> PaperTable:
    report = report_of(record, named_standings(source), level)
    se = report.optimal.std_error
    regimes = list(source.standings)
    crude: list[Crude] = list(crude_figures(source).values())
    interval = f"({figures.percent(report.level)} CI)"
    columns: dict[str, list[Cell]] = {
        _LABELS: [line.name for line in report.lines],
        "Rows": [_count(x.rows) for x in crude],
        "Events": [_count(x.events) for x in crude],
        "Crude": ["" if math.isnan(x.figure) else [se, x.figure] for x in crude],
        f"Adjusted {interval}": [
            "no value" if math.isnan(x.estimate) else [se, x.estimate, *x.limits]
            for x in report.lines
        ],
    }
    p_values: list[Cell] = [""] * len(regimes)
    if differences := _effects(source, "difference"):
        columns[f"Difference {interval}"] = _effect_cells(differences, regimes, report.level, se)
        p_values = _by_regime(
            differences, regimes, lambda x: figures.p_value(x.p_value(0, "two-sided"))
        )
    if ratios := _effects(source, "ratio"):
        columns[f"Ratio {interval}"] = _effect_cells(ratios, regimes, report.level, se)
    columns["p"] = p_values + [figures.p_value(x.p_value) for x in report.lines[len(regimes) :]]
    count = len(report.lines)
    columns = {x: cells + [""] * (count - len(cells)) for x, cells in columns.items() if any(cells)}
    return PaperTable(
        notes.title(record),
        columns,
        [*_notes(record, report, columns), *notes.lack_of_fit(misfit(source))],
    )
