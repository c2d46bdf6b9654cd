"""Trees and learnt rules for the R package, which stores each as plain values and JSON."""

import json
from typing import Any

import numpy as np

from otrinfer import spelling
from otrinfer.questions import provenance
from otrinfer.results import benefit_tables
from otrinfer.results.learnt import ValuedRule
from otrinfer.results.plots import benefit
from otrinfer.results.result import OTRResult
from otrinfer.rules.benefit.rule import BenefitRule
from otrinfer.rules.trees.rule import TreeRule


def _for_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _stored(fit: OTRResult, rule: TreeRule | BenefitRule) -> dict[str, Any]:
    """What R predicts from. `fitted` numbers each row's arm from 1, or is 0."""
    sample = fit._fit.sample
    fitted = np.zeros(len(sample.kept))
    fitted[sample.kept] = 1 + rule.arms(sample.table)
    return {"rule": json.dumps(rule.to_dict(), default=_for_json), "fitted": fitted}


def _figures(valued: ValuedRule, more: str) -> dict[str, Any]:
    names = f"estimate std_error gain gain_std_error {more}".split()
    if valued.spent is not None:
        names += ["lottery", "spent"]
    return {name: getattr(valued, name) for name in names} | {
        "conf_int": list(valued.conf_int()),
        "gain_conf_int": list(valued.gain_conf_int()),
        "text": repr(valued),
        "origin": valued._appraisal.origin,
    }


def tree(fit: OTRResult, **options: Any) -> dict[str, Any]:
    grown = fit.tree(**options)
    assert isinstance(grown._rule, TreeRule)
    figures = _figures(grown, "apparent agreement expression leaves")
    return figures | {"chart": grown._chart()} | _stored(fit, grown._rule)


def upgrade_tree(fit: OTRResult, expression: str) -> dict[str, Any]:
    """A tree of format 1 has its fit and its expression, which is all that its rule needs."""
    rule = TreeRule.of(expression, fit._fit.sample.stages[0])
    origin = provenance.note_rule(fit._fit, expression, rule.arms(fit._fit.sample.table))
    return _stored(fit, rule) | {"origin": origin}


def predict_tree(rule: str, newdata: Any) -> Any:
    return 1 + TreeRule.from_dict(json.loads(rule)).predict(newdata)


def grown(expression: str, origin: str) -> str:
    """A tree that is given as a rule."""
    provenance.remember(origin)
    return expression


def with_text_columns(table: Any) -> Any:
    return table.rename(columns=spelling.typed) if table.ndim == 2 else table


def rule(fit: OTRResult, **options: Any) -> dict[str, Any]:
    found = fit.rule(**options)
    counts = found._appraisal.groups
    shown = {
        "quantity": found._quantity,
        "importance": found.importance.to_frame(),
        "terms": with_text_columns(found.terms),
        "groups": {str(count): found.groups(count) for count in counts},
        "charts": {str(count): found._chart("groups", None, count) for count in counts},
        "contrasts": with_text_columns(found.contrast().reindex(fit._fit.sample.given_index)),
    }
    return _figures(found, "gain_p_value variation_p_value") | shown | _stored(fit, found._rule)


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
