"""Serve the R package. It calls `call` and nothing else, and gets errors and warnings as data."""

import json
import re
from collections.abc import Callable
from typing import Any

from otrinfer import GAM, Online, PlugIn, SampleSplit, Smoothing, Stage, Subagging
from otrinfer.api import dtr_value, otr_value
from otrinfer.datasets import load_actg175
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.inference.intervals import wald_test
from otrinfer.results import charts, tables
from otrinfer.results.record import estimates_of
from otrinfer.results.result import OTRResult
from otrinfer.results.summary import summarise
from otrinfer.rlink import wire

# The R package checks this, so that it never talks to a Python half that it does not know.
PROTOCOL = 1

_CLASSES: dict[str, Any] = {
    "smoothing": Smoothing,
    "subagging": Subagging,
    "sample_split": SampleSplit,
    "plug_in": PlugIn,
    "online": Online,
    "gam_learner": GAM,
    "stage": Stage,
}
_R_SPELLINGS = [
    (r'data\.query\("(.*) in (\(.*\))"\)', r"subset(data, \1 %in% c\2)"),
    (r"pd\.to_numeric", "as.numeric()"),
    (r"\.astype\(str\)", "as.character()"),
    (r"decimal=, thousands= and na_values=", "dec= and na.strings="),
    (r"True or False", "TRUE or FALSE"),
    (r"Pass a dict,", "Pass a named list,"),
    (r'as in by\("age > 40"\)', "as in ~ age > 40"),
    (r"One row \(index (\d+)\)", lambda match: f"Row {int(match[1]) + 1}"),
    *((rf"\b{kind.__name__}\(", f"{name}(") for name, kind in _CLASSES.items()),
]


def _for_r(message: str) -> str:
    """A message whose remedy is spelt as in R."""
    for python, r in _R_SPELLINGS:
        message = re.sub(python, r, message)  # type: ignore[call-overload]
    return message


def _built(value: Any) -> Any:
    """The R package describes a method, learner or stage by a list that names its maker."""
    if isinstance(value, list):
        return [_built(item) for item in value]
    if isinstance(value, dict) and "maker" in value:
        return _CLASSES[value["maker"]](**{k: v for k, v in value.items() if k != "maker"})
    return value


def _describe(fit: OTRResult) -> dict[str, Any]:
    record = fit.to_dict()
    record["warnings"] = [_for_r(message) for message in record["warnings"]]
    text, kinds = (
        json.dumps(record),
        ["wald", "conservative"][: 1 + bool(record["conf_int_conservative"])],
    )
    return {
        "record": record,
        "json": text,
        "text": _summary(text, 0.95),
        "tidy": {kind: fit.tidy(kind=kind) for kind in kinds},
        "diagnostics": fit.diagnostics,
        "scores": fit.scores.reindex(fit._sample.given_index).to_numpy(),
    }


def _summary(record: str, level: float) -> str:
    return _for_r(summarise(json.loads(record), level))


def _predict(fit: OTRResult, newdata: Any, stage: Any, contrast: bool) -> Any:
    """Without new data there is a value for each row given, and NA for a row that was dropped."""
    values = fit.contrast(newdata, stage, se=True) if contrast else fit.predict(newdata, stage)
    return values.reindex(fit._sample.given_index) if newdata is None else values


_ACTIONS: dict[str, Callable[..., Any]] = {
    "otr_value": lambda **given: otr_value(**{k: _built(v) for k, v in given.items()}),
    "dtr_value": lambda **given: dtr_value(**{k: _built(v) for k, v in given.items()}),
    "describe": _describe,
    "summary": _summary,
    "tidy": lambda record, **options: tables.tidy(json.loads(record), **options),
    "test": lambda record, **options: wald_test(estimates_of(json.loads(record))[0], **options),
    "predict": _predict,
    "compare": lambda fit, **options: fit.compare(**options),
    "by": lambda fit, **options: fit.by(**options),
    "chart": charts.chart,
    "load_actg175": load_actg175,
}


def call(action: str, arguments: wire.Message) -> dict[str, Any]:
    """Do one thing for R. A fit comes back as the object itself, and the rest as a message."""
    reply: dict[str, Any] = {}
    with collected_warnings() as warnings:
        try:
            value = _ACTIONS[action](**wire.decode(arguments))
            reply = (
                {"fit": value} if isinstance(value, OTRResult) else {"value": wire.encode(value)}
            )
        except OTRError as error:
            reply = {"refusal": wire.encode(_for_r(str(error)))}
        except Exception as error:
            reply = {"failure": wire.encode(f"{type(error).__name__}: {error}")}
    return {**reply, "warnings": wire.encode([_for_r(message) for message in warnings])}
