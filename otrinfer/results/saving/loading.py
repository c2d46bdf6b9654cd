"""A rule or a tree from its file. Nothing in the file is run as code."""

import os
from collections.abc import Iterable, Sized
from typing import Any

from otrinfer.design.offers import Offer, group_name
from otrinfer.formulas.coding import Coding
from otrinfer.formulas.syntax import Node, columns_in
from otrinfer.paths import read_at_most
from otrinfer.results.rule import Rule
from otrinfer.results.saving import figures, files, steps
from otrinfer.results.saving.figures import Stored
from otrinfer.results.setting import Setting, Target
from otrinfer.results.tree import Tree
from otrinfer.rules.benefit.covariates import Covariate, Part
from otrinfer.rules.benefit.model import Model, Term
from otrinfer.rules.benefit.rule import BenefitRule
from otrinfer.rules.intake import Intake
from otrinfer.rules.ranges import Range
from otrinfer.rules.trees.rule import Leaf, TreeRule


def _require(holds: bool, part: str) -> None:
    if not holds:
        raise files.damaged(f"its {part} do not fit the rest")


def _places(numbers: Iterable[Any], among: Sized, part: str) -> tuple[int, ...]:
    places = tuple(map(int, numbers))
    _require(all(0 <= place < len(among) for place in places), part)
    return places


def _coding(column: Stored) -> Coding:
    levels = tuple(column["levels"])
    _require(len(set(levels)) == len(levels), "levels")
    if column["kind"] == "factor":
        _require(column["range"] is None, "ranges")
        return Coding(column["name"], levels=levels)
    _require(not any(isinstance(code, str) for code in levels), "codes")
    return Coding(column["name"], codes=levels, only_codes=column["kind"] == "numbered groups")


def _offer(stored: Stored, arms: int) -> Offer:
    states: dict[str, Any] = {}
    nodes = [steps.read(expression, states) for expression in stored["choices_by"]]
    groups = stored["groups"]
    _require(
        all(len(x["open"]) == arms and len(x["levels"]) == len(nodes) for x in groups), "groups"
    )
    _require(len(stored["propensities"]) in (0, arms, 1 if arms == 2 else 0), "propensities")
    by_group = {group_name(nodes, group["levels"]): group["open"] for group in groups}
    levels = [group["levels"] for group in groups]
    return Offer(nodes, states, by_group, stored["propensities"] or None, levels)


def _intake(document: Stored, nodes: list[Node], states: dict[str, Any]) -> Intake:
    columns = document["columns"]
    described = {column["name"] for column in columns}
    _require(all(described.issuperset(columns_in(node)) for node in nodes), "columns")
    return Intake(
        codings=list(map(_coding, columns)),
        with_gaps=[column["name"] for column in columns if column["gaps"]],
        states=states,
        offer=document["offer"] and _offer(document["offer"], len(document["treatment"]["arms"])),
        ranges={x["name"]: Range(**x["range"]) for x in columns if x["range"]},
    )


def _setting(document: Stored) -> Setting:
    outcome = document["outcome"]
    return Setting(
        treatment=document["treatment"]["name"],
        treatment_is_factor=document["treatment"]["is_factor"],
        rows=document["rows"],
        target=Target(**outcome["target"]),
        quantity=outcome["quantity"],
        maximize=outcome["better"] == "higher",
        notes=outcome["notes"],
    )


def _leaf(stored: Stored, labels: list[Any]) -> Leaf:
    conditions = tuple(condition["text"] for condition in stored["conditions"])
    _require(
        len(stored["means"]) == len(labels) and len(stored["words"]) == len(conditions), "leaves"
    )
    (arm,) = _places([stored["arm"]], labels, "leaves")
    means = tuple(map(figures.or_nan, stored["means"]))
    return Leaf(conditions, tuple(stored["words"]), int(stored["rows"]), arm, means)


def _tree(document: Stored) -> Tree:
    stored = document["tree"]
    labels = document["treatment"]["arms"]
    leaves = [_leaf(leaf, labels) for leaf in stored["leaves"]]
    paths = [leaf.words for leaf in leaves]
    stems = {path[:length] for path in paths for length in range(len(path))}
    _require(len(set(paths) - stems) == len(paths), "leaves")
    states: dict[str, Any] = {}
    expressions = [
        stored["decision"],
        *(x for leaf in stored["leaves"] for x in leaf["conditions"]),
    ]
    intake = _intake(document, [steps.read(x, states) for x in expressions], states)
    rule = TreeRule(stored["decision"]["text"], labels, intake, leaves)
    return Tree(rule, figures.read_appraisal(document["honest"], []), None, _setting(document))


def _covariate(stored: Stored) -> Covariate:
    described = {
        key: stored[key] for key in ("text", "levels", "ordered", "low", "high", "typical")
    }
    return Covariate(**described, has_gaps=stored["gaps"])


def _part(stored: list[Any], covariates: list[Covariate]) -> Part:
    covariate, form, a, b, _ = stored
    (place,) = _places([covariate], covariates, "terms")
    if (levels := covariates[place].levels) is not None:
        _places([a], levels, "terms")
    _require(b != 0 or form not in ("soft step", "bell", "wave"), "terms")
    return Part(place, form, a, b)


def _model(stored: Stored, labels: list[Any], covariates: list[Covariate]) -> Model:
    arms = _places(stored["arms"], labels, "models")
    by_arm = [stored["average"], *(term["slopes"] for term in stored["terms"])]
    _require(list(arms) == sorted(set(arms)) and all(len(x) == len(arms) for x in by_arm), "models")
    terms = [
        Term(
            parts=tuple(_part(part, covariates) for part in term["parts"]),
            part_means=tuple(part[-1] for part in term["parts"]),
            mean=term["mean"],
            slopes=tuple(term["slopes"]),
        )
        for term in stored["terms"]
    ]
    return Model(arms, tuple(stored["average"]), tuple(terms))


def _rule(document: Stored) -> Rule:
    stored = document["benefit"]
    labels = document["treatment"]["arms"]
    setting = _setting(document)
    states: dict[str, Any] = {}
    nodes = [steps.read(covariate, states) for covariate in stored["covariates"]]
    covariates = list(map(_covariate, stored["covariates"]))
    rule = BenefitRule(
        expression=stored["digest"],
        labels=labels,
        covariates=covariates,
        models=[_model(model, labels, covariates) for model in stored["models"]],
        importance=dict(stored["importance"]),
        sign=1.0 if setting.maximize else -1.0,
        shadow_price=stored["shadow_price"],
        prices=stored["prices"],
        intake=_intake(document, nodes, states),
        tie_share=stored.get("tie_share", 0.0),
    )
    findings = figures.read_findings(stored["findings"])
    _require(len(rule.prices) == len(labels) or not (rule.prices or rule.shadow_price), "prices")
    _require(all(x.name in rule.importance for x in covariates), "covariates")
    _require(len(findings.shares) == len(labels), "shares")
    _places([findings.best_arm or 0, *findings.profiles], labels, "findings")
    _places([row[1] for row in stored["groups"]], labels, "groups")
    appraisal = figures.read_appraisal(document["honest"], stored["groups"])
    return Rule(rule, appraisal, None, setting, findings)


def from_content(content: bytes) -> Rule | Tree:
    document = files.read_document(content)
    _require((document["tree"] is None) != (document["benefit"] is None), "models")
    return _tree(document) if document["tree"] else _rule(document)


def load_rule(path: str | os.PathLike[str]) -> Rule | Tree:
    """Read a rule or a tree that was saved in Python or R. No code in the file is run.

    A file that was changed, is over 2 MB, or has a newer format is refused.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from otrinfer.simulation import scenario
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "rule.json")
    ...     scenario("D").fit(repeats=2, seed=1).rule().save(path)
    ...     rule = load_rule(path)
    >>> rule.predict({"x1": 0, "x2": 1.8}).tolist()
    [1]
    """
    return from_content(read_at_most(path, files.MOST_BYTES))
