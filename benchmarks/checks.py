"""What the checks add to a default fit. They are timed again on the finished fit."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.measure import in_new_process, once
from otrinfer import otr_value, parallel
from otrinfer.design.check import Check
from otrinfer.errors import collected_warnings
from otrinfer.questions.checks.cautions import run_checks
from otrinfer.questions.checks.overlap import overlap
from otrinfer.questions.checks.randomisation import unlike_arms
from otrinfer.questions.checks.thinness import skew
from otrinfer.questions.fit import Fit


def censored_trial(n: int, p: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    a = rng.integers(2, size=n)
    event = rng.exponential(np.exp(0.5 * a * data["x0"]))
    lost = rng.exponential(3, n)
    return data.assign(a=a, time=np.minimum(event, lost), seen=event < lost)


def _of_the_design(fit: Fit) -> list[Check]:
    """Censoring, the arms, overlap and skew."""
    return [
        *fit.sample.outcome.checks(fit.sample, fit.analysis.seed),
        *unlike_arms(fit, 0),
        *overlap(fit, 0),
        *skew(fit, fit.arm_scores.T),
    ]


def _seconds(n: int, p: int, rounds: int) -> list[float]:
    """The medians of the whole fit, of all its checks, and of the four of its design."""
    fits = []

    def fit(rows: pd.DataFrame) -> None:
        fits[:] = [otr_value("Surv(time, seen) ~ .", "a ~ 1", rows, horizon=1, seed=1)]

    data = censored_trial(n, p)
    times = []
    with collected_warnings():
        fit(data[:300])
        for _ in range(rounds):
            whole = once(lambda: fit(data))
            with parallel.single_threaded():
                checks = (once(partial(x, fits[0]._fit)) for x in (run_checks, _of_the_design))
                times.append([whole, *checks])
    return np.median(times, axis=0).tolist()


def cost_of_checks() -> pd.DataFrame:
    rows = []
    for n, p, rounds in ((300, 2, 9), (2000, 12, 5), (20_000, 12, 3), (1_000_000, 5, 1)):
        (whole, every, four), peak = in_new_process(_seconds, n, p, rounds)
        shares = f"{four / (whole - four):.0%}", f"{every / (whole - every):.0%}"
        rows.append([f"{n:,} rows, {p} covariates", f"{whole:.2f} s", *shares, f"{peak:.2f} GB"])
    heads = ["Fit", "The four add", "All checks add", "Peak memory"]
    return pd.DataFrame(rows, columns=["Censored outcome", *heads])
