"""Serve the R package. It asks `mismatch` once and then `call`, and gets errors as data."""

import json
from collections.abc import Callable
from typing import Any

from otrinfer import GAM, Online, PlugIn, SampleSplit, Smoothing, Stage, Subagging, spelling
from otrinfer import arguments as checked
from otrinfer.api import dtr_value, otr_value
from otrinfer.datasets import load_actg175
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.inference.intervals import wald_test
from otrinfer.questions.imputed import ask
from otrinfer.questions.subgroup_effects import effects_within
from otrinfer.questions.subgroups import within_subgroups
from otrinfer.questions.variation import misfit
from otrinfer.r import rules, wire
from otrinfer.r.versions import mismatch as mismatch
from otrinfer.record import Record
from otrinfer.results import forest, tables
from otrinfer.results.migrations import upgraded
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


def _describe(fit: OTRResult) -> dict[str, Any]:
    record = fit.to_dict()
    text = json.dumps(record)
    given_index = fit._source.sample.given_index
    kinds = ["wald", "conservative"] if record["conf_int_conservative"] else ["wald"]
    return {
        "record": {key: value for key, value in record.items() if key != "fixed"},
        "json": text,
        "text": _summary(text, 0.95),
        "tidy": {kind: fit.tidy(kind=kind) for kind in kinds},
        "report": fit.report() if record["fixed"] else None,
        "diagnostics": fit.diagnostics,
        "scores": None if fit.imputations else fit.scores.reindex(given_index).to_numpy(),
    }


def _summary(record: str, level: float, misfit: dict[str, Any] | None = None) -> str:
    found = Variation(misfit["p_value"], misfit["shape"]) if misfit else None
    return str(summarise(_read(record), level, found))


def _misfit(fit: OTRResult) -> dict[str, Any] | None:
    """With the summary that names it, which a saved fit then prints without Python."""
    found = misfit(fit._source)
    return found._asdict() | {"text": str(fit.summary())} if found else None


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
    "arm_scores": lambda fit: rules.with_text_columns(
        fit.arm_scores.reindex(fit._fit.sample.given_index)
    ),
    "chart": lambda fit, **options: chart(fit._source, fit._record, **options),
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
