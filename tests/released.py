"""Calls whose answers must stay as release 0.1.0 gave them.

`python -m tests.released`, with that release first on the path, wrote stored/released.json.
"""

import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import otrinfer
from otrinfer import GAM, Online, PlugIn, SampleSplit, Smoothing, Stage, Subagging, dtr_value
from otrinfer import rbridge as bridge
from otrinfer import simulation as studies

FILE = Path(__file__).parent / "stored" / "released.json"
DATA = pd.read_csv(Path(__file__).parent.parent / "data" / "simulated.csv").assign(
    arm=lambda d: d["a"].map({0: "usual care", 1: "drug"}),
    grade=lambda d: 2 + 3 * d["event"],
    a4=lambda d: np.roll(d["a2"], 7),
    holed=lambda d: d["z"].mask(d.index % 37 == 0),
)

ONE = [Stage("~ x + z + g", "a ~ x")]
TWO = [*ONE, Stage("~ a + y + z", "a2 ~ z")]
DESIGNS = {
    "one": ("y", ONE),
    "labels": ("y", [Stage("~ x * g", "arm ~ 1", treated="drug")]),
    "binary": ("event", [Stage("~ x + z", "a ~ 1")]),
    "two values": ("grade", [Stage("~ a * x", "a ~ z")]),
    "joint": ("y", [Stage("~ a * x + bs(z, df = 4)", "a ~ 1", propensity="p")]),
    "known": ("I(y - z)", [Stage("~ 0 + g + poly(x, 2) + z", "a ~ 1", propensity=0.4, treated=0)]),
    "nested": ("y", [Stage("~ g / x + (x + z)^2 - z", "a ~ scale(x) + factor(g)")]),
    "rule": ("y", [Stage("~ x + z + g", "a ~ x + z", formula_rule="~ x")]),
    "two": ("y2", TWO),
    "eligible": ("y3", [*ONE, Stage("~ a + y + z", "a3 ~ 1", eligible="again == 1")]),
    "three": ("y2", [*TWO, Stage("~ a2 * z", "a4 ~ 1", formula_rule="~ z")]),
}
METHODS = {
    "smoothing": {},
    "variance": {"method": Smoothing(tie="variance")},
    "tie 0.3": {"method": Smoothing(tie=0.3, c0=0.02, scale=1)},
    "tie 0": {"method": Smoothing(tie=0)},
    "tie 1": {"method": Smoothing(tie=1, bandwidth=0.5)},
    "subagging": {"method": Subagging(), "repeats": 20},
    "split": {"method": SampleSplit()},
    "plug-in": {"method": PlugIn()},
    "online": {"method": Online(burn_in=200, blocks=5)},
}
OPTIONS = {
    "minimise": {"maximize": False, "clip": 0.35},
    "weights": {"weights": "w"},
    "clusters": {"cluster": "site"},
    "survey": {"weights": "w", "cluster": "site", "maximize": False},
}
CALLS = {
    f"{design}, {method}": (*DESIGNS[design], METHODS[method])
    for design in DESIGNS
    for method in METHODS
    if design in ("one", "two", "eligible") or method in ("smoothing", "variance", "plug-in")
}
CALLS |= {
    f"{design}, {method}, {option}": (*DESIGNS[design], METHODS[method] | OPTIONS[option])
    for design in ("one", "rule", "eligible")
    for method in ("smoothing", "variance", "subagging")
    for option in OPTIONS
    # Some sequences of treatments have too few clusters to subsample.
    if (design, method) != ("eligible", "subagging") or "cluster" not in OPTIONS[option]
}
CALLS["dropped"] = ("y", [Stage("~ x + holed", "a ~ 1")], {"missing": "drop"})
CALLS["pygam"] = ("y", ONE, {"learner": GAM("pygam"), "repeats": 1})
CALLS["folds"] = ("y", ONE, {"folds": np.arange(400) % 4, "repeats": None})


def answers(name):
    """What a call gives, apart from the conservative limits."""
    outcome, stages, options = CALLS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", otrinfer.OTRWarning)
        fit = dtr_value(outcome, stages, DATA, **{"repeats": 3, "seed": 7, **options})
        rules, groups = fit.compare({"mine": ["x > 0"] * len(stages)}), fit.by("g")
    record, new = fit.to_dict(), DATA.iloc[[1, 2, 3]]
    numbers = {
        "value": [fit.estimate, fit.std_error, *fit.conf_int(0.9)],
        "optimistic": [record["optimistic_estimate"], record["optimistic_std_error"]],
        "scores": fit.scores.iloc[:4],
        "diagnostics": fit.diagnostics[["n", "n_treated", "bandwidth", "share_in_band"]],
        "overlap": fit.diagnostics[["n_clipped", "effective_n", "share_recommended"]],
        "compare": rules[["estimate", "std.error", "gain", "gain.std.error"]],
        "by": groups[["n", "estimate", "std.error"]],
        "contrast": [fit.contrast(new, k + 1, se=True) for k in range(len(stages))],
    }
    return {key: np.asarray(value, dtype=float).ravel().tolist() for key, value in numbers.items()}


def parameters(thing):
    try:
        listed = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, repr(p.default)] for p in listed]


def names():
    """Every public name, with its parameters and their defaults."""
    things = {name: getattr(m, name) for m in (otrinfer, studies) for name in m.__all__}
    things |= {n: getattr(bridge, n) for n in ("check_parity", "run_reference", "load_speff2trial")}
    for kind in (otrinfer.OTRResult, studies.Scenario):
        things |= {f"{kind.__name__}.{n}": v for n, v in vars(kind).items() if n[0] != "_"}
    found = {name: parameters(thing) for name, thing in things.items()}
    return found | {"OTRResult": []}


def shapes():
    """The labels of what a two-arm fit hands back."""
    fit = dtr_value("y", ONE, DATA, repeats=1, seed=1)
    record = fit.to_dict()
    frames = {"compare": fit.compare(), "by": fit.by("g"), "diagnostics": fit.diagnostics}
    frames |= {"tidy": fit.tidy(), "contrast": fit.contrast(se=True), "mu1": fit.features("mu1")}
    return {
        **{name: list(frame.columns) for name, frame in frames.items()},
        "rules": list(frames["compare"].index),
        "models": list(fit.models),
        "record": list(record),
        "stage": list(record["stages"][0]),
    }


if __name__ == "__main__":
    calls = {name: answers(name) for name in CALLS}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in calls.items()]
    lines += [f'"names": {json.dumps(names())}', f'"shapes": {json.dumps(shapes())}']
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
