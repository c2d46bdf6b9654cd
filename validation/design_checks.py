"""How often the checks of censoring, the arms, overlap and skew fail, with a fault and without."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from otrinfer import OTRResult, otr_value
from otrinfer.errors import collected_warnings
from otrinfer.simulation import SCENARIOS, scenario
from validation import designs, endings
from validation.results import means

REPLICATIONS = 500
FOR_EACH_SCENARIO = 200
CHECKS = ("censoring", "arms", "overlap", "skew", "adjustment")


def _covariates(n: int, count: int, rng: np.random.Generator) -> pd.DataFrame:
    data = pd.DataFrame(rng.normal(size=(n, count))).add_prefix("x")
    return data.assign(a=rng.integers(2, size=n), site=np.arange(n) % 40)


def _fit(left: str, treat: str, data: pd.DataFrame, rng: Any, **options: Any) -> OTRResult:
    terms = " + ".join(data.filter(like="x"))
    return otr_value(f"{left} ~ {terms}", treat, data, repeats=2, seed=rng, **options)


def _censoring(slope: float, count: int, rng: np.random.Generator, **options: Any) -> OTRResult:
    """`slope` is the log hazard ratio of being lost, for one SD of the prognostic covariate."""
    data = _covariates(600, count, rng)
    if "cluster" in options:
        data["x1"] += rng.normal(size=40)[data["site"]]
    by_site = rng.normal(0, 0.7 * ("cluster" in options), 40)[data["site"]]
    event = rng.exponential(np.exp(-0.7 * data["x0"]))
    lost = rng.exponential(2 * np.exp(-slope * data["x0"] + by_site))
    data = data.assign(time=np.minimum(event, lost), seen=event < lost)
    return _fit("Surv(time, seen)", "a ~ 1", data, rng, horizon=1, **options)


def _arms(slope: float, count: int, share: float, rng: Any, **options: Any) -> OTRResult:
    data = _covariates(400, count, rng)
    data["a"] = 1 * (rng.random(400) < expit(slope * data["x0"] + np.log(share / (1 - share))))
    if "cluster" in options:
        data["a"] = data["site"] % 2
        data["x1"] += rng.normal(size=40)[data["site"]]
    return _fit("y", "a ~ 1", data.assign(y=rng.normal(data["x0"])), rng, **options)


def _sites(rng: np.random.Generator) -> OTRResult:
    """Many levels, some of them rare, and a small arm."""
    data = _covariates(400, 1, rng).assign(y=rng.normal(size=400), a=1 * (rng.random(400) < 0.2))
    shares = 1 / np.arange(1, 21)
    data["x1"] = pd.Categorical(rng.choice(20, 400, p=shares / shares.sum()))
    return _fit("y", "a ~ 1", data, rng)


def _overlap(slope: float, known: bool, rng: np.random.Generator) -> OTRResult:
    data = _covariates(500, 2, rng)
    data["p"] = expit(slope * data["x0"])
    data = data.assign(a=1 * (rng.random(500) < data["p"]), y=rng.normal(data["x0"]))
    return _fit("y", "a ~ 1" if known else "a ~ x0", data, rng, propensity="p" if known else None)


def _skew(n: int, draw: Callable[[Any, int], Any], rng: np.random.Generator) -> OTRResult:
    return _fit("y", "a ~ 1", _covariates(n, 2, rng).assign(y=draw(rng, n)), rng)


def _lognormal(sd: float) -> Any:
    return partial(_skew, 400, lambda rng, n: rng.lognormal(0, sd, n))


# The check, the design, and whether it is sound.
DESIGNS: dict[tuple[str, str, bool], Callable[[np.random.Generator], OTRResult]] = {
    ("censoring", "log hazard ratio of 0.5 for one SD", False): partial(_censoring, 0.5, 2),
    ("censoring", "the same, among 10 covariates", False): partial(_censoring, 0.5, 10),
    ("censoring", "log hazard ratio of 0.15", False): partial(_censoring, 0.15, 2),
    ("censoring", "at random, 10 covariates", True): partial(_censoring, 0, 10),
    ("censoring", "modelled", True): partial(_censoring, 0.5, 2, formula_censoring="~ x0"),
    ("censoring", "by cluster", True): partial(_censoring, 0, 2, cluster="site"),
    ("arms", "log odds of 0.5 for one SD", False): partial(_arms, 0.5, 2, 0.5),
    ("arms", "the same, among 10 covariates", False): partial(_arms, 0.5, 10, 0.5),
    ("arms", "2:1, given as 1:1", False): partial(_arms, 0, 2, 2 / 3, propensity=0.5),
    ("arms", "randomised 1:9, 10 covariates", True): partial(_arms, 0, 10, 0.1),
    ("arms", "randomised 1:4, 20 uneven sites", True): _sites,
    ("arms", "whole clusters", True): partial(_arms, 0, 2, 0.5, cluster="site"),
    ("overlap", "log odds of 2.5 for one SD, known", False): partial(_overlap, 2.5, True),
    ("overlap", "log odds of 2.5, fitted", False): partial(_overlap, 2.5, False),
    ("overlap", "log odds of 1.5, known", True): partial(_overlap, 1.5, True),
    ("overlap", "log odds of 1.5, fitted", True): partial(_overlap, 1.5, False),
    ("overlap", "log odds of 1, fitted", True): partial(_overlap, 1, False),
    **{("skew", f"lognormal, log SD {sd}, 400 rows", False): _lognormal(sd) for sd in (1, 1.5, 2)},
    ("skew", "normal, 40 rows", True): partial(_skew, 40, lambda rng, n: rng.normal(size=n)),
    ("skew", "20% events, 200 rows", True): partial(_skew, 200, lambda rng, n: rng.random(n) < 0.2),
    **{
        ("skew", f"exponential, {n} rows", True): partial(
            _skew, n, lambda rng, n: rng.exponential(size=n)
        )
        for n in (200, 400)
    },
}


def _failed(fit: OTRResult, name: str) -> bool:
    return any(check.warning for check in fit._checks if check.name == name)


def on_designs(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    with collected_warnings():
        rows = [
            {"check": check, "design": name, "sound": sound, "fails": _failed(trial(rng), check)}
            for (check, name, sound), trial in DESIGNS.items()
            for _ in range(REPLICATIONS)
        ]
    return means(rows, ["check", "design", "sound"])


def on_the_catalogue(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    rows = []
    for design in (*map(scenario, SCENARIOS), *designs.BINARY, *endings.ENDINGS):
        for _ in range(FOR_EACH_SCENARIO):
            with collected_warnings():
                fit = design.fit(repeats=2, seed=rng)
            rows.append({"design": design.name} | {name: _failed(fit, name) for name in CHECKS})
    return means(rows, ["design"])
