"""Pooling over imputations, where 40% of a column are missing at random."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from otrinfer import otr_value
from otrinfer.errors import collected_warnings
from validation.results import means
from validation.trials import REPLICATIONS, Truth, covered, gained

ROWS = 400
RULES = 200
_COLUMNS = ["x", "z", "v", "y"]
# The column with gaps, the slope of the benefit in x, and whether each arm has its own model.
DESIGNS = {
    "x, by arm": ("x", 0.8, True),
    "x, by arm, weak benefit": ("x", 0.2, True),
    "x, by arm, no benefit": ("x", 0, True),
    "the outcome, by arm": ("y", 0.8, True),
    "x, over both arms": ("x", 0.8, False),
}


def draws(known: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The values with each gap drawn from its posterior, under a normal linear model."""
    gaps = np.isnan(values)
    x = np.column_stack([np.ones(len(values)), known])
    covariance = np.linalg.inv(x[~gaps].T @ x[~gaps])
    slopes = covariance @ x[~gaps].T @ values[~gaps]
    squares = np.sum((values[~gaps] - x[~gaps] @ slopes) ** 2)
    sd = np.sqrt(squares / rng.chisquare(np.sum(~gaps) - x.shape[1]))
    slopes = slopes + sd * np.linalg.cholesky(covariance) @ rng.normal(size=len(slopes))
    return np.where(gaps, rng.normal(x @ slopes, sd), values)


def imputations(name: str, count: int, rng: np.random.Generator) -> list[pd.DataFrame]:
    column, slope, by_arm = DESIGNS[name]
    data = pd.DataFrame(rng.normal(size=(ROWS, 4)), columns=_COLUMNS)
    data["a"] = rng.integers(2, size=ROWS)
    data = data.eval(f"y = y + 0.5 * z + 0.3 * x + {slope} * a * x")
    gappy = data[column].mask(rng.random(ROWS) < expit(data["z"] - 0.5)).to_numpy()
    known = data.drop(columns=[column, *["a"] * by_arm]).to_numpy()
    groups = [data["a"] == arm for arm in (0, 1)] if by_arm else [slice(None)]
    frames = []
    for _ in range(count):
        completed = gappy.copy()
        for rows in groups:
            completed[rows] = draws(known[rows], gappy[rows], rng)
        frames.append(data.assign(**{column: completed}))
    return frames


def _one_trial(name: str, rng: np.random.Generator) -> dict[str, Any]:
    slope = DESIGNS[name][1]
    fit = otr_value("y ~ x + z", "a ~ 1", imputations(name, 10, rng), repeats=2, seed=rng)
    gain = gained(0, slope)
    low, high = fit.gain().conf_int()
    halves = fit.subgroup_effects("x > 0").iloc[1:]
    truths = 2 * gain * np.array([-1, 1])
    return covered(fit, Truth(0, 0, gain)) | {
        "gain": low <= gain <= high,
        "warns": bool(fit.warnings),
        "gain found": low > 0,
        "subgroups": ((halves["conf.low"] <= truths) & (truths <= halves["conf.high"])).mean(),
        "interaction": halves["p.interaction"].iloc[0] <= 0.05,
    }


def coverage(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    with collected_warnings():
        rows = [{"design": x} | _one_trial(x, rng) for x in DESIGNS for _ in range(REPLICATIONS)]
    return means(rows, ["design"])


def rules(seed: int) -> pd.DataFrame:
    """Five imputations. A rule's true value is for new people whose x is known."""
    rng = np.random.default_rng(seed)
    new = pd.DataFrame(rng.normal(size=(20_000, 3)), columns=_COLUMNS[:3])
    rows = []
    for name in ("x, by arm", "x, by arm, no benefit"):
        for _ in range(RULES):
            with collected_warnings():
                fit = otr_value("y ~ .", "a ~ 1", imputations(name, 5, rng), repeats=2, seed=rng)
                found = {"rule": fit.rule(), "tree": fit.tree()}
            for kind, rule in found.items():
                value = np.mean(DESIGNS[name][1] * new["x"] * rule.predict(new))
                low, high = rule.conf_int()
                row = {"design": name, "rule": kind, "lower holds": low <= value}
                row |= {"covers": low <= value <= high, "gain": rule.gain_conf_int()[0] > 0}
                row["varies"] = float(rule.variation_p_value <= 0.05) if kind == "rule" else np.nan
                rows.append(row)
    return means(rows, ["design", "rule"])
