"""The time and memory of `rule()`, with its honest value and its test, on one thread.

OTRINFER_GRF names an Rscript that has grf.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import in_new_process, once
from otrinfer import otr_value
from otrinfer.errors import collected_warnings

_FOREST = """
trial <- read.csv(commandArgs(TRUE)[1])
grow <- function() grf::causal_forest(trial[1:12], trial$y, trial$a,
  W.hat = 0.5, num.trees = 1000, num.threads = 1)
cat(median(replicate(3, system.time(grow())[["elapsed"]])))
"""


def _trial(n: int, p: int) -> pd.DataFrame:
    """The benefit varies, so the test takes all its flips."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    a = rng.integers(2, size=n)
    return data.assign(a=a, y=data["x0"] + a * data["x1"] * data["x2"] + rng.normal(size=n))


def _seconds(data: pd.DataFrame, outcome: str, treat: str, rounds: int) -> float:
    with collected_warnings():
        fit = otr_value(outcome, treat, data, repeats=5, seed=1)
    return float(np.median([once(fit.rule) for _ in range(rounds)]))


def _forest(data: pd.DataFrame) -> float:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "trial.csv"), index=False)
        rscript = os.environ.get("OTRINFER_GRF", "Rscript")
        return float(subprocess.check_output([rscript, "-e", _FOREST, str(path)]))


def learnt_rule(rhc: pd.DataFrame) -> pd.DataFrame:
    small = _trial(1500, 12)
    cases = {
        "1,500 rows, 12 covariates": (small, "y ~ .", "a ~ 1", 3),
        "rhc.csv": (rhc, "survival ~ .", "RHC ~ .", 3),
        "100,000 rows, 30 covariates": (_trial(100_000, 30), "y ~ .", "a ~ 1", 1),
    }
    rows = []
    for name, case in cases.items():
        seconds, peak = in_new_process(_seconds, *case)
        forest = f"{_forest(small):.1f} s" if case[0] is small else ""
        rows.append([name, f"{seconds:.1f} s", f"{peak:.2f} GB", forest])
    return pd.DataFrame(rows, columns=["Data", "`rule()`", "Peak memory", "grf, 1,000 trees"])
