"""The charts of one stage: its contrasts, its decision weights and its overlap."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.arrays import Floats, Rows
from otrinfer.errors import OTRError
from otrinfer.formulas.table import Table, is_factor
from otrinfer.inference.recursion import hard_rule
from otrinfer.inference.scores import chosen
from otrinfer.results.layers import Chart, Layer, mean_name
from otrinfer.results.record import Record
from otrinfer.rules.fit import Fit
from otrinfer.rules.policy import People
from otrinfer.spelling import either, listed, typed

_MOST_POINTS = 2000
_MOST_CATEGORIES = 6
_Z = 1.959964


def arm_names(record: Record, k: int) -> list[str]:
    stage = record["stages"][k]
    return [f"{stage['treatment']} = {typed(label)}" for label in stage["arms"]]


def _some(count: int) -> slice:
    return slice(None, None, -(-count // _MOST_POINTS))


def _is_discrete(table: Table, column: str) -> bool:
    return is_factor(table[column]) or table.frame[column].nunique() <= _MOST_CATEGORIES


def _profile(table: Table, columns: list[str], x: str | None) -> pd.DataFrame:
    """Rows in which x runs through its observed values, and the other covariates are typical."""
    profile = pd.DataFrame(index=[0])
    for name in sorted(columns, key=lambda name: name != x):
        values = table.frame[name][~table.missing(name)].sort_values()
        if name == x:
            values = values.drop_duplicates()
            at = np.unique(np.linspace(0, len(values) - 1, 200).round().astype(int))
            profile = values.iloc[at].to_frame().reset_index(drop=True)
        else:
            discrete = _is_discrete(table, name)
            profile[name] = values.mode().iloc[0] if discrete else values.iloc[len(values) // 2]
    return profile


def contrast(fit: Fit, record: Record, k: int, x: str | None) -> Chart:
    """Each arm against the reference, along one covariate."""
    stage, role, arms = fit.sample.stages[k], fit.policy.role(k), arm_names(record, k)
    columns = [name for name in stage.encoders[role].terms.columns if name != stage.treatment.name]
    argument = either("x", "along")
    x = None if x is None else arguments.column(argument, x)
    if x is not None and x not in columns:
        raise OTRError(
            f"{argument} is {x!r}, which is not one of the rule's covariates ({listed(columns)}). "
            "Use one of them."
        )
    x = x or min(columns, key=lambda name: _is_discrete(stage.table, name), default=None)
    discrete, names = x is None or _is_discrete(stage.table, x), []
    layers: list[Layer] = []
    for label, profile, (tau, se), rows in _curves(fit, arms, k, columns, x):
        at = np.arange(len(profile), dtype=float) if discrete else profile[x].to_numpy(dtype=float)
        style, alone = sum(each.kind in ("line", "marks") for each in layers), len(arms) == 2
        if alone:
            label = "Other covariates at their median or mode" if len(columns) > 1 else "Estimate"
        low, high, known = tau - _Z * se, tau + _Z * se, np.isfinite(se).all()
        if discrete:
            names = ["Everybody"] if x is None else [typed(value) for value in profile[x].tolist()]
            at += 0 if alone else 0.6 * (style + 1) / len(arms) - 0.3
            layers += [
                Layer("whiskers", at, low, at, high, None if style else "95% interval")
            ] * int(known)
        elif alone:
            layers += [Layer("band", at, low, y2=high, label="95% pointwise interval")] * int(known)
            if x and len(columns) > 1:
                some, own = (
                    _some(len(stage.table[x][rows])),
                    np.diff(fit.policy.merits[k], axis=0)[0],
                )
                layers.append(
                    Layer("dots", stage.table[x][rows][some], own[rows][some], label="Each person")
                )
        layers.append(Layer("marks" if discrete else "line", at, tau, label=label, style=style))
    side = "above" if record["maximize"] else "below"
    which = (
        f"{arms[1]} is better than {arms[0]}" if len(arms) == 2 else "The first-named arm is better"
    )
    layers.append(Layer("level", y=[0.0]))
    title = f"{which} {side} the dotted line"
    return Chart(title, x or "", f"Difference in {mean_name(record)}", layers, x_names=names)


def _curves(
    fit: Fit, arms: list[str], k: int, columns: list[str], x: str | None
) -> Iterator[tuple[str, pd.DataFrame, Floats, Rows]]:
    """Within each menu, each arm against its first: a label, the profile, the values and rows."""
    stage, policy = fit.sample.stages[k], fit.policy
    menus = [(m, menu) for m, menu in enumerate(stage.choices.menus) if len(menu.arms) > 1]
    for m, menu in menus[: 1 if len(arms) == 2 else None]:
        profile = _profile(stage.table.take(menu.rows), columns, x)
        if x is not None and _is_discrete(stage.table, x):
            profile = profile.iloc[:1].drop(columns=x).merge(_profile(stage.table, [x], x), "cross")
        design, size = stage.design_for(policy.role(k), Table(profile)), len(profile)
        cost = policy.cost(stage.table, k)
        cost = np.mean(cost, axis=-1, keepdims=True) if np.ndim(cost) else cost
        people = People(design, np.ones((len(arms), size), dtype=bool), np.full(size, m), cost)
        values = policy.contrast_of(people, k, True, int(menu.arms[0]))
        for arm in menu.arms[1:]:
            label = f"{arms[arm]} against {typed(stage.treatment.labels[menu.arms[0]])}"
            yield label + f", if {menu.name}" * (len(menus) > 1), profile, values[:, arm], menu.rows


def decision(fit: Fit, record: Record, k: int) -> Chart:
    merit, weights = fit.policy.merits[k], fit.totals.stages[k].decision / record["repeats"]
    stage, best = fit.policy.problem.stages[k], fit.policy.decisions[k]
    x_label, y_label = f"Estimated difference in {mean_name(record)}", arm_names(record, k)[1]
    lead, weight, above = merit[1] - merit[0], weights[1], float(record["maximize"])
    if stage.arms > 2:
        rest = (best != np.arange(stage.arms)[:, None]) & (
            True if stage.open is None else stage.open
        )
        second = hard_rule(merit, fit.policy.problem.sign, rest)
        lead, weight, above = (
            np.abs(chosen(merit, best) - chosen(merit, second)),
            chosen(weights, best),
            1.0,
        )
        x_label, y_label = (
            f"Its lead over the next best, in {mean_name(record)}",
            "the recommended arm",
        )
    lead, weight = lead[stage.choosing], weight[stage.choosing]
    some, ends = _some(len(lead)), [min(lead.min(), 0), 0, 0, max(lead.max(), 0)]
    return Chart(
        "Each person's weight on treatment, averaged over splits",
        x_label,
        f"Weight on {y_label}",
        [
            Layer("dots", lead[some], weight[some], label="Weight used for inference"),
            Layer("line", ends, [1 - above, 1 - above, above, above], label="Recommended rule"),
        ],
    )


def overlap(fit: Fit, record: Record, k: int) -> Chart:
    p, arms = fit.totals.stages[k].propensity / record["repeats"], arm_names(record, k)
    stage, edges, layers = fit.policy.problem.stages[k], np.linspace(-0.0125, 1.0125, 42), []
    fitted = fit.sample.stages[k].fits_chances_on_covariates
    if stage.arms > 2:
        for arm, name in enumerate(arms):
            rows = stage.choosing & (True if stage.open is None else stage.open[arm])
            counts = np.histogram(p[arm, rows], edges)[0].repeat(2)
            layers.append(Layer("line", edges.repeat(2)[1:-1], counts, label=name, style=arm))
        if fitted and stage.open is None:
            layers.append(
                Layer("limits", [2 * record["clip"] / stage.arms], label="Clipping limit")
            )
        return Chart("Everybody's chance of each arm", "Probability of the arm", "People", layers)
    for arm, kind in enumerate(("bins", "hatched")):
        counts = np.histogram(p[1, stage.codes == arm], edges)[0]
        layers.append(Layer(kind, edges[:-1], 0 * counts, edges[1:], counts, f"Given {arms[arm]}"))
    if fitted:
        layers.append(
            Layer("limits", [record["clip"], 1 - record["clip"]], label="Clipping limits")
        )
    return Chart("Overlap of the arms", f"Probability of {arms[1]}", "People", layers)
