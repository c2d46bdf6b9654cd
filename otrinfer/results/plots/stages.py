"""The plots of one stage: its contrasts, its decision weights and its overlap."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.arrays import Floats, Rows
from otrinfer.errors import OTRError
from otrinfer.formulas.table import Table, is_factor
from otrinfer.inference.estimate import quantile
from otrinfer.inference.recursion import hard_rule
from otrinfer.inference.scores import chosen
from otrinfer.questions.contrasts import contrasts_of
from otrinfer.questions.fit import Fit
from otrinfer.record import Record
from otrinfer.results.notes import quantity
from otrinfer.results.plots.layers import Chart, Layer
from otrinfer.rules.policy import People
from otrinfer.spelling import either, listed, typed

_MOST_POINTS = 2000
_MOST_CATEGORIES = 6
_PROFILE_POINTS = 200
_BIN_EDGES = np.linspace(-0.0125, 1.0125, 42)


class _Curve(NamedTuple):
    """One arm against another along a `profile` of rows, for the menu of these `rows`."""

    label: str
    profile: pd.DataFrame
    contrast: Floats
    low: Floats
    high: Floats
    rows: Rows

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite(self.low).all())


def arm_names(record: Record, k: int) -> list[str]:
    stage = record["stages"][k]
    return [f"{stage['treatment']} = {typed(label)}" for label in stage["arms"]]


def _thinned(values: Floats) -> Floats:
    return values[:: math.ceil(len(values) / _MOST_POINTS)]


def _is_discrete(table: Table, column: str) -> bool:
    return is_factor(table[column]) or table.frame[column].nunique() <= _MOST_CATEGORIES


def _sorted_values(table: Table, column: str) -> pd.Series:
    return table.frame[column][~table.missing(column)].sort_values()


def _profile(table: Table, columns: list[str], x: str | None) -> pd.DataFrame:
    """Rows in which x runs through its observed values, and the other covariates are typical."""
    profile = pd.DataFrame(index=[0])
    if x is not None:
        distinct = _sorted_values(table, x).drop_duplicates()
        places = np.unique(np.linspace(0, len(distinct) - 1, _PROFILE_POINTS).round().astype(int))
        profile = distinct.iloc[places].to_frame().reset_index(drop=True)
    for column in (column for column in columns if column != x):
        values = _sorted_values(table, column)
        if _is_discrete(table, column):
            profile[column] = values.mode().iloc[0]
        else:
            profile[column] = values.iloc[len(values) // 2]
    return profile


def _curves(
    fit: Fit, arms: list[str], k: int, columns: list[str], x: str | None
) -> Iterator[_Curve]:
    """Within each menu, each arm against its first. Two arms have one curve for all menus."""
    stage = fit.sample.stages[k]
    cost = fit.policy.cost(stage.table, k)
    mean_cost = np.mean(cost, axis=-1, keepdims=True) if np.ndim(cost) else cost
    critical = quantile(0.975, fit.problem.sampling.df)
    menus = [(m, menu) for m, menu in enumerate(stage.choices.menus) if len(menu.arms) > 1]
    for m, menu in menus[:1] if len(arms) == 2 else menus:
        profile = _profile(stage.table.take(menu.rows), columns, x)
        if x is not None and _is_discrete(stage.table, x):
            every_level = _profile(stage.table, [x], x)
            profile = profile.iloc[:1].drop(columns=x).merge(every_level, "cross")
        design = stage.design_for(fit.policy.role(k), Table(profile))
        all_open = np.ones((len(arms), len(profile)), dtype=bool)
        people = People(design, all_open, np.full(len(profile), m), mean_cost)
        first, *others = menu.arms.tolist()
        values, errors = contrasts_of(fit.policy, people, k, se=True, reference=first)
        low = values - critical * errors
        high = values + critical * errors
        for arm in others:
            label = f"{arms[arm]} against {typed(stage.treatment.labels[first])}"
            if len(menus) > 1:
                label += f", if {menu.name}"
            yield _Curve(label, profile, values[arm], low[arm], high[arm], menu.rows)


def _by_category(curves: list[_Curve], arms: int) -> Iterator[Layer]:
    for style, curve in enumerate(curves):
        places = np.arange(len(curve.profile), dtype=float)
        if arms > 2:
            places += 0.6 * (style + 1) / arms - 0.3
        if curve.has_limits:
            label = None if style else "95% interval"
            yield Layer("whiskers", places, curve.low, places, curve.high, label)
        yield Layer("marks", places, curve.contrast, label=curve.label, style=style)


def _along(fit: Fit, k: int, curves: list[_Curve], x: str, has_others: bool) -> Iterator[Layer]:
    """A band and each person's own contrast are drawn only for two arms."""
    has_two_arms = fit.problem.stages[k].arms == 2
    for style, curve in enumerate(curves):
        places = curve.profile[x].to_numpy(dtype=float)
        if has_two_arms and curve.has_limits:
            yield Layer("band", places, curve.low, y2=curve.high, label="95% pointwise interval")
        if has_two_arms and has_others:
            reference, other = fit.policy.merits[k][:, curve.rows]
            own_x = fit.sample.stages[k].table[x][curve.rows]
            yield Layer("dots", _thinned(own_x), _thinned(other - reference), label="Each person")
        yield Layer("line", places, curve.contrast, label=curve.label, style=style)


def _covariate(table: Table, columns: list[str], given: str | None) -> str | None:
    """By default the first continuous one."""
    if given is None:
        return min(columns, key=lambda column: _is_discrete(table, column), default=None)
    argument = either("x", "along")
    x = arguments.column(argument, given)
    if x not in columns:
        raise OTRError(
            f"{argument} is {x!r}, which is not one of the rule's covariates ({listed(columns)}). "
            "Use one of them."
        )
    return x


def contrast(fit: Fit, record: Record, k: int, along: str | None) -> Chart:
    """Each arm against the reference, along one covariate."""
    stage = fit.sample.stages[k]
    arms = arm_names(record, k)
    terms = stage.encoders[fit.policy.role(k)].terms
    columns = [column for column in terms.columns if column != stage.treatment.name]
    x = _covariate(stage.table, columns, along)
    curves = list(_curves(fit, arms, k, columns, x))
    claim = "The first-named arm is better"
    if len(arms) == 2:
        claim = f"{arms[1]} is better than {arms[0]}"
        label = "Other covariates at their median or mode" if len(columns) > 1 else "Estimate"
        curves = [curve._replace(label=label) for curve in curves]
    if x is None or _is_discrete(stage.table, x):
        layers = list(_by_category(curves, len(arms)))
        names = ["Everybody"] if x is None else list(map(typed, curves[-1].profile[x].tolist()))
    else:
        layers = list(_along(fit, k, curves, x, has_others=len(columns) > 1))
        names = []
    layers.append(Layer("level", y=[0.0]))
    title = f"{claim} {'above' if record['maximize'] else 'below'} the dotted line"
    return Chart(title, x or "", f"Difference in {quantity(record)}", layers, x_names=names)


def decision(fit: Fit, record: Record, k: int) -> Chart:
    stage = fit.problem.stages[k]
    merit = fit.policy.merits[k]
    weights = fit.diagnostics(k).decision
    if stage.arms == 2:
        lead = merit[1] - merit[0]
        weight = weights[1]
        when_ahead = float(record["maximize"])
        x_label = f"Estimated difference in {quantity(record)}"
        arm = arm_names(record, k)[1]
    else:
        best = fit.policy.decisions[k]
        is_other = (best != np.arange(stage.arms)[:, None]) & stage.is_open
        next_best = hard_rule(merit, fit.problem.sign, is_other)
        lead = np.abs(chosen(merit, best) - chosen(merit, next_best))
        weight = chosen(weights, best)
        when_ahead = 1.0
        x_label = f"Its lead over the next best, in {quantity(record)}"
        arm = "the recommended arm"
    lead = lead[stage.choosing]
    weight = weight[stage.choosing]
    step_x = [min(lead.min(), 0), 0, 0, max(lead.max(), 0)]
    step_y = [1 - when_ahead, 1 - when_ahead, when_ahead, when_ahead]
    layers = [
        Layer("dots", _thinned(lead), _thinned(weight), label="Weight used for inference"),
        Layer("line", step_x, step_y, label="Recommended rule"),
    ]
    title = "Each person's weight on treatment, averaged over splits"
    return Chart(title, x_label, f"Weight on {arm}", layers)


def overlap(fit: Fit, record: Record, k: int) -> Chart:
    stage = fit.problem.stages[k]
    p = fit.diagnostics(k).propensity
    arms = arm_names(record, k)
    is_clipped = fit.sample.stages[k].fits_chances_on_covariates
    layers = []
    if stage.arms > 2:
        for arm, name in enumerate(arms):
            counts, _ = np.histogram(p[arm, stage.choosing & stage.is_open[arm]], _BIN_EDGES)
            corners = _BIN_EDGES.repeat(2)[1:-1]
            layers.append(Layer("line", corners, counts.repeat(2), label=name, style=arm))
        if is_clipped and stage.open is None:
            layers.append(Layer("limits", [2 * stage.clip / stage.arms], label="Clipping limit"))
        return Chart("Everybody's chance of each arm", "Probability of the arm", "People", layers)
    for arm, kind in enumerate(("bins", "hatched")):
        counts, _ = np.histogram(p[1, stage.codes == arm], _BIN_EDGES)
        left = _BIN_EDGES[:-1]
        right = _BIN_EDGES[1:]
        layers.append(Layer(kind, left, 0 * counts, right, counts, f"Given {arms[arm]}"))
    if is_clipped:
        layers.append(Layer("limits", [stage.clip, 1 - stage.clip], label="Clipping limits"))
    return Chart("Overlap of the arms", f"Probability of {arms[1]}", "People", layers)
