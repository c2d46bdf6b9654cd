"""A rule or a tree as the plain values of its file. An arm is given by its place, from 0."""

import math
from collections.abc import Sequence
from typing import Any

from otrinfer._version import __version__
from otrinfer.arrays import builtin
from otrinfer.design.offers import Offer
from otrinfer.formulas.coding import Coding
from otrinfer.questions.held_out import Appraisal
from otrinfer.questions.who_benefits import Findings
from otrinfer.results.saving import figures, steps
from otrinfer.results.saving.figures import Stored
from otrinfer.results.setting import Setting
from otrinfer.rules.benefit.covariates import Covariate
from otrinfer.rules.benefit.model import Model, Term, written
from otrinfer.rules.benefit.rule import BenefitRule
from otrinfer.rules.intake import Intake
from otrinfer.rules.trees.rule import Leaf, TreeRule, parsed

# A smaller leaf's means would tell of its rows' outcomes.
_FEWEST_FOR_MEANS = 5


def _labels(labels: Sequence[Any]) -> list[Any]:
    """One that JSON cannot hold is known by its text."""

    def held(label: Any) -> Any:
        is_number = isinstance(label, int | float) and math.isfinite(label)
        return label if is_number else str(label)

    return [held(builtin(label)) for label in labels]


def _column(coding: Coding, intake: Intake) -> Stored:
    column: Stored = {"name": coding.column}
    if coding.levels is not None:
        column |= {"kind": "factor", "levels": _labels(coding.levels)}
    elif coding.codes:
        kind = "numbered groups" if coding.only_codes else "codes"
        column |= {"kind": kind, "levels": list(coding.codes)}
    else:
        column |= {"kind": "number", "levels": []}
    usual = intake.ranges.get(coding.column)
    return column | {"gaps": coding.column in intake.with_gaps, "range": usual and usual._asdict()}


def _offer(offer: Offer) -> Stored:
    groups = zip(offer.levels, offer.by_group.values(), strict=True)
    return {
        "choices_by": [steps.written(node, offer.states) for node in offer.choices_by],
        "groups": [{"levels": _labels(levels), "open": is_open} for levels, is_open in groups],
        "propensities": list(map(builtin, offer.propensities or [])),
    }


def _shared(
    rule: TreeRule | BenefitRule, appraisal: Appraisal, setting: Setting, printout: str
) -> Stored:
    intake = rule.intake
    return {
        "version": __version__,
        "printout": printout.split("\n"),
        "treatment": {
            "name": setting.treatment,
            "arms": _labels(rule.labels),
            "is_factor": setting.treatment_is_factor,
        },
        "outcome": {
            "quantity": setting.quantity,
            "better": "higher" if setting.maximize else "lower",
            "target": setting.target._asdict(),
            "notes": setting.notes,
        },
        "rows": setting.rows,
        "honest": figures.honest(appraisal),
        "columns": [_column(coding, intake) for coding in intake.codings],
        "offer": intake.offer and _offer(intake.offer),
    }


def _leaf(leaf: Leaf, intake: Intake) -> Stored:
    is_large = leaf.n >= _FEWEST_FOR_MEANS
    return {
        "words": leaf.words,
        "arm": int(leaf.arm),
        "rows": leaf.n,
        "means": [figures.or_null(mean) if is_large else None for mean in leaf.means],
        "condition": leaf.condition,
        "conditions": [steps.written(parsed(text), intake.states) for text in leaf.conditions],
    }


def of_a_tree(rule: TreeRule, appraisal: Appraisal, setting: Setting, printout: str) -> Stored:
    tree = {
        "decision": steps.written(parsed(rule.expression), rule.intake.states),
        "leaves": [_leaf(leaf, rule.intake) for leaf in rule.leaves],
    }
    return _shared(rule, appraisal, setting, printout) | {"tree": tree, "benefit": None}


def _covariate(covariate: Covariate, intake: Intake) -> Stored:
    return steps.written(covariate.node, intake.states) | {
        "levels": covariate.levels and _labels(covariate.levels),
        "ordered": covariate.ordered,
        "low": covariate.low,
        "high": covariate.high,
        "typical": covariate.typical,
        "gaps": covariate.has_gaps,
    }


def _term(term: Term, rule: BenefitRule) -> Stored:
    parts = zip(term.parts, term.part_means, strict=True)
    return {
        "term": written(term.parts, rule.covariates),
        "slopes": term.slopes,
        "mean": term.mean,
        "parts": [[*map(builtin, part), mean] for part, mean in parts],
    }


def _model(model: Model, rule: BenefitRule) -> Stored:
    terms = [_term(term, rule) for term in model.terms]
    return {"arms": model.arms, "average": model.centre, "terms": terms}


def of_a_rule(
    rule: BenefitRule, appraisal: Appraisal, setting: Setting, printout: str, findings: Findings
) -> Stored:
    benefit = {
        "covariates": [_covariate(covariate, rule.intake) for covariate in rule.covariates],
        "models": [_model(model, rule) for model in rule.models],
        "shadow_price": rule.shadow_price,
        "prices": list(map(builtin, rule.prices)),
        "importance": list(rule.importance.items()),
        "findings": figures.found(findings),
        "groups": figures.held_out_groups(appraisal),
        "digest": rule.expression,
    }
    document = _shared(rule, appraisal, setting, printout) | {"tree": None, "benefit": benefit}
    if rule.tie_share:
        benefit["tie_share"] = rule.tie_share
        document["format"] = 2
    return document
