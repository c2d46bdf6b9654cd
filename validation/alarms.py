"""How often each check fires: on the fault that it is for, and on sound analyses."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from otrinfer import OTRResult, Stage, dtr_value, otr_value
from otrinfer.errors import collected_warnings
from otrinfer.simulation import SCENARIOS, scenario

REPLICATIONS, FOR_EACH_SCENARIO = 1000, 200
# A few words that only that check's warning has.
WORDS = {
    "chances": "mean chance of|greater chance of",
    "absent arm": "None of the",
    "billing": "spent after treatment",
    "hidden effect": "in a way that formula_outcome",
    "dropout": "the arm at stage",
    "copies": "stacked imputations",
}
# The mean of max(x, 0) for a standard normal x.
_HALF_NORMAL = (2 * np.pi) ** -0.5


class Design(NamedTuple):
    """`analyse` takes a trial and a generator. `value` is the true optimal value."""

    check: str
    name: str
    sound: bool
    analyse: Callable[[pd.DataFrame, np.random.Generator], OTRResult]
    n: int = 400
    value: float | None = None


def _trial(n: int, rng: np.random.Generator) -> pd.DataFrame:
    columns = {name: rng.normal(size=n) for name in ("x", "z", "e")}
    columns |= {name: rng.random(n) for name in ("u", "v")}
    columns |= {name: rng.integers(2, size=n) for name in ("a", "b")}
    return pd.DataFrame(columns).assign(site=rng.integers(20, size=n), family=np.arange(n) % 40)


def _one_stage(
    steps: str, data: pd.DataFrame, rng: np.random.Generator, terms: str = "x", **options: Any
) -> OTRResult:
    """`steps` sets columns, one a line, before the outcome is made."""
    data = data.eval(f"{steps}\ny = a * x + z + e", resolvers=[{"odds": expit(data["x"])}])
    treat = options.pop("treat", "a ~ 1")
    return otr_value(f"y ~ {terms}", treat, data, repeats=1, seed=rng, **options)


def _whole_families(data: pd.DataFrame, rng: np.random.Generator, **options: Any) -> OTRResult:
    data = data.assign(a=data["a"].to_numpy()[data["family"]], town=data["family"] % 10)
    return _one_stage("e = e", data, rng, "x + factor(town)", cluster="family", **options)


def _two_stages(
    effect: float, later: str, data: pd.DataFrame, rng: np.random.Generator
) -> OTRResult:
    data = data.eval(f"y = {effect} * a * x + b * z + e")
    stages = [Stage("~ x", "a ~ 1"), Stage(later, "b ~ 1")]
    return dtr_value("y", stages, data, repeats=2, seed=rng)


def _dropout(gap: float, terms: str, data: pd.DataFrame, rng: np.random.Generator) -> OTRResult:
    data = data.eval("y = a * x + 2 * b + e")
    data["y"] = data["y"].mask(data["u"] < 0.1 + gap * data["b"])
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x", "b ~ 1")]
    return dtr_value("y", stages, data, formula_missing=terms, repeats=2, seed=rng)


def _censored(ratio: float, data: pd.DataFrame, rng: np.random.Generator) -> OTRResult:
    event = -np.log(data["u"]) * (1 + 2 * data["b"])
    lost = -4 * np.log(data["v"]) / ratio ** data["b"]
    data = data.assign(time=np.minimum(event, lost), event=event < lost)
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x", "b ~ 1")]
    return dtr_value("Surv(time, event)", stages, data, horizon=1.5, repeats=1, seed=rng)


def _stacked(data: pd.DataFrame, rng: np.random.Generator) -> OTRResult:
    return _one_stage("x = x + v / 9", pd.concat([data] * 3, ignore_index=True), rng)


def _wrong_model(data: pd.DataFrame, rng: np.random.Generator) -> OTRResult:
    """Treatment adds 0.5 for everybody. The outcome model leaves out the confounder z."""
    data = data.assign(a=1 * (data["u"] < expit(-data["z"]))).eval("y = 0.5 * a + z + e")
    return otr_value("y ~ x", "a ~ z", data, repeats=2, seed=rng)


def _one(steps: str, **options: Any) -> Callable[..., OTRResult]:
    return partial(_one_stage, steps, **options)


_UNEVEN = "p = odds\na = 1 * (u < p)"
DESIGNS = [
    Design("chances", "2:1, given as 1:1", False, _one("a = 1 * (u < 2 / 3)", propensity=0.5)),
    Design("chances", "the other arm's", False, _one(f"{_UNEVEN}\nq = 1 - p", propensity="q")),
    Design("chances", "1:1", True, _one("e = e", propensity=0.5)),
    Design("chances", "an arm of 5%", True, _one("a = 1 * (u < 0.05)", propensity=0.05), 600),
    Design("chances", "a column, weighted", True, _one(_UNEVEN, propensity="p", weights="v")),
    Design("chances", "whole clusters", True, partial(_whole_families, propensity=0.5)),
    Design("absent arm", "in 2 of 20 sites", False, _one("a = a * (site > 1)", terms="site")),
    Design("absent arm", "above x = 1", False, _one("a = a * (x < 1)")),
    Design("absent arm", "20 sites, 1:4", True, _one("a = 1 * (u < 0.2)", terms="factor(site)")),
    Design("absent arm", "confounded", True, _one(_UNEVEN, treat="a ~ x")),
    Design("absent arm", "whole clusters", True, _whole_families),
    Design("billing", "0 without the arm", False, _one("bill = a * v", cost="bill")),
    Design("billing", "higher with the arm", False, _one("bill = a / 2 + v", cost="bill")),
    Design("billing", "known beforehand", True, _one("bill = v", cost="bill")),
    Design("billing", "paid by 2%", True, _one("bill = 1 * (v < 0.02)", cost="bill")),
    Design("billing", "sways the choice", True, _one(_UNEVEN, cost="p", treat="a ~ x")),
    *(
        Design("hidden effect", name, sound, partial(_two_stages, effect, later), 1000, value)
        for name, sound, effect, later in (
            ("a:x of 1 left out", False, 1, "~ a + x + z"),
            ("a:x of 0.3 left out", False, 0.3, "~ a + x + z"),
            ("a:x of 0.15 left out", False, 0.15, "~ a + x + z"),
            ("a:x is there", True, 1, "~ a * x + z"),
            ("no a:x to leave out", True, 0, "~ z"),
        )
        for value in [(1 + effect) * _HALF_NORMAL]
    ),
    *(
        Design("dropout", name, sound, partial(_dropout, gap, terms), 1000, 2 + _HALF_NORMAL)
        for name, sound, gap, terms in (
            ("10% against 40%", False, 0.3, "~ x"),
            ("10% against 18%", False, 0.08, "~ x"),
            ("the arm is a term", True, 0.3, "~ x + b"),
            ("10% in both", True, 0, "~ x"),
        )
    ),
    Design("dropout", "censoring doubles", False, partial(_censored, 2), 1000),
    Design("dropout", "censoring is alike", True, partial(_censored, 1), 1000),
    Design("copies", "three, with no counter", False, _stacked),
    Design("absent arm", "confounded, with a wrong outcome model", True, _wrong_model, 1000, 0.5),
]


def _fired(warnings: list[str], words: str) -> bool:
    return any(word in warning for word in words.split("|") for warning in warnings)


def _measure(design: Design, rng: np.random.Generator) -> dict[str, Any]:
    fired, covered = np.zeros((2, REPLICATIONS), dtype=bool)
    for at in range(REPLICATIONS):
        with collected_warnings() as warnings:
            fit = design.analyse(_trial(design.n, rng), rng)
        lower, upper = fit.conf_int(kind="conservative")
        fired[at] = _fired(warnings, WORDS[design.check])
        covered[at] = design.value is not None and lower <= design.value <= upper
    row = {"check": design.check, "design": design.name, "sound": design.sound, "n": design.n}
    row["warns"] = fired.mean()
    if design.value is not None:
        row |= {"covers": covered.mean(), "misses_silently": np.mean(~covered & ~fired)}
    return row


def _on_the_catalogue(name: str, rng: np.random.Generator) -> dict[str, Any]:
    design, fired = scenario(name), 0
    for _ in range(FOR_EACH_SCENARIO):
        with collected_warnings() as warnings:
            design.fit(repeats=1, seed=rng)
        fired += _fired(warnings, "|".join(WORDS.values()))
    share = fired / FOR_EACH_SCENARIO
    return {"check": "any", "design": name, "sound": True, "n": design.n, "warns": share}


def run(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    rows = [_measure(design, rng) for design in DESIGNS]
    return pd.DataFrame(rows + [_on_the_catalogue(name, rng) for name in SCENARIOS])
