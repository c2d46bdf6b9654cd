"""The plots of a learnt rule. `quantity` is what is estimated, as in "mean y"."""

from typing import Any

import numpy as np

from otrinfer import arguments
from otrinfer.errors import OTRError
from otrinfer.questions.benefit_groups import Group
from otrinfer.results import benefit_tables, figures
from otrinfer.results.plots.layers import Chart, Layer
from otrinfer.rules.benefit.rule import BenefitRule
from otrinfer.spelling import listed, plain, show, typed

_MOST_BARS = 15
_POINTS = 200


def _difference(rule: BenefitRule, quantity: str, reference: int = 0) -> str:
    return f"Difference from {typed(rule.labels[reference])} in {quantity}"


def groups(rule: BenefitRule, quantity: str, found: list[Group], level: float) -> Chart:
    arms = list(dict.fromkeys(group.arm for group in found))
    shifts = {arm: 0.7 * ((place + 0.5) / len(arms) - 0.5) for place, arm in enumerate(arms)}
    x = [group.rank - 1 + shifts[group.arm] for group in found]
    low, high = np.transpose([group.effect.wald(level) for group in found])
    layers = [Layer("level", y=[0]), Layer("whiskers", x, low, x, high, figures.interval(level))]
    for style, arm in enumerate(arms):
        own = [(at, g.effect.value) for at, g in zip(x, found, strict=True) if g.arm == arm]
        label = f"{typed(rule.labels[arm])}, held out"
        places, values = np.transpose(own)
        layers.append(Layer("marks", places, values, label=label, style=style))
    layers.append(Layer("rings", x, [group.predicted for group in found], label="Predicted"))
    names = [str(rank) for rank in sorted({group.rank for group in found})]
    title = "The effect in groups of predicted benefit"
    return Chart(
        title,
        "Group, from the least predicted difference",
        _difference(rule, quantity),
        layers,
        names,
    )


def importance(rule: BenefitRule) -> Chart:
    bottom_up = benefit_tables.importance(rule).iloc[:_MOST_BARS].iloc[::-1]
    rows = np.arange(len(bottom_up))
    layers = [
        Layer("bars", np.zeros(len(rows)), rows, bottom_up.to_numpy(), rows, "Posterior chance"),
        Layer("limits", [0, 1]),
    ]
    x_label = "Chance that it changes the benefit"
    return Chart("What the benefit varies with", x_label, "", layers, y_names=list(bottom_up.index))


def _place(rule: BenefitRule, x: Any) -> int:
    names = [covariate.name for covariate in rule.covariates]
    if not names:
        raise OTRError("The rule predicts one benefit for everybody, so there is no curve to draw.")
    if x is None:
        return int(np.argmax([rule.importance[name] for name in names]))
    name = plain(arguments.column("x", x))
    if name not in names:
        raise OTRError(f"No term of the rule uses {show(x)}. Name one of {listed(names)}.")
    return names.index(name)


def benefit(rule: BenefitRule, quantity: str, x: Any) -> Chart:
    """It has no band, since no interval for one person's benefit is known to cover."""
    place = _place(rule, x)
    covariate = rule.covariates[place]
    names = list(map(typed, covariate.levels or []))
    grid = np.arange(len(names)) if names else np.linspace(covariate.low, covariate.high, _POINTS)
    model = rule.models[0]
    merits = model.along(place, 1.0 * grid)
    layers = [Layer("level", y=[0])]
    for style, (arm, merit) in enumerate(zip(model.arms[1:], merits[1:], strict=True)):
        label = typed(rule.labels[arm])
        layers.append(
            Layer("marks" if names else "line", grid, merit - merits[0], label=label, style=style)
        )
    title = "Predicted benefit, averaged over the other covariates"
    if rule.intake.offer is not None:
        title += f"\nFor the choice of {listed(rule.labels[arm] for arm in model.arms)}"
    return Chart(title, covariate.name, _difference(rule, quantity, model.arms[0]), layers, names)
