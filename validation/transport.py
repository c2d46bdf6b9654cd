"""A fixed rule in another trial: the coverage of `validate`, and the false alarms of its checks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from otrinfer import OTRResult, Rule, Tree, Validation, otr_value
from otrinfer.errors import collected_warnings
from otrinfer.rules.ranges import Range
from validation.benefit_designs import as_frame
from validation.results import means

# Each rule is learnt once, and then judged in several trials.
RULES, TRIALS = 20, 50
ROWS = 400
SECOND_TRIALS = (
    "the same",
    "another population",
    "binary",
    "censored",
    "three arms",
    "60 clusters",
    "weighted",
    "observational",
)
_POPULATION = 200_000


def _people(kind: str, n: int, rng: np.random.Generator) -> np.ndarray:
    x = rng.normal(size=(3, n))
    return 0.5 + 0.8 * x if kind == "another population" else x


def _linear(kind: str, x: np.ndarray, strength: float) -> np.ndarray:
    """Arms by people. In another population the benefit is weaker too."""
    strength *= 0.6 if kind == "another population" else 1
    benefits = [0 * x[0], 0.7 * x[1] + 0.6 * (x[2] > 0) - 0.3, -0.6 * x[1]]
    return 0.6 * x[0] + strength * np.array(benefits[: 3 if kind == "three arms" else 2])


def _true_means(kind: str, x: np.ndarray) -> np.ndarray:
    linear = _linear(kind, x, 1)
    if kind == "censored":
        return -np.exp(linear) * np.expm1(-np.exp(-linear))
    return expit(linear) if kind == "binary" else linear


def _trial(kind: str, n: int, rng: np.random.Generator, strength: float = 1) -> OTRResult:
    x = _people(kind, n, rng)
    site = np.arange(n) % 60
    a = rng.integers(3 if kind == "three arms" else 2, size=n)
    noise = rng.normal(size=n)
    options: dict[str, Any] = {}
    if kind == "60 clusters":
        a = site % 2
        noise += 0.5 * rng.normal(size=60)[site]
        options = {"cluster": "site"}
    if kind == "weighted":
        options = {"weights": "w"}
    if kind == "observational":
        a = 1 * (rng.random(n) < expit(0.6 * x[0]))
    linear = _linear(kind, x, strength)[a, np.arange(n)]
    data = as_frame(x).assign(a=a, y=linear + noise, site=site, w=0.5 + rng.random(n))
    outcome = "y"
    if kind == "binary":
        data["y"] = 1 * (rng.random(n) < expit(linear))
    if kind == "censored":
        event = rng.exponential(np.exp(linear))
        lost = rng.exponential(3, n)
        data = data.assign(y=np.minimum(event, lost), seen=event < lost)
        outcome = "Surv(y, seen)"
        options = {"horizon": 1}
    treat = "a ~ x0" if kind == "observational" else "a ~ 1"
    return otr_value(f"{outcome} ~ x0 + x1 + x2", treat, data, repeats=3, seed=rng, **options)


def _covered(table: pd.DataFrame, truths: Any) -> float:
    holds = (table["conf.low"] <= truths) & (truths <= table["conf.high"])
    return holds[table["note"] == ""].mean()


class _Truth:
    """Of one rule, in a large population."""

    def __init__(self, rule: Rule | Tree, people: pd.DataFrame, by_arm: np.ndarray) -> None:
        self.value = by_arm[rule.predict(people), np.arange(len(people))].mean()
        self.gains = self.value - by_arm.mean(axis=1)
        self.people = people
        self.benefits = by_arm - by_arm[0]
        self.effects: dict[tuple[int, Any], float] = {}
        self.slope = np.nan
        if isinstance(rule, Rule):
            predicted = np.vstack([np.zeros(len(people)), rule.contrast(people).to_numpy().T])
            for arm in range(1, len(by_arm)):
                quarters = np.array_split(np.argsort(predicted[arm]), 4)
                for rank, rows in enumerate(quarters, 1):
                    self.effects[arm, rank] = self.benefits[arm, rows].mean()
            predicted -= predicted.mean(axis=0)
            predicted -= predicted.mean(axis=1, keepdims=True)
            self.slope = np.sum(predicted * by_arm) / np.sum(predicted**2)

    def _effect(self, arm: int, group: Any) -> float:
        if (arm, group) not in self.effects:
            rows = slice(None) if group == "everybody" else self.people.eval(group)
            self.effects[arm, group] = self.benefits[arm, rows].mean()
        return self.effects[arm, group]

    def beside(self, found: Validation) -> dict[str, float]:
        low, high = found.conf_int()
        least, most = found.calibration_conf_int()
        effects = list(map(self._effect, found.groups["arm"], found.groups["group"]))
        return {
            "value": low <= self.value <= high,
            "gains": _covered(found.gain, self.gains),
            "groups": _covered(found.groups, effects),
            "slope": np.nan if np.isnan(self.slope) else least <= self.slope <= most,
        }


def _of_one_kind(kind: str, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    x = _people(kind, _POPULATION, rng)
    for _ in range(RULES):
        first = _trial("the same" if kind == "another population" else kind, 600, rng)
        rules = {"rule": first.rule(), "tree": first.tree()}
        truths = {
            name: _Truth(rule, as_frame(x), _true_means(kind, x)) for name, rule in rules.items()
        }
        for _ in range(TRIALS):
            second = _trial(kind, ROWS, rng)
            for name, rule in rules.items():
                found = second.validate(rule)
                row = {
                    "trial": kind,
                    "rule": name,
                    "works": found.works,
                    "warns": bool(found.warnings),
                }
                yield row | truths[name].beside(found)


def _of_noise(kind: str, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    """The arms tie, which is where a rule can most easily seem to beat them all."""
    for _ in range(5 * RULES):
        first = _trial(kind, 200, rng, strength=0)
        rules = {"rule": first.rule(), "tree": first.tree()}
        for _ in range(TRIALS // 5):
            second = _trial(kind, ROWS, rng, strength=0)
            for name, rule in rules.items():
                found = second.validate(rule)
                row = {"trial": f"noise: {kind}", "rule": name, "works": found.works}
                yield row | {"warns": bool(found.warnings)}


def coverage(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    with collected_warnings():
        rows = [row for kind in SECOND_TRIALS for row in _of_one_kind(kind, rng)]
        rows += [row for kind in ("the same", "binary") for row in _of_noise(kind, rng)]
    return means(rows, ["trial", "rule"])


def ranges(seed: int) -> pd.DataFrame:
    """A range from 400 rows, and new rows in its own unit or in another."""
    rng = np.random.default_rng(seed)
    columns = {
        "normal, mean 75 and SD 13": lambda n: rng.normal(75, 13, n),
        "lognormal with a log SD of 0.5": lambda n: rng.lognormal(0, 0.5, n),
        "lognormal with a log SD of 1.5": lambda n: rng.lognormal(0, 1.5, n),
        "exponential, with 60% zeros": lambda n: rng.exponential(size=n) * (rng.random(n) < 0.4),
    }
    rows = []
    for name, draw in columns.items():
        for _ in range(2000):
            usual = Range.of(draw(400))
            row = {"column": name}
            for n, factor in [
                (1, 1),
                (4, 1),
                (10, 1),
                (1000, 1),
                (1000, 2.2),
                (1000, 10),
                (1000, 0.1),
            ]:
                with collected_warnings() as warnings:
                    usual.check(name, factor * draw(n), "newdata")
                row[f"{n:,}, times {factor}" if factor != 1 else f"{n:,}"] = bool(warnings)
            rows.append(row)
    return means(rows, ["column"])
