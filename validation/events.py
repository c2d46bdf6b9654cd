"""Competing risks and counts over exposure time, in trials of 600."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import OTRResult, Stage, dtr_value, otr_value
from otrinfer.errors import collected_warnings
from validation.results import means

REPLICATIONS = 1000
ROWS = 600
SPLITS = 5
# x and z are uniform from -1.5 to 1.5, and the true values are means over a grid.
_GRID = np.reshape(np.meshgrid(*[np.linspace(-1.5, 1.5, 801)[1::2]] * 2), (2, -1))


def _people(rng: np.random.Generator) -> pd.DataFrame:
    data = pd.DataFrame(rng.uniform(-1.5, 1.5, (ROWS, 2)), columns=["x", "z"])
    return data.assign(a=rng.integers(2, size=ROWS), b=rng.integers(2, size=ROWS))


def _holds(row: pd.Series, truth: float) -> bool:
    return row["conf.low"] <= truth <= row["conf.high"]


def _covered(fit: OTRResult, arms: np.ndarray, optimal: float) -> dict[str, Any]:
    """`arms` are the means of the reference, and of the regime that changes the first arm."""
    other = int(len(fit.diagnostics) > 1)
    report = fit.report()
    return {
        "arm": _holds(report.iloc[0], arms[0]),
        "difference": _holds(fit.effects().iloc[other], arms[1] - arms[0]),
        "ratio": _holds(fit.effects(scale="ratio").iloc[other], arms[1] / arms[0]),
        "optimal": _holds(report.loc["optimal rule"], optimal),
        "warns": bool(fit.warnings),
    }


def _hazards(x: Any, z: Any, a: Any) -> np.ndarray:
    """Of the cause of interest, and of the other, which the treatment raises."""
    return np.array([0.5 * np.exp(0.6 * z + a * (0.7 * x - 0.2)), 0.4 * np.exp(0.3 * a + 0 * x)])


@cache
def _by_arm(measure: str, cause: int) -> np.ndarray:
    """Arms by the grid, at a horizon of 1."""
    hazards = np.array([_hazards(*_GRID, a) for a in (0, 1)])
    total = hazards.sum(axis=1)
    risk_of_any = -np.expm1(-total)
    return (
        hazards[:, cause] / total * (risk_of_any if measure == "risk" else 1 - risk_of_any / total)
    )


def _competing(measure: str, slope: float, analysis: str, rng: np.random.Generator) -> Any:
    """`slope` is the log hazard ratio of being lost, for a unit of z."""
    data = _people(rng)
    times = rng.exponential(1 / _hazards(data["x"], data["z"], data["a"]))
    times = np.vstack([rng.exponential(2.5 * np.exp(-slope * data["z"].to_numpy())), times])
    data = data.assign(time=times.min(axis=0), status=times.argmin(axis=0))
    options = {"horizon": 1, "measure": measure, "repeats": SPLITS, "seed": rng}
    options["formula_censoring"] = "~ z" if analysis == "modelled" else None
    by_arm = _by_arm(measure, 0)
    truth = by_arm.mean(axis=1), by_arm.min(axis=0).mean()
    if analysis == "as censored":
        fit = otr_value("Surv(time, status == 1) ~ x + z", "a ~ 1", data, **options)
        return _covered(fit, *truth)
    fit = otr_value("Surv(time, status) ~ x + z", "a ~ 1", data, cause=1, **options)
    other = _by_arm("risk", 1)
    of_the_rule = np.choose(by_arm.argmin(axis=0), other).mean()
    competing = fit.competing_risk()
    return _covered(fit, *truth) | {
        "competing arm": _holds(competing.iloc[1], other[1].mean()),
        "competing rule": _holds(competing.loc["the fitted rule"], of_the_rule),
    }


def _rate(x: Any, z: Any, a: Any, bend: float) -> Any:
    return np.exp(0.3 + 0.4 * z + bend * z**2 + a * (0.5 * x - 0.3))


def _counts(exposure: str, bend: float, terms: str, rng: np.random.Generator) -> Any:
    """A gamma frailty with a variance of 0.5 makes the counts overdispersed."""
    data = _people(rng)
    frailty = rng.gamma(2, 0.5, ROWS)
    t = rng.uniform(0.5, 1.5, ROWS)
    if exposure != "even":
        t = np.where(rng.random(ROWS) < 0.15, rng.uniform(0.001, 0.3, ROWS), t)
    t *= {"follows z": np.exp(-0.4 * data["z"]), "frail leave": frailty**-0.3}.get(exposure, 1)
    later = np.exp(-0.3 * data["b"] * (terms == "two stages"))
    rate = _rate(data["x"], data["z"], data["a"], bend) * later
    data = data.assign(t=t, y=rng.poisson(t * frailty * rate))
    options = {"maximize": False, "repeats": SPLITS, "seed": rng}
    by_arm = np.array([_rate(*_GRID, a, bend) for a in (0, 1)])
    optimal = by_arm.min(axis=0).mean()
    if terms == "two stages":
        stages = [Stage("~ x + z", "a ~ 1"), Stage("~ a * (x + z) + offset(log(t))", "b ~ 1")]
        fit = dtr_value("y", stages, data, **options)
        return _covered(fit, by_arm.mean(axis=1), optimal * np.exp(-0.3))
    fit = otr_value(f"y ~ {terms} + offset(log(t))", "a ~ 1", data, **options)
    return _covered(fit, by_arm.mean(axis=1), optimal)


Trial = Callable[[np.random.Generator], dict[str, Any]]
COMPETING: dict[str, Trial] = {
    "risk": partial(_competing, "risk", 0, ""),
    "time lost": partial(_competing, "time lost", 0, ""),
    "risk; censoring follows z, modelled": partial(_competing, "risk", 0.7, "modelled"),
    "time lost; the same": partial(_competing, "time lost", 0.7, "modelled"),
    "risk; censoring follows z, not modelled": partial(_competing, "risk", 0.7, ""),
    "risk; the other cause taken for censoring": partial(_competing, "risk", 0, "as censored"),
}
COUNTS: dict[str, Trial] = {
    "t from 0.5 to 1.5": partial(_counts, "even", 0, "x + z"),
    "15% have t from 0.001 to 0.3": partial(_counts, "short", 0, "x + z"),
    "the same; t follows z, and the rate's model is wrong": partial(
        _counts, "follows z", 0.3, "x + z"
    ),
    "the same, with s(z)": partial(_counts, "follows z", 0.3, "x + s(z)"),
    "short exposures, two stages": partial(_counts, "short", 0, "two stages"),
    "those with high rates leave early": partial(_counts, "frail leave", 0, "x + z"),
}


def coverage(designs: dict[str, Trial], seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    with collected_warnings():
        rows = [
            {"design": x} | trial(rng) for x, trial in designs.items() for _ in range(REPLICATIONS)
        ]
    return means(rows, ["design"])
