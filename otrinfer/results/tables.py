"""The data frames that a result gives, and how each prints."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from otrinfer.arrays import Floats
from otrinfer.inference.diagnostics import MEASURES
from otrinfer.inference.intervals import wald_test
from otrinfer.results import figures, notes, report
from otrinfer.results.printing import Grid, Printed
from otrinfer.results.record import Record, Standings, best_of, interval_of
from otrinfer.spelling import typed

_NOTE = (
    "In the frame, these figures are the columns named reported. It also holds the paper's "
    "estimates, standard errors and Wald limits."
)
_KINDS = {
    "wald": "the paper's estimate and Wald interval",
    "conservative": "the sharpened estimate and conservative interval",
}


def _interval(level: float) -> str:
    return f"{figures.percent(level)} interval"


def label_of(label: Any) -> str:
    return ", ".join(map(typed, label)) if isinstance(label, tuple) else typed(label)


def tidy(record: Record, level: float, kind: str, null: float) -> pd.DataFrame:
    """The test against a value of zero is in the frame, and is not printed."""
    smoothed, sharpened, optimistic, _ = best_of(record)
    limits = interval_of(record, level, kind)
    test = wald_test(smoothed, null, "two-sided") if smoothed.std_error > 0 else None
    estimate = sharpened if sharpened and kind == "conservative" else smoothed
    row = {
        "term": "value",
        "estimate": estimate.value,
        "std.error": estimate.std_error,
        "statistic": test.statistic if test else math.nan,
        "p.value": test.p_value if test else math.nan,
        "conf.low": limits[0],
        "conf.high": limits[1],
    }
    cells = {key: figures.number(row[key], estimate.std_error) for key in list(row)[1:]}  # type: ignore[arg-type]
    del cells["statistic"], cells["p.value"]
    if test and null != 0:
        cells["p.value"] = figures.p_value(test.p_value)
    row["kind"] = _KINDS[kind] if sharpened else f"the method's estimate and {kind} interval"
    row["reported"] = (sharpened or smoothed).value
    row["reported.low"], row["reported.high"] = interval_of(
        record, level, "conservative" if optimistic else "wald"
    )
    grid = Grid(["term", *cells], [["value", *cells.values()]])
    return Printed.of(pd.DataFrame([row]), [grid, f"These are {row['kind']}."])


def diagnostics(record: Record) -> pd.DataFrame:
    numbers = [*MEASURES, "share_recommended", "split_error"]
    rows = [{**stage, "split_error": record["split_error"]} for stage in record["stages"]]
    for row in (row for row in rows if len(row["arms"]) > 2):
        names = [f"share_recommended[{typed(label)}]" for label in row["arms"]]
        row |= zip(names, row["shares_recommended"], strict=True)
        numbers += [name for name in ("n_treated", *names) if name not in numbers]
    index = pd.RangeIndex(1, len(rows) + 1, name="stage")
    table = pd.DataFrame(
        rows, index, list(dict.fromkeys(["treatment", "n", "n_treated", *numbers]))
    )
    return table.astype(dict.fromkeys(numbers, float))


def contrast(index: pd.Index, values: Floats, labels: list[Any], se: bool) -> Any:
    """`values` holds the contrasts and their errors, for each arm but the first of `labels`."""
    if len(labels) == 2:
        table = pd.DataFrame(values[:, 0].T, index, ["contrast", "std_error"])
    else:
        columns = pd.MultiIndex.from_product([["contrast", "std_error"], labels[1:]])
        table = pd.DataFrame(values.reshape(len(columns), -1).T, index, columns)
    return table if se else table["contrast"]


def reported(record: Record, standings: Standings, level: float) -> pd.DataFrame:
    lines = report.report_lines(record, standings, level)
    below = report.gain_notes(record) if report.GAIN in lines else notes.direction(record)
    return Printed.of(report.report_frame(lines), [report.report_grid(lines, level), *below])


def effects(table: pd.DataFrame, record: Record, scale: str, level: float) -> pd.DataFrame:
    lines = []
    for label, (estimate, se, lower, upper, p) in zip(table.index, table.to_numpy(), strict=True):
        se *= 1 if scale == "difference" else estimate
        shown = figures.number(estimate, se) or "no value", figures.span((lower, upper), se)
        lines.append([typed(label), *shown, figures.p_value(p)])
    head = [str(table.index.name), scale.capitalize(), _interval(level), "p"]
    return Printed.of(table, [Grid(head, lines), *notes.direction(record)])


def with_reported(table: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    """Add the figures to report: any sharpened estimate, with its conservative limits.

    The columns of the plain estimate are then the paper's, and are repeated under that name.
    """
    sharpened = table[f"{prefix}sharpened"].notna()
    estimate = table[prefix.rstrip(".") or "estimate"]
    added = {"reported": table[f"{prefix}sharpened"].where(sharpened, estimate)}
    for end in ("low", "high"):
        wald = table[f"{prefix}conf.{end}"]
        added[f"reported.{end}"] = table[f"{prefix}conservative.{end}"].where(sharpened, wald)
    added["paper.estimate"] = estimate.where(sharpened)
    for end in ("low", "high"):
        added[f"wald.{end}"] = table[f"{prefix}conf.{end}"].where(sharpened)
    return table.assign(**{prefix + name: column for name, column in added.items()})


def _to_report(row: pd.Series, prefix: str, se: float) -> list[str]:
    limits = row[f"{prefix}reported.low"], row[f"{prefix}reported.high"]
    return [figures.number(row[f"{prefix}reported"], se), figures.span(limits, se)]


def compared(table: pd.DataFrame, record: Record, level: float) -> pd.DataFrame:
    table, se = with_reported(with_reported(table), "gain."), table["std.error"].iloc[0]
    lines = [
        [str(x), *_to_report(row, "", se), *_to_report(row, "gain.", se)]
        for x, row in table.iterrows()
    ]
    head = ["", "Value", _interval(level), "Gain", _interval(level)]
    below = [*notes.treat_all(record), *report.gain_notes(record)]
    meaning = f"Gain is how much better the optimal rule does. {_NOTE}"
    return Printed.of(table, [Grid(head, lines), meaning, *below])


def subgroups(
    table: pd.DataFrame, record: Record, unseen: Mapping[int, Sequence[str]], level: float
) -> pd.DataFrame:
    table, se = with_reported(table), table["std.error"].min()
    lines = [
        [label_of(x), f"{row['n']:,.0f}", *_to_report(row, "", se)] for x, row in table.iterrows()
    ]
    rule = "The fit's rule" if unseen else "Optimal rule"
    head = [", ".join(map(str, table.index.names)), "Rows", rule, _interval(level)]
    below = [*notes.unseen(record, unseen), *notes.direction(record), _NOTE]
    return Printed.of(table, [Grid(head, lines), *below])


def budgets(table: pd.DataFrame, record: Record, prices: Any, level: float) -> pd.DataFrame:
    se, lines = table["std.error"].min(), []
    for budget, (value, _, lower, upper, spent, eta, lottery) in zip(
        table.index, table.to_numpy(), strict=True
    ):
        shown = (
            figures.number(value, se),
            figures.span((lower, upper), se),
            figures.number(lottery, se),
        )
        lines.append([f"{budget:g}", *shown, f"{spent:.3g}", f"{eta:.3g}"])
    head = ["Budget", "Value", _interval(level), "At random", "Spent", "Shadow price"]
    below = [
        *notes.one_price(record, prices),
        *notes.no_tailoring(record),
        *notes.direction(record),
    ]
    return Printed.of(table, [Grid(head, lines), *below])
