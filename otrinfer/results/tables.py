"""The smaller frames that a result gives, and how each prints."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from otrinfer.design.check import Check
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import wald_test
from otrinfer.questions.budgets import BudgetValue
from otrinfer.questions.effects import Effects, label_of
from otrinfer.questions.fit import Fit
from otrinfer.record import Record
from otrinfer.results import figures, information, notes
from otrinfer.results.printing import Block, Grid, Printed
from otrinfer.results.reading import best_of
from otrinfer.results.report import COLUMNS
from otrinfer.spelling import typed

_KINDS = {
    "wald": "the paper's estimate and Wald interval",
    "conservative": "the sharpened estimate and conservative interval",
}
_DIAGNOSTICS = ["bandwidth", "share_in_band", "n_clipped", "effective_n", "share_recommended"]


def tidy(record: Record, level: float, kind: str, null: float) -> pd.DataFrame:
    """The test against a value of zero is in the frame, and is not printed."""
    best = best_of(record)
    low, high = best.interval(level, kind, record["maximize"])
    reported_low, reported_high = best.reported_limits(level, record["maximize"])
    test = wald_test(best.smoothed, null, "two-sided") if best.smoothed.std_error > 0 else None
    estimate = best.reported if kind == "conservative" else best.smoothed
    row: dict[str, Any] = {
        "term": "value",
        "estimate": estimate.value,
        "std.error": estimate.std_error,
        "statistic": test.statistic if test else math.nan,
        "p.value": test.p_value if test else math.nan,
        "conf.low": low,
        "conf.high": high,
        "kind": _KINDS[kind] if best.sharpened else f"the method's estimate and {kind} interval",
        "reported": best.reported.value,
        "reported.low": reported_low,
        "reported.high": reported_high,
    }
    shown = ("estimate", "std.error", "conf.low", "conf.high")
    cells = {column: figures.number(row[column], estimate.std_error) for column in shown}
    if test and null != 0:
        cells["p.value"] = figures.p_value(test.p_value)
    grid = Grid(["term", *cells], [["value", *cells.values()]])
    return Printed.of(pd.DataFrame([row]), [grid, f"These are {row['kind']}."])


def diagnostics(record: Record) -> pd.DataFrame:
    rows = []
    by_arm: dict[str, None] = {}
    for stage in record["stages"]:
        row = {**stage, "split_error": record["split_error"]}
        if len(stage["arms"]) > 2:
            names = [f"share_recommended[{typed(label)}]" for label in stage["arms"]]
            row |= zip(names, stage["shares_recommended"], strict=True)
            by_arm |= dict.fromkeys(names)
        rows.append(row)
    numbers = [*_DIAGNOSTICS, "split_error", *by_arm]
    index = pd.RangeIndex(1, len(rows) + 1, name="stage")
    table = pd.DataFrame(rows, index, ["treatment", "n", "n_treated", *numbers])
    # A stage of more than two arms has no treated one.
    return table.astype(dict.fromkeys([*numbers, "n_treated"] if by_arm else numbers, float))


def _effect(found: Effects, effect: Estimate | None, level: float) -> list[float]:
    """In the order of the report's columns."""
    if effect is None:
        return [math.nan] * len(COLUMNS)
    low, high = map(found.on_its_scale, effect.wald(level))
    p_value = effect.p_value(0, "two-sided") if effect.std_error > 0 else math.nan
    return [found.on_its_scale(effect.value), effect.std_error, low, high, p_value]


def effects(fit: Fit, record: Record, found: Effects, level: float) -> pd.DataFrame:
    labels = [label_of(fit, fixed) for fixed in found.by_regime]
    title = f"against {found.reference.words(fit.sample)}"
    rows = [_effect(found, effect, level) for effect in found.by_regime.values()]
    lines = []
    for label, (estimate, std_error, low, high, p_value) in zip(labels, rows, strict=True):
        se = std_error if found.scale == "difference" else std_error * estimate
        value = figures.number(estimate, abs(estimate) if math.isnan(se) else se) or "no value"
        lines.append([typed(label), value, figures.span((low, high), se), figures.p_value(p_value)])
    head = [title, found.scale.capitalize(), figures.interval(level), "p"]
    table = pd.DataFrame(rows, pd.Index(labels, name=title), COLUMNS)
    blocks: list[Block] = [Grid(head, lines), *notes.direction(record)]
    return information.printed(table, blocks, list(found.by_regime.values()))


def budgets(record: Record, found: list[BudgetValue], prices: Any, level: float) -> pd.DataFrame:
    rows = [
        [x.value.value, x.value.std_error, *x.limits, x.spent, x.shadow_price, x.lottery]
        for x in found
    ]
    columns = ["estimate", "std.error", "conf.low", "conf.high", "spent", "shadow.price", "random"]
    table = pd.DataFrame(rows, pd.Index([x.budget for x in found], name="budget"), columns)
    se = table["std.error"].min()
    lines = [
        [
            f"{x.budget:g}",
            figures.number(x.value.value, se),
            figures.span(x.limits, se),
            figures.number(x.lottery, se),
            f"{x.spent:.3g}",
            f"{x.shadow_price:.3g}",
        ]
        for x in found
    ]
    head = ["Budget", "Value", figures.interval(level), "At random", "Spent", "Shadow price"]
    below = [
        *notes.one_price(record, prices),
        *notes.no_tailoring(record),
        *notes.direction(record),
    ]
    return Printed.of(table, [Grid(head, lines), *below])


def checks(found: Sequence[Check]) -> pd.DataFrame:
    """A check that is silent because another explains it has still failed."""
    rows = [
        [
            *(x.name, math.nan if x.stage is None else x.stage + 1, x.measure, x.figure, x.limit),
            *(not x.warning, x.statistic, x.df, x.warning),
        ]
        for x in found
    ]
    columns = [
        "check",
        "stage",
        "measure",
        "figure",
        "limit",
        "passed",
        "statistic",
        "df",
        "message",
    ]
    has_stages = any(x.stage for x in found)
    lines = [
        [
            f"{x.name}{f', stage {x.stage + 1}' if has_stages and x.stage is not None else ''}: "
            + x.measure,
            f"{x.figure:,.0f}" if x.figure >= 100 else f"{x.figure:.3g}",
            f"{x.limit:.3g}",
            "FAILED" if x.warning else "passed",
        ]
        for x in found
    ]
    below = "Checks that do not apply are left out. In a small trial a pass proves little."
    table = pd.DataFrame(rows, columns=columns)
    return Printed.of(table, [Grid(["", "Figure", "Limit", ""], lines), below])
