"""A million rows of each kind of outcome that must be completed, each in a process of its own."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.checks import censored_trial
from benchmarks.measure import in_new_process, once
from otrinfer import otr_value
from otrinfer.errors import collected_warnings

_PLAIN = "x0 + x1 + x2 + x3 + x4"
_SMOOTH = "s(x0) + s(x1) + x2 + x3 + x4"
_KINDS: dict[str, tuple[str, dict[str, Any]]] = {
    "censored": ("Surv(time, seen) ~ {}", {"horizon": 1}),
    "competing risks": ("Surv(time, status) ~ {}", {"horizon": 1, "cause": 1}),
    "counts": ("count ~ {} + offset(log(t))", {}),
}


def _seconds(formula: str, options: dict[str, Any]) -> float:
    """The lesser of two calls."""
    rng = np.random.default_rng(2)
    data = censored_trial(1_000_000, 5)
    data["status"] = data["seen"] * rng.integers(1, 3, len(data))
    data["t"] = rng.uniform(0.2, 1.5, len(data))
    data["count"] = rng.poisson(data["t"] * np.exp(0.5 * data["a"] * data["x0"]))
    with collected_warnings():
        return min(once(lambda: otr_value(formula, "a ~ 1", data, seed=1, **options)) for _ in "12")


def completed_outcomes() -> pd.DataFrame:
    rows = []
    for name, terms in (("plain", _PLAIN), ("two smooths", _SMOOTH)):
        found = {
            kind: in_new_process(_seconds, formula.format(terms), options)
            for kind, (formula, options) in _KINDS.items()
        }
        for kind, (seconds, peak) in found.items():
            ratios = np.divide((seconds, peak), found["censored"])
            rows.append(
                [kind, name, f"{seconds:.1f} s", f"{peak:.2f} GB", "{:.2f}, {:.2f}".format(*ratios)]
            )
    return pd.DataFrame(
        rows, columns=["Outcome", "Terms", "Time", "Peak memory", "Both ÷ censored"]
    )
