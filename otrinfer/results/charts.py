"""Choose a chart, and describe those of the whole fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.design.subgroups import Subgroups, read_subgroups
from otrinfer.errors import OTRError, warn
from otrinfer.inference.intervals import wald
from otrinfer.inference.smoothing import Smoothing
from otrinfer.results import endings, figures, notes, observational, report, stage_charts, tables
from otrinfer.results.layers import Chart, Layer, better, mean_name
from otrinfer.results.record import Record
from otrinfer.results.tree import with_expressions
from otrinfer.rules import budgets, comparison
from otrinfer.rules.fit import Fit, best_rules
from otrinfer.spelling import call, either

KINDS = (
    *("contrast", "decision", "overlap", "compare", "sensitivity"),
    *("report", "survival", "budget", "balance", "confounding", "by"),
)
_OWNERS = {
    "x": ("contrast", "by"),
    "rules": ("compare",),
    "prices": ("budget",),
    "term": ("confounding",),
    "benchmark": ("confounding",),
}
_C0 = (0.01, 0.02, 0.03, 0.04, 0.05)


def chart(fit: Fit, record: Record, kind: str, stage: Any, **given: Any) -> Chart:
    """`given` holds the options of `_OWNERS`."""
    kind, k = arguments.one_of("kind", kind, KINDS), fit.policy.index_of(stage)
    x, rules, prices, term, benchmark = map(given.get, _OWNERS)
    for name, owners in _OWNERS.items():
        if given.get(name) is not None and kind not in owners:
            argument = either("x", "along") if name == "x" else name
            kinds = " and the ".join(f'"{owner}"' for owner in owners)
            raise OTRError(f"{argument} is used only by the {kinds} plot. Leave it out.")
    if kind == "balance":
        return observational.balance_chart(fit, k)
    if kind == "contrast":
        return stage_charts.contrast(fit, record, k, x)
    if kind in ("decision", "overlap"):
        return getattr(stage_charts, kind)(fit, record, k)
    if k:
        warn([f'stage is not used by the "{kind}" plot, which shows the whole regime.'])
    if kind == "confounding":
        return observational.confounding_chart(fit, record, term, benchmark)
    if kind == "budget":
        return _budget(fit, record, prices)
    if kind == "survival":
        return endings.survival_chart(fit.sample)
    if kind == "by":
        if x is None:
            raise OTRError(f'The "by" plot needs a column, as in {either("x=", "along = ")}"sex".')
        groups = read_subgroups(x, fit.sample)
        return subgroup_chart(fit, record, groups, comparison.by(fit, groups, 0.95), 0.95)
    if kind == "compare":
        return _compare(fit, record, rules)
    return _report(fit, record) if kind == "report" else _sensitivity(fit, record)


def _report(fit: Fit, record: Record) -> Chart:
    """A forest plot. The gain is on another scale, so it goes in the title."""
    lines, se = report.report_lines(record, fit.standings, 0.95), record["std_error"]
    title = f"Each arm and the optimal rule ({better(record)})"
    gain = lines.pop(report.GAIN, None)
    if notes.no_tailoring(record):
        title += "\nThe formulas allow no tailoring"
    elif gain:
        title += (
            f"\nGain from tailoring {figures.number(gain[0], se)} ({figures.span(gain[2:4], se)})"
        )
    estimate, _, low, high, _ = np.array(list(lines.values()))[::-1].T
    at = np.arange(len(lines))
    layers = [Layer("whiskers", low, at, high, at, "95% interval"), Layer("marks", estimate, at)]
    if np.isfinite(estimate[1:]).any():
        best = (np.nanmax if record["maximize"] else np.nanmin)(estimate[1:])
        layers.insert(0, Layer("limits", [best], label="Best without tailoring"))
    return Chart(title, mean_name(record), "", layers, y_names=list(lines)[::-1])


def _budget(fit: Fit, record: Record, prices: Any) -> Chart:
    at = np.linspace(*budgets.Budgeting(fit, prices).range, 11)
    table = budgets.under_budget(fit, at, prices, 0.95)
    layers = [
        Layer("band", at, table["conf.low"], y2=table["conf.high"], label="95% pointwise interval"),
        Layer("line", at, table["estimate"], label="The best rule within the budget"),
        Layer("line", at, table["random"], label="The same budget, at random", style=1),
    ]
    x_label = "Budget: the mean price"
    if prices is None:
        x_label = f"Budget: the share who may have {stage_charts.arm_names(record, 0)[1]}"
    return Chart(f"The value under a budget ({better(record)})", x_label, mean_name(record), layers)


def subgroup_chart(
    fit: Fit, record: Record, groups: Subgroups, table: pd.DataFrame, level: float
) -> Chart:
    """`table` is that of `comparison.by`."""
    table, at = tables.with_reported(table)[::-1], np.arange(len(table))
    overall = (fit.best.sharpened or fit.best.smoothed).value
    interval = f"{figures.percent(level)} interval"
    layers = [
        Layer("limits", [overall], label="Everybody"),
        Layer("whiskers", table["reported.low"], at, table["reported.high"], at, interval),
        Layer("marks", table["reported"], at),
    ]
    title = f"The optimal rule by {groups.name} ({better(record)})"
    if comparison.unseen_columns(fit, groups):
        title = (
            f"The fit's rule by {groups.name} ({better(record)})\nIt cannot tailor by these groups"
        )
    names = [f"{tables.label_of(label)} ({n:,} rows)" for label, n in table["n"].items()]
    return Chart(title, mean_name(record), "", layers, y_names=names)


def _compare(fit: Fit, record: Record, rules: Any) -> Chart:
    table = tables.with_reported(comparison.compare(fit, with_expressions(rules), 0.95))[::-1]
    at, optimal, stages = np.arange(len(table)), table.iloc[-1:], range(len(record["stages"]))
    layers = [
        Layer("whiskers", table["conf.low"], at, table["conf.high"], at, "95% Wald"),
        Layer("marks", table["reported"], at, label="The estimate to report"),
    ]
    if optimal["sharpened"].notna().all():
        low, high, top = optimal["reported.low"], optimal["reported.high"], at[-1:]
        layers.insert(0, Layer("bars", low, top, high, top, "95% conservative"))
        layers.append(Layer("rings", optimal["estimate"], top, label="The paper's estimate"))
    given = {
        name: f"{name}\n({', '.join(stage_charts.arm_names(record, k)[arm] for k in stages)})"
        for arm, name in enumerate((comparison.NONE, comparison.ALL))
    }
    title, names = f"The value of each rule ({better(record)})", list(table.index)
    return Chart(title, mean_name(record), "", layers, y_names=[given.get(x, x) for x in names])


def _sensitivity(fit: Fit, record: Record) -> Chart:
    analysis, method = fit.analysis, fit.analysis.method
    if not isinstance(method, Smoothing) or method.bandwidth is not None:
        raise OTRError(
            f"Only {call('Smoothing')} with no fixed bandwidth has a c0 to vary. Refit with it."
        )
    grid, rows = sorted({*_C0, method.c0}), []
    for c0 in grid:
        varied = replace(analysis, method=replace(method, c0=c0))
        best = fit.best_from(varied.run(best_rules, {}).tallies)
        reported = best.sharpened or best.smoothed
        wide = best.conservative(0.95, record["maximize"])
        rows.append([best.smoothed.value, *wald(best.smoothed, 0.95), *wide, reported.value])
    value, low, high, wide_low, wide_high, sharpened = np.array(rows).T
    return Chart(
        "Sensitivity to the bandwidth",
        "c0",
        f"{mean_name(record)} under the optimal rule",
        [
            Layer("bars", grid, wide_low, grid, wide_high, "95% conservative"),
            Layer("whiskers", grid, low, grid, high, "95% Wald"),
            Layer("rings", grid, value, label="The paper's estimate"),
            Layer("marks", grid, sharpened, label="The estimate to report"),
        ],
    )
