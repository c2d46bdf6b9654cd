"""Serve the R package. It asks `mismatch` once and then `call`, and gets errors as data."""

import json
from collections.abc import Callable
from dataclasses import astuple
from typing import Any

import pandas as pd

from otrinfer import GAM, Online, PlugIn, SampleSplit, Smoothing, Stage, Subagging, spelling
from otrinfer import arguments as checked
from otrinfer.api import dtr_value, otr_value
from otrinfer.datasets import load_actg175
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import wald_test
from otrinfer.questions.imputed import ask
from otrinfer.questions.other_outcomes import competing_risk
from otrinfer.questions.subgroup_effects import effects_within
from otrinfer.questions.subgroups import within_subgroups
from otrinfer.questions.variation import misfit
from otrinfer.r import rules, wire
from otrinfer.r.versions import mismatch as mismatch
from otrinfer.record import Record
from otrinfer.results import forest, horizons, tables
from otrinfer.results.migrations import upgraded
from otrinfer.results.paper_table import PaperTable, paper_table
from otrinfer.results.plots import values as value_plots
from otrinfer.results.plots.choose import chart
from otrinfer.results.reading import best_of
from otrinfer.results.result import OTRResult
from otrinfer.results.summary import summarise
from otrinfer.results.values import subgroup_table
from otrinfer.rules.benefit.variation import Variation
from otrinfer.rules.given import Computed

_MADE = (Smoothing, Subagging, SampleSplit, PlugIn, Online, GAM, Stage)
_CLASSES: dict[str, Any] = {spelling.R_NAMES[kind.__name__]: kind for kind in _MADE}


def _built(value: Any) -> Any:
    """The R package describes a method, learner or stage by a list that names its maker."""
    if isinstance(value, list):
        return [_built(item) for item in value]
    if isinstance(value, dict) and isinstance(value.get("maker"), str):
        return _CLASSES[value["maker"]](**{k: v for k, v in value.items() if k != "maker"})
    if isinstance(value, dict):
        return {key: _built(item) for key, item in value.items()}
    return value


def _read(record: str) -> Record:
    return upgraded(json.loads(record))


def _paper(fit: OTRResult, level: float) -> dict[str, Any]:
    """The main table as R shows it, and the figures from which other digits can be had."""
    table = paper_table(fit._source, fit._record, level)
    return {"json": table.as_json(), "cells": pd.DataFrame(table.frame())}


def _write(fit: OTRResult, rule: str | None, **options: Any) -> None:
    fit.write(rule=rule and rules.loaded(rule), **options)


def _describe(fit: OTRResult) -> dict[str, Any]:
    record = fit.to_dict()
    text = json.dumps(record)
    given_index = fit._source.sample.given_index
    kinds = ["wald", "conservative"] if record["conf_int_conservative"] else ["wald"]
    # The test runs first, so that the tables carry its finding, and a saved fit keeps it.
    lack_of_fit = _misfit(fit)
    return {
        "misfit": lack_of_fit,
        "record": {key: value for key, value in record.items() if key != "fixed"},
        "json": text,
        "text": _summary(text, 0.95),
        "tidy": {kind: fit.tidy(kind=kind) for kind in kinds},
        "report": fit.report() if record["fixed"] else None,
        "paper": _paper(fit, 0.95) if record["fixed"] else None,
        "diagnostics": fit.diagnostics,
        "scores": None if fit.imputations else fit.scores.reindex(given_index).to_numpy(),
    }


def _summary(record: str, level: float, misfit: dict[str, Any] | None = None) -> str:
    """`misfit` is what `_misfit` gave."""
    late = misfit or {}
    found = Variation(late["p_value"], late["shape"]) if "shape" in late else None
    of_others = {name: Estimate(*x) for name, x in json.loads(late.get("competing", "[]"))}
    return str(summarise(_read(record), level, found, of_others))


def _misfit(fit: OTRResult) -> dict[str, Any] | None:
    """What the summary adds to the record, with the text that a saved fit then prints."""
    found = misfit(fit._source)
    late: dict[str, Any] = found._asdict() if found else {}
    if of_others := competing_risk(fit._source):
        late["competing"] = json.dumps([(name, astuple(x)) for name, x in of_others.items()])
    return late | {"text": str(fit.summary())} if late else None


def _over_time(fit: OTRResult, level: float, **options: Any) -> dict[str, Any]:
    table = fit.over_time(level=level, **options)
    return {"table": table, "chart": horizons.chart(fit._source, fit._record, table, level)}


def _predict(fit: OTRResult, newdata: Any, stage: Any, contrast: bool, **budget: Any) -> Any:
    """Without new data there is a value for each row given, and NA for a row that was dropped."""
    values = (
        fit.contrast(newdata, stage, se=True) if contrast else fit.predict(newdata, stage, **budget)
    )
    values = values.reindex(fit._fit.sample.given_index) if newdata is None else values
    if contrast and values.columns.nlevels > 1:
        return {part: rules.with_text_columns(values[part]) for part in ("contrast", "std_error")}
    return values


def _subgroup_effects(
    fit: OTRResult, by: Any, reference: Any, scale: str, level: float
) -> dict[str, Any]:
    level = checked.between("level", level, 0, 1)
    found = ask(fit._source, effects_within, by, reference, scale)
    return {
        "table": forest.table(fit._record, found, level),
        "chart": forest.chart(fit._record, found, level),
    }


def _subgroups(fit: OTRResult, column: Any, level: float) -> dict[str, Any]:
    level = checked.between("level", level, 0, 1)
    found = ask(fit._source, within_subgroups, column)
    return {
        "table": subgroup_table(fit._record, found, level),
        "chart": value_plots.subgroups(fit._source, fit._record, found, level),
    }


def _hidings(fit: OTRResult, stage: int) -> list[dict[str, Any]]:
    sample = fit._one("A rule that is an R function, and not a formula,").sample
    return [
        {"hidden": sample.table.given_names(hidden), "shown": shown}
        for hidden, shown in sample.timeline.hidings(stage - 1)
    ]


def _gain(fit: OTRResult, level: float) -> dict[str, Any]:
    gain = fit.gain(level)
    figures = {name: getattr(gain, name) for name in ("estimate", "p_value", "best_arm")}
    return figures | {"conf_int": list(gain.conf_int()), "level": level, "text": repr(gain)}


_CLASSES |= {
    "computed": Computed,
    "tree": rules.grown,
    "rule": rules.learnt,
    "saved": rules.from_a_file,
}
_ACTIONS: dict[str, Callable[..., Any]] = {
    "otr_value": otr_value,
    "dtr_value": dtr_value,
    "describe": _describe,
    "summary": _summary,
    "paper": _paper,
    "paper_cells": lambda text, digits: pd.DataFrame(PaperTable.from_json(text).frame(digits)),
    "write": _write,
    "tidy": lambda record, **options: tables.tidy(_read(record), **options),
    "test": lambda record, **options: wald_test(best_of(_read(record)).smoothed, **options),
    "predict": _predict,
    "by": _subgroups,
    "hidings": _hidings,
    "plain": lambda texts: [spelling.plain(text) for text in texts],
    "gain": _gain,
    "tree": rules.tree,
    "upgrade_tree": rules.upgrade_tree,
    "predict_tree": rules.predict_tree,
    "rule": rules.rule,
    "predict_rule": rules.predict_rule,
    "views": rules.views,
    "validate": rules.validate,
    "rule_chart": rules.rule_chart,
    "subgroup_effects": _subgroup_effects,
    "misfit": _misfit,
    "limits": rules.limits,
    "over_time": _over_time,
    "arm_scores": lambda fit: rules.with_text_columns(
        fit.arm_scores.reindex(fit._fit.sample.given_index)
    ),
    "chart": lambda fit, **options: chart(fit, **options),
    "load_actg175": load_actg175,
}


def _do(action: str, options: dict[str, Any]) -> Any:
    """Any other action is the member of that name, whose answer R can take as it is."""
    if action in _ACTIONS:
        return _ACTIONS[action](**options)
    return getattr(options.pop("fit"), action)(**options)


def call(action: str, arguments: wire.Message) -> dict[str, Any]:
    """Do one thing for R. A fit comes back as the object itself, and the rest as a message."""
    reply: dict[str, Any] = {}
    with spelling.for_r(), collected_warnings() as warnings:
        try:
            value = _do(action, _built(wire.decode(arguments)))
            reply = (
                {"fit": value} if isinstance(value, OTRResult) else {"value": wire.encode(value)}
            )
        except OTRError as error:
            reply = {"refusal": wire.encode(str(error))}
        except Exception as error:
            reply = {"failure": wire.encode(f"{type(error).__name__}: {error}")}
    return {**reply, "warnings": wire.encode(list(dict.fromkeys(warnings)))}
