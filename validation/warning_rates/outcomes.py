"""Warnings about censoring, imputations and rules that depend on the data, and not on a name."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import otr_value
from validation import endings
from validation.warning_rates import WarningDesign

Generator = np.random.Generator


def _trial(n: int, rng: Generator) -> pd.DataFrame:
    data = pd.DataFrame(rng.normal(size=(n, 12))).add_prefix("x")
    data = data.assign(a=rng.integers(2, size=n), sex=rng.integers(2, size=n))
    return data.assign(y=10 + data["a"] * (data["x0"] + data["sex"]) + rng.normal(size=n))


def _fit(data: Any, rng: Generator, formula: str = "y ~ x0 + sex", **options: Any) -> Any:
    return otr_value(formula, "a ~ 1", data, repeats=2, seed=rng, **options)


def _censoring(uncensored: float, rng: Generator) -> None:
    event, lost = rng.exponential([[3], [-1 / np.log(uncensored)]], (2, 600))
    data = _trial(600, rng).assign(time=np.minimum(event, lost), seen=event <= lost)
    _fit(data, rng, "Surv(time, seen) ~ x0", horizon=1)


def _catalogue(name: str, rng: Generator) -> None:
    next(design for design in endings.ENDINGS if design.name == name).fit(repeats=2, seed=rng)


def _imputations(random: bool, rng: Generator) -> None:
    """Impute 60% of a binary covariate, with fresh draws or with one fixed fill."""
    data = _trial(200, rng)
    missing = rng.random(200) < 0.6
    fills = [rng.integers(2, size=200) if random else 0 for _ in range(3)]
    _fit([data.assign(sex=data["sex"].mask(missing, fill)) for fill in fills], rng)


def _validation(same_people: bool, rng: Generator) -> None:
    data = _trial(300, rng)
    tree = _fit(data, rng).tree(depth=1)
    _fit(data if same_people else _trial(300, rng), rng, "log(y) ~ x0").validate(tree)


def _tree_budget(formula: str, rng: Generator) -> None:
    _fit(_trial(400, rng), rng).tree(formula, depth=1, budget=0.3)


_CENSORING = partial(WarningDesign, "Heavy censoring", pattern="staying uncensored")
_IMPUTATIONS = partial(WarningDesign, "Faulty imputations", pattern="[Ii]mputation")
_OWN_ROWS = partial(WarningDesign, "A rule's own participants", pattern="the same rows")
_BUDGET = partial(WarningDesign, "A tree cannot spend its budget", pattern="spends only")

DESIGNS = [
    _CENSORING("10% remain uncensored", False, analyse=partial(_censoring, 0.1)),
    _CENSORING("25% remain uncensored", True, analyse=partial(_censoring, 0.25)),
    _CENSORING(
        "22% of the frail and 74% of the rest",
        True,
        analyse=partial(_catalogue, "censored, rmst, used"),
    ),
    _CENSORING(
        "the same, with two stages", True, analyse=partial(_catalogue, "censored, two stages, used")
    ),
    _IMPUTATIONS("one fill, three times", False, analyse=partial(_imputations, False)),
    _IMPUTATIONS("60% of a binary covariate is drawn", True, analyse=partial(_imputations, True)),
    _OWN_ROWS("the same people, on the log scale", False, analyse=partial(_validation, True)),
    _OWN_ROWS("other people, with 15 columns", True, analyse=partial(_validation, False)),
    _BUDGET("one binary covariate", False, analyse=partial(_tree_budget, "~ sex")),
    _BUDGET("a continuous covariate too", True, analyse=partial(_tree_budget, "~ sex + x0")),
]
