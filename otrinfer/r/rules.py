"""Trees and learnt rules for the R package, which stores each as plain values and JSON."""

import json
from typing import Any

import numpy as np

from otrinfer import spelling
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.questions import provenance
from otrinfer.results import benefit_tables
from otrinfer.results.learnt import ValuedRule, as_expression
from otrinfer.results.plots import benefit
from otrinfer.results.result import OTRResult
from otrinfer.results.rule import Rule
from otrinfer.results.saving import files
from otrinfer.results.saving.loading import from_content
from otrinfer.results.tree import Tree
from otrinfer.rules.benefit.rule import BenefitRule
from otrinfer.rules.trees.rule import TreeRule


def _for_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _stored(fit: OTRResult, rule: TreeRule | BenefitRule, arms: Any) -> dict[str, Any]:
    """What R predicts from. `fitted` numbers each row's arm from 1, or is 0."""
    stored: dict[str, Any] = {"rule": json.dumps(rule.to_dict(), default=_for_json)}
    if arms is not None:
        kept = fit._source.sample.kept
        stored["fitted"] = np.zeros(len(kept))
        stored["fitted"][kept] = 1 + arms
    return stored


def _saved(valued: ValuedRule) -> dict[str, str]:
    """The text of its file, which R can then write by itself."""
    try:
        return {"saved": files.as_text(valued._document())}
    except OTRError as refusal:
        return {"unsaveable": str(refusal)}


def loaded(text: str) -> Rule | Tree:
    return from_content(text.encode())


def _figures(valued: ValuedRule, more: str) -> dict[str, Any]:
    names = f"estimate std_error gain gain_std_error {more}".split()
    if valued.spent is not None:
        names += ["lottery", "spent"]
    return {name: getattr(valued, name) for name in names} | {
        "conf_int": list(valued.conf_int()),
        "gain_conf_int": list(valued.gain_conf_int()),
        "text": repr(valued),
        "origin": valued._appraisal.origin,
        **_saved(valued),
    }


def tree(fit: OTRResult, **options: Any) -> dict[str, Any]:
    grown = fit.tree(**options)
    assert isinstance(grown._rule, TreeRule)
    figures = _figures(grown, "apparent agreement expression leaves")
    return figures | {"chart": grown._chart()} | _stored(fit, grown._rule, grown._arms)


def upgrade_tree(fit: OTRResult, expression: str) -> dict[str, Any]:
    """A tree of format 1 has its fit and its expression, which is all that its rule needs."""
    rule = TreeRule.of(expression, fit._fit.sample.stages[0])
    with collected_warnings():
        arms = rule.arms(fit._fit.sample.table)
    return _stored(fit, rule, arms) | {"origin": provenance.note_rule(fit._fit, expression, arms)}


def predict_tree(rule: str, newdata: Any) -> Any:
    return 1 + TreeRule.from_dict(json.loads(rule)).predict(newdata)


def grown(expression: str, origin: str) -> str:
    """A tree that is given as a rule."""
    provenance.remember(origin)
    return expression


def with_text_columns(table: Any) -> Any:
    return table.rename(columns=spelling.typed) if table.ndim == 2 else table


def _groups(found: Rule) -> dict[str, Any]:
    counts = found._appraisal.groups
    return {
        "groups": {str(count): found.groups(count) for count in counts},
        "charts": {str(count): found._chart("groups", None, count) for count in counts},
    }


def rule(fit: OTRResult, **options: Any) -> dict[str, Any]:
    found = fit.rule(**options)
    shown = _groups(found) | {
        "quantity": found._setting.quantity,
        "importance": found.importance.to_frame(),
        "terms": with_text_columns(found.terms),
    }
    if not fit.imputations:
        contrasts = found.contrast().reindex(fit._fit.sample.given_index)
        shown["contrasts"] = with_text_columns(contrasts)
    figures = _figures(found, "gain_p_value variation_p_value")
    return figures | shown | _stored(fit, found._rule, found._arms)


def views(text: str) -> dict[str, Any]:
    """What R needs to plot a rule or a tree that it has read from a file."""
    found = loaded(text)
    if isinstance(found, Tree):
        return {"chart": found._chart()}
    assert isinstance(found._rule, BenefitRule)
    return _groups(found) | {"rule": json.dumps(found._rule.to_dict(), default=_for_json)}


def validate(fit: OTRResult, text: str, level: float, count: int) -> dict[str, Any]:
    found = fit.validate(loaded(text), level, count)
    names = ["estimate", "std_error", "works", "gain", "groups"]
    names += ["calibration_slope", "calibration_std_error"]
    answer = {name: getattr(found, name) for name in names} | {
        "conf_int": list(found.conf_int()),
        "calibration_conf_int": list(found.calibration_conf_int()),
        "level": level,
        "text": repr(found),
    }
    try:
        return answer | {"chart": found._chart()}
    except OTRError as refusal:
        return answer | {"undrawable": str(refusal)}


def _read(rule: str) -> BenefitRule:
    return BenefitRule.from_dict(json.loads(rule))


def predict_rule(rule: str, newdata: Any, type: str) -> Any:
    if type == "treatment":
        return 1 + _read(rule).predict(newdata)
    if type == "contrast":
        return with_text_columns(benefit_tables.contrasts(_read(rule), newdata))
    shares = benefit_tables.explanation(_read(rule), newdata)
    return with_text_columns(shares if shares.ndim == 2 else shares.to_frame())


def rule_chart(rule: str, quantity: str, kind: str, x: Any) -> Any:
    if kind == "importance":
        return benefit.importance(_read(rule))
    return benefit.benefit(_read(rule), quantity, x)


def learnt(rule: str, origin: str) -> BenefitRule:
    """A learnt rule that is given to compare."""
    provenance.remember(origin)
    return _read(rule)


def from_a_file(text: str) -> Any:
    """A loaded rule or tree that is given to compare."""
    return as_expression(loaded(text))


def limits(text: str, level: float) -> dict[str, list[float]]:
    """Return the intervals of a saved rule or tree at any level."""
    found = loaded(text)
    return {
        "conf_int": list(found.conf_int(level)),
        "gain_conf_int": list(found.gain_conf_int(level)),
    }
