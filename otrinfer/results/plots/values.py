"""The plots of values: of arms, rules, subgroups and budgets, and by bandwidth."""

from typing import Any

import numpy as np

from otrinfer.errors import OTRError
from otrinfer.questions.budgets import checked_rationing, under_budget
from otrinfer.questions.comparison import Row, compare
from otrinfer.questions.fit import Fit
from otrinfer.questions.imputed import Source, ask
from otrinfer.questions.sensitivity import by_c0
from otrinfer.questions.subgroups import SubgroupValues, within_subgroups
from otrinfer.record import Record
from otrinfer.results import figures
from otrinfer.results.learnt import with_expressions
from otrinfer.results.notes import better, no_tailoring, quantity
from otrinfer.results.plots.layers import Chart, Layer
from otrinfer.results.plots.stages import arm_names
from otrinfer.results.reading import named_standings
from otrinfer.results.report import report_of
from otrinfer.results.values import comparison_table, subgroup_label, subgroup_table
from otrinfer.spelling import either

_LEVEL = 0.95
_BUDGETS = 11


def report(fit: Source, record: Record, level: float = _LEVEL) -> Chart:
    """A forest plot. The gain is on another scale, so it goes in the title."""
    found = report_of(record, named_standings(fit), level)
    se = record["std_error"]
    title = f"Each arm and the optimal rule ({better(record)})"
    if no_tailoring(record):
        title += "\nThe formulas allow no tailoring"
    elif found.gain:
        gain = figures.number(found.gain.estimate, se)
        title += f"\nGain from tailoring {gain} ({figures.span(found.gain.limits, se)})"
    bottom_up = [found.optimal, *reversed(found.fixed)]
    rows = np.arange(len(bottom_up))
    low, high = np.transpose([line.limits for line in bottom_up])
    layers = [
        Layer("whiskers", low, rows, high, rows, figures.interval(level)),
        Layer("marks", [line.estimate for line in bottom_up], rows),
    ]
    if untailored := [line.estimate for line in found.fixed if np.isfinite(line.estimate)]:
        best = max(untailored) if record["maximize"] else min(untailored)
        layers.insert(0, Layer("limits", [best], label="Best without tailoring"))
    return Chart(title, quantity(record), "", layers, y_names=[line.name for line in bottom_up])


def budget(fit: Fit, record: Record, prices: Any) -> Chart:
    rationing = checked_rationing(fit, prices)
    budgets = np.linspace(rationing.cheapest, rationing.dearest, _BUDGETS)
    found = under_budget(fit, rationing, budgets, _LEVEL)
    low, high = np.transpose([x.limits for x in found])
    values = [x.value.value for x in found]
    lotteries = [x.lottery for x in found]
    layers = [
        Layer("band", budgets, low, y2=high, label="95% pointwise interval"),
        Layer("line", budgets, values, label="The best rule within the budget"),
        Layer("line", budgets, lotteries, label="The same budget, at random", style=1),
    ]
    x_label = "Budget: the mean price"
    if prices is None:
        x_label = f"Budget: the share who may have {arm_names(record, 0)[1]}"
    return Chart(f"The value under a budget ({better(record)})", x_label, quantity(record), layers)


def by(fit: Source, record: Record, column: Any) -> Chart:
    if column is None:
        raise OTRError(f'The "by" plot needs a column, as in {either("x=", "along = ")}"sex".')
    return subgroups(fit, record, ask(fit, within_subgroups, column), _LEVEL)


def subgroups(fit: Source, record: Record, found: SubgroupValues, level: float) -> Chart:
    table = subgroup_table(record, found, level)[::-1]
    rows = np.arange(len(table))
    low = table["reported.low"]
    high = table["reported.high"]
    layers = [
        Layer("limits", [fit.best.reported.value], label="Everybody"),
        Layer("whiskers", low, rows, high, rows, figures.interval(level)),
        Layer("marks", table["reported"], rows),
    ]
    subject = f"by {found.groups.name} ({better(record)})"
    title = f"The optimal rule {subject}"
    if found.unseen:
        title = f"The fit's rule {subject}\nIt cannot tailor by these groups"
    names = [f"{subgroup_label(label)} ({n:,} rows)" for label, n in table["n"].items()]
    return Chart(title, quantity(record), "", layers, y_names=names)


def comparison(fit: Source, record: Record, rules: Any) -> Chart:
    regimes = ask(fit, compare, with_expressions(rules))
    table = comparison_table(record, fit.best, regimes, _LEVEL)[::-1]
    rows = np.arange(len(table))
    layers = [
        Layer("whiskers", table["conf.low"], rows, table["conf.high"], rows, "95% Wald"),
        Layer("marks", table["reported"], rows, label="The estimate to report"),
    ]
    if fit.best.sharpened:
        low, high = fit.best.conservative(_LEVEL, fit.maximize)
        top = rows[-1:]
        layers.insert(0, Layer("bars", [low], top, [high], top, "95% conservative"))
        layers.append(Layer("rings", [fit.best.smoothed.value], top, label="The paper's estimate"))
    with_arms = {}
    for arm, row in enumerate((Row.TREAT_NONE, Row.TREAT_ALL)):
        arms = ", ".join(arm_names(record, k)[arm] for k in range(len(record["stages"])))
        with_arms[row.value] = f"{row.value}\n({arms})"
    names = [with_arms.get(name, name) for name in table.index]
    title = f"The value of each rule ({better(record)})"
    return Chart(title, quantity(record), "", layers, y_names=names)


def sensitivity(fit: Fit, record: Record) -> Chart:
    found = by_c0(fit)
    c0 = list(found)
    bests = found.values()
    wide_low, wide_high = np.transpose([x.conservative(_LEVEL, fit.maximize) for x in bests])
    wald_low, wald_high = np.transpose([x.smoothed.as_in_the_paper.wald(_LEVEL) for x in bests])
    layers = [
        Layer("bars", c0, wide_low, c0, wide_high, "95% conservative"),
        Layer("whiskers", c0, wald_low, c0, wald_high, "95% Wald"),
        Layer("rings", c0, [x.smoothed.value for x in bests], label="The paper's estimate"),
        Layer("marks", c0, [x.reported.value for x in bests], label="The estimate to report"),
    ]
    y_label = f"{quantity(record)} under the optimal rule"
    return Chart("Sensitivity to the bandwidth", "c0", y_label, layers)
