"""What a learnt rule says, as frames in the user's own names."""

from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats, as_rows
from otrinfer.design.newcomers import read_newcomers
from otrinfer.errors import OTRError
from otrinfer.questions.benefit_groups import Group
from otrinfer.results import figures
from otrinfer.results.printing import Grid, Printed
from otrinfer.rules.benefit.model import Model, written
from otrinfer.rules.benefit.rule import DIFFUSE, RISK_SCORE, BenefitRule
from otrinfer.spelling import listed, typed


def against_the_reference(rule: BenefitRule, merits: Floats, index: Any) -> Any:
    """From rows by arms. Two arms give a Series."""
    frame = pd.DataFrame(merits[:, 1:] - merits[:, :1], index, list(rule.labels[1:]))
    return frame if len(rule.labels) > 2 else frame.iloc[:, 0].rename("contrast")


def contrasts(rule: BenefitRule, newdata: Any) -> Any:
    table, present = read_newcomers(newdata, rule.reads_gaps)
    merits = np.full((len(table), len(rule.labels)), np.nan)
    merits[present] = rule.merits(table.take(as_rows(present))).T
    return against_the_reference(rule, merits, table.frame.index)


def explanation(rule: BenefitRule, person: Any) -> Any:
    table, _ = read_newcomers(person, rule.reads_gaps)
    if len(table) != 1:
        raise OTRError(
            f"An explanation is of one person, and there are {len(table):,}. Pass one row."
        )
    is_open = ~np.isnan(rule.merits(table))
    used = [covariate.name for covariate in rule.covariates]
    unused = [name for name in rule.importance if name not in (*used, RISK_SCORE, DIFFUSE)]
    names = ["(average)", *used, *unused]
    shares = np.full((len(names), len(rule.labels)), np.nan)
    for model in rule.models:
        if rule.served_by(model, is_open).all():
            of_the_used = model.shares(rule.values(table)[:, 0])
            of_the_unused = np.zeros((len(unused), len(model.arms)))
            shares[:, model.arms] = [model.centre, *of_the_used, *of_the_unused]
    return against_the_reference(rule, shares, pd.Index(names, name="covariate"))


def importance(rule: BenefitRule) -> pd.Series:
    chances = pd.Series(rule.importance, name="importance").rename_axis("covariate")
    return chances.sort_values(ascending=False, kind="stable")


def _terms_of(rule: BenefitRule, model: Model) -> pd.DataFrame:
    constant = np.array(model.centre) - sum(x.mean * np.array(x.slopes) for x in model.terms)
    slopes = np.array([constant, *(term.slopes for term in model.terms)])
    names = ["(constant)", *(written(term.parts, rule.covariates) for term in model.terms)]
    labels = [rule.labels[arm] for arm in model.arms[1:]]
    return pd.DataFrame(slopes[:, 1:] - slopes[:, :1], pd.Index(names, name="term"), labels)


def terms(rule: BenefitRule) -> pd.DataFrame:
    tables = [_terms_of(rule, model) for model in rule.models]
    if rule.intake.offer is None:
        return tables[0]
    choices = [listed(rule.labels[arm] for arm in model.arms) for model in rule.models]
    return pd.concat(tables, keys=choices, names=["choice"])


def groups(rule: BenefitRule, found: list[Group], level: float) -> pd.DataFrame:
    rows = [
        [rule.labels[arm], rank, round(n), predicted, x.value, x.std_error, *x.wald(level)]
        for arm, rank, n, predicted, x in found
    ]
    columns = ["arm", "group", "n", "predicted", "estimate", "std.error", "conf.low", "conf.high"]
    return Printed.of(pd.DataFrame(rows, columns=columns), group_blocks(rule, found, level))


def group_blocks(rule: BenefitRule, found: list[Group], level: float) -> tuple[Grid, str]:
    lines = []
    se = min(group.effect.std_error for group in found)
    for arm, rank, n, predicted, effect in found:
        numbers = [figures.number(x, se) for x in (predicted, effect.value)]
        limits = figures.span(effect.wald(level), se)
        lines.append([typed(rule.labels[arm]), str(rank), f"{n:,.0f}", *numbers, limits])
    head = [f"against {typed(rule.labels[0])}", "Group", "Rows", "Predicted", "Held out"]
    note = (
        "Each row was put in its group by a rule learnt without it. Group 1 has the least "
        "predicted difference."
    )
    return Grid([*head, figures.interval(level)], lines), note
