"""The models fitted on all rows, by the names that a user sees, and the columns that they take."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from otrinfer import arguments
from otrinfer.errors import OTRError
from otrinfer.formulas.coding import Coding
from otrinfer.learners.pygam_fit import padded
from otrinfer.rules.policy import Policy
from otrinfer.spelling import typed


class Model(NamedTuple):
    name: str
    stage: int
    role: str
    fits: Any


def _of_stage(policy: Policy, k: int) -> Iterator[Model]:
    fit = policy.fits[k]
    labels = policy.sample.stages[k].treatment.labels
    prefix = f"stage{k + 1}." if len(policy.fits) > 1 else ""

    def of_arm(arm: int) -> str:
        return f"[{typed(labels[arm])}]" if len(labels) > 2 else ""

    def of_menu(menu: int) -> str:
        return f"[{fit.stage.menus[menu].name}]" if len(fit.stage.menus) > 1 else ""

    if fit.stage.outcome.joint:
        yield Model(f"{prefix}mu", k, "outcome", fit.arms.fits[0])
    else:
        for arm, fits in enumerate(fit.arms.fits):
            yield Model(f"{prefix}mu{of_arm(arm) or arm}", k, "outcome", fits)
    for menu, classes in fit.propensity.items():
        yield Model(f"{prefix}propensity{of_menu(menu)}", k, "propensity", classes)
    for rule in fit.rule:
        yield Model(f"{prefix}rule{of_menu(rule.menu)}{of_arm(rule.arm)}", k, "rule", rule.fits)


def models_by_name(policy: Policy) -> dict[str, Model]:
    return {model.name: model for k in range(len(policy.fits)) for model in _of_stage(policy, k)}


def features_of(policy: Policy, name: str, newdata: Any) -> pd.DataFrame:
    models = models_by_name(policy)
    model = models[arguments.one_of("model", name, list(models))]
    facing = policy.facing(newdata, model.stage)
    table = facing.table
    if table is None:
        raise OTRError(f"No row of newdata is eligible for {name}. Pass rows that are.")
    design = policy.design(table, model.stage, model.role)
    features = design.features
    if design.under is not None and newdata is not None:
        # A joint model takes each new row with the arm that it got.
        stage = policy.sample.stages[model.stage]
        encoder = stage.encoders[model.role]
        for column in encoder.terms.columns:
            table = Coding.of(stage.table, column).conform(table)
        features = encoder(table)
    names = design.layout.names or ["(none)"]
    return pd.DataFrame(padded(features), facing.index[facing.rows], names)
