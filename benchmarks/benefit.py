"""The time and memory of `rule()`, with its honest value and its test, on one thread.

OTRINFER_GRF names an Rscript that has grf.
"""

import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.measure import in_new_process, once
from otrinfer import otr_value
from otrinfer.errors import collected_warnings

_FOREST = """
given <- commandArgs(TRUE)
trial <- read.csv(given[1])
seconds <- system.time(forest <- grf::causal_forest(trial[1:12], trial$y, trial$a,
  W.hat = 0.5, num.trees = as.integer(given[3]), num.threads = 1, seed = 1))[["elapsed"]]
cat(seconds, predict(forest, read.csv(given[2]), num.threads = 1)$predictions)
"""
# The rows of each trial, and grf's trees. A thousand would take a quarter of an hour on the last.
_SIZES = {1_500: 1000, 15_000: 1000, 150_000: 100}


def _benefit(data: pd.DataFrame) -> pd.Series:
    """Neither part is one of the learner's own shapes."""
    return np.sin(data["x1"] + data["x2"]) + 0.5 * np.tanh(data["x3"] * data["x4"])


def trial(n: int, p: int, seed: int = 1) -> pd.DataFrame:
    """The benefit varies, so the test takes all its flips."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    a = rng.integers(2, size=n)
    return data.assign(a=a, y=data["x0"] + (a - 0.5) * _benefit(data) + rng.normal(size=n))


def _ours(data: pd.DataFrame, new: pd.DataFrame) -> tuple[float, Any]:
    start = time.perf_counter()
    with collected_warnings():
        rule = otr_value("y ~ .", "a ~ 1", data, seed=1, progress=False).rule()
    return time.perf_counter() - start, rule.contrast(new).to_numpy().ravel()


def _grf(data: pd.DataFrame, new: pd.DataFrame) -> tuple[float, Any]:
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "trial.csv"), Path(folder, "new.csv")
        for frame, path in zip((data, new), paths, strict=True):
            frame.to_csv(path, index=False)
        rscript = os.environ.get("OTRINFER_GRF", "Rscript")
        # This may be another R than that which rpy2 has started.
        variables = {name: x for name, x in os.environ.items() if not name.startswith("R_")}
        command = [rscript, "-e", _FOREST, *paths, str(_SIZES[len(data)])]
        said = subprocess.check_output(command, env=variables)
    seconds, *predicted = map(float, said.split())
    return seconds, np.array(predicted)


def _econml(data: pd.DataFrame, new: pd.DataFrame) -> tuple[float, Any]:
    """Its default forest of 100 trees, with the true forms of the outcome and the propensity."""
    from econml.dml import CausalForestDML
    from sklearn.dummy import DummyClassifier
    from sklearn.linear_model import LinearRegression

    models = {"model_y": LinearRegression(), "model_t": DummyClassifier()}
    forest = CausalForestDML(**models, discrete_treatment=True, n_jobs=1, random_state=1)
    return once(partial(forest.fit, data["y"], data["a"], X=data[new.columns])), forest.effect(new)


def rule_beside_forests() -> pd.DataFrame:
    """One run of each. The error is the root mean square over 2,000 new people."""
    new = trial(2000, 12, seed=2).iloc[:, :12]
    learners = {"otrinfer": _ours, "grf": _grf, "CausalForestDML": _econml}
    rows = []
    with threadpool_limits(1):
        for n in _SIZES:
            rows.append([f"{n:,}"])
            for learner in learners.values():
                seconds, predicted = learner(trial(n, 12), new)
                error = np.sqrt(np.mean((predicted - _benefit(new)) ** 2))
                rows[-1].append(f"{seconds:.1f} s ({error:.3f})")
    return pd.DataFrame(rows, columns=["Rows", *learners])


def _seconds(data: pd.DataFrame, outcome: str, treat: str) -> float:
    with collected_warnings():
        return once(otr_value(outcome, treat, data, repeats=5, seed=1).rule)


def learnt_rule(rhc: pd.DataFrame) -> pd.DataFrame:
    cases = {
        "rhc.csv": (rhc, "survival ~ .", "RHC ~ ."),
        "100,000 rows, 30 covariates": (trial(100_000, 30), "y ~ .", "a ~ 1"),
    }
    rows = []
    for name, case in cases.items():
        seconds, peak = in_new_process(_seconds, *case)
        rows.append([name, f"{seconds:.1f} s", f"{peak:.2f} GB"])
    return pd.DataFrame(rows, columns=["Data", "`rule()`", "Peak memory"])
