"""The sizes of the tests of who benefits, and the coverage of their intervals."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from otrinfer import OTRResult, otr_value
from otrinfer.errors import collected_warnings
from otrinfer.questions.variation import misfit, variation_p_value
from otrinfer.rules.benefit.cohorts import Cohorts
from otrinfer.simulation import SCENARIOS, scenario
from validation.benefit_designs import as_frame
from validation.results import means

REPLICATIONS = 1000
RULES = 200
KINDS = ("normal", "binary", "skewed", "censored", "unequal arms", "four arms", "clusters")
_SHIFTED = ("normal", "skewed", "unequal arms", "four arms", "clusters")
_SHIFT = 0.3
BENEFITS: dict[str, Callable[[Any], Any]] = {
    "none": lambda x: 0 * x[0],
    "never negative": lambda x: 0.6 * (x[1] > 0),
    "a line": lambda x: 0.5 * x[1] + 0.1,
    "a product": lambda x: 0.5 * x[1] * x[2],
    "a U": lambda x: 0.4 * (x[1] ** 2 - 1),
    "a corner": lambda x: 1.2 * ((x[1] > 0) & (x[2] > 0)) - 0.4,
}


def _without_variation(
    kind: str, n: int, p: int, rng: np.random.Generator, shift: float = _SHIFT
) -> OTRResult:
    """The arms differ by `shift` for everybody in the kinds `_SHIFTED`, and else not at all."""
    x = rng.normal(size=(p, n))
    a = rng.integers(4 if kind == "four arms" else 2, size=n)
    noise = rng.lognormal(size=n) if kind == "skewed" else rng.normal(size=n)
    site = np.arange(n) % (n // 5)
    options: dict[str, Any] = {"cluster": "site"} if kind == "clusters" else {}
    if kind == "unequal arms":
        a = 1 * (rng.random(n) < 0.25)
    if kind == "clusters":
        a = a[site]
        x[1] = x[1, site]
        noise += 0.7 * rng.normal(size=n)[site]
    y = 0.7 * x[0] + shift * (a > 0) + noise
    if kind == "binary":
        y = 1 * (rng.random(n) < expit(x[0] - 1))
    data = as_frame(x).assign(a=a, y=y, site=site)
    outcome = "y"
    if kind == "censored":
        event = rng.exponential(np.exp(0.5 * x[0]))
        lost = rng.exponential(3, n)
        data = data.assign(y=np.minimum(event, lost), seen=event < lost)
        outcome = "Surv(y, seen)"
        options = {"horizon": 1}
    formula = f"{outcome} ~ {' + '.join(data.columns[:p])}"
    return otr_value(formula, "a ~ 1", data, repeats=3, seed=rng, **options)


def variation(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    rows = []
    for p, kind in ((p, kind) for p in (4, 30) for kind in KINDS):
        for _ in range(REPLICATIONS):
            with collected_warnings():
                fit = _without_variation(kind, 400, p, rng)._fit
                p_value = variation_p_value(fit, Cohorts(fit.policy, None))
            rows.append({"covariates": p, "trial": kind, "rejects": p_value <= 0.05})
    return means(rows, ["covariates", "trial"])


def subgroups(seed: int) -> pd.DataFrame:
    """Also the false alarms of the formula's test, since each formula has the true benefit."""
    rng = np.random.default_rng(seed)
    rows = []
    by = ["x1 > 0", "ifelse(x2 > 1, 2, ifelse(x2 > -0.5, 1, 0))"]
    for kind, scale in [*((kind, "difference") for kind in KINDS), ("binary", "odds ratio")]:
        truth = _SHIFT * (kind in _SHIFTED) if scale == "difference" else 1
        for _ in range(REPLICATIONS):
            with collected_warnings():
                fit = _without_variation(kind, 400, 4, rng)
                table = fit.subgroup_effects(by, scale=scale).query("variable != 'overall'")
            shown = table[table["note"] == ""]
            tests = table.groupby("variable")["p.interaction"].first().dropna()
            row = {
                "covers": ((shown["conf.low"] <= truth) & (truth <= shown["conf.high"])).mean(),
                "thin": 1 - len(shown) / len(table),
                "interaction": (tests <= 0.05).mean(),
                "misfit": misfit(fit._fit) is not None,
            }
            rows.append({"trial": kind, "scale": scale} | row)
    return means(rows, ["trial", "scale"])


def _one_rule(benefit: Callable[[Any], Any], rng: np.random.Generator) -> dict[str, Any]:
    """The outcome formula has plain terms, so it is wrong for the last three benefits."""
    x = rng.normal(size=(4, 800))
    a = rng.integers(2, size=800)
    data = as_frame(x).assign(a=a, y=rng.normal(0.7 * x[0] + a * benefit(x)))
    new = rng.normal(size=(4, 20_000))
    truth = benefit(new)
    with collected_warnings():
        fit = otr_value("y ~ .", "a ~ 1", data, repeats=3, seed=rng)
    with collected_warnings() as noise:
        fit.predict()
    rule = fit.rule()
    predicted = rule.contrast(as_frame(new)).to_numpy()
    value = np.mean(truth * (predicted > 0))
    low, high = rule.conf_int()
    top = rule.groups().iloc[-1]
    of_the_top = truth[predicted >= np.quantile(predicted, 0.75)].mean()
    best_gain = np.maximum(truth, 0).mean() - max(truth.mean(), 0)
    fired = misfit(fit._fit) is not None
    return {
        "lower holds": low <= value,
        "covers": low <= value <= high,
        "top covers": top["conf.low"] <= of_the_top <= top["conf.high"],
        "gain": rule.gain_p_value <= 0.05,
        "varies": rule.variation_p_value <= 0.05,
        "misfit": fired,
        "wrongly ruled out": not fired and fit.gain().conf_int()[1] < best_gain,
        "noise": bool(noise),
    }


def of_one_benefit(name: str, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([seed, list(BENEFITS).index(name)])
    return [{"benefit": name} | _one_rule(BENEFITS[name], rng) for _ in range(RULES)]


def rules(seed: int) -> pd.DataFrame:
    with ProcessPoolExecutor() as pool:
        by_benefit = list(pool.map(partial(of_one_benefit, seed=seed), BENEFITS))
    rows = [row for each in by_benefit for row in each]
    return means(rows, ["benefit"])


def _common_mean(kind: str) -> float:
    """The mean outcome of every arm, where there is no shift."""
    if kind == "binary":
        return stats.norm.expect(lambda x: expit(x - 1))
    if kind == "censored":
        return stats.norm.expect(lambda x: -np.exp(x / 2) * np.expm1(-np.exp(-x / 2)), lb=-9, ub=9)
    return np.exp(0.5) if kind == "skewed" else 0


def ties(seed: int) -> pd.DataFrame:
    """The arms tie, so a rule is all noise. Under the budget, one arm is better for everybody."""
    rng = np.random.default_rng(seed)
    new = as_frame(rng.normal(size=(4, 5000)))
    rows = []
    for kind in (*KINDS, "a budget"):
        mean = _common_mean(kind)
        for _ in range(RULES):
            with collected_warnings():
                if kind == "a budget":
                    rule = _without_variation("normal", 400, 4, rng).rule(budget=0.3)
                    value = _SHIFT * rule.predict(new).mean()
                else:
                    rule = _without_variation(kind, 400, 4, rng, shift=0).rule()
                    value = mean
            low, high = rule.conf_int()
            row = {"trial": kind, "gain": rule.gain_p_value <= 0.05}
            rows.append(row | {"lower holds": low <= value, "covers": low <= value <= high})
    return means(rows, ["trial"])


def misfits(seed: int) -> pd.DataFrame:
    """How often the formula's test fires on the scenarios with one decision."""
    rng = np.random.default_rng(seed)
    rows = []
    for name in SCENARIOS:
        for _ in range(RULES // 2):
            with collected_warnings():
                fit = scenario(name).fit(repeats=3, seed=rng)._fit
            if len(fit.problem.stages) > 1:
                break
            rows.append({"scenario": name, "misfit": misfit(fit) is not None})
    return means(rows, ["scenario"])
