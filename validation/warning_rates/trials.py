"""Warnings about a trial's design: strata, weights, withdrawal, sequences and repeated rows."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from otrinfer import Stage, dtr_value, otr_value
from validation.warning_rates import WarningDesign

Generator = np.random.Generator


def _trial(n: int, rng: Generator) -> pd.DataFrame:
    data = pd.DataFrame({"x": rng.normal(size=n), "a": rng.integers(2, size=n)})
    return data.assign(y=data["x"] + 0.5 * data["a"] + rng.normal(size=n))


def _fit(data: Any, rng: Generator, treat: str = "a ~ 1", **options: Any) -> Any:
    return otr_value("y ~ x", treat, data, repeats=2, seed=rng, **options)


def _strata(shares: list[float], rng: Generator, strata: str = "site", **options: Any) -> None:
    data = _trial(600, rng).assign(site=rng.integers(len(shares), size=600))
    data["sex"] = rng.integers(2, size=600)
    data["a"] = 1 * (rng.random(600) < np.array(shares)[data["site"]])
    _fit(data, rng, strata=strata, **options)


def _strata_of_clusters(rng: Generator) -> None:
    ward = np.arange(600) // 10
    data = _trial(600, rng).assign(ward=ward, site=ward % 4, a=rng.integers(2, size=60)[ward])
    _fit(data, rng, strata="site", cluster="ward")


def _smart(n: int, rng: Generator) -> pd.DataFrame:
    """Draw a trial in which those who do not respond to the first arm are randomised again."""
    data = _trial(n, rng).assign(site=rng.integers(3, size=n))
    data["responded"] = rng.random(n) < expit(data["x"] + 1.2 * data["a"] - 0.8)
    data["a2"] = np.where(data["responded"], np.nan, rng.integers(2, size=n))
    return data.assign(
        y=data["y"] + data["responded"],
        design_weight=np.where(data["responded"], 2, 4),
        survey_weight=np.exp(0.7 * data["x"]),
    )


def _fit_smart(data: pd.DataFrame, rng: Generator, eligible: str, **options: Any) -> None:
    stages = [Stage("~ x", "a ~ 1"), Stage("~ x + a", "a2 ~ 1", eligible=eligible)]
    dtr_value("y", stages, data, repeats=2, seed=rng, **options)


def _sequential(n: int, rng: Generator, **options: Any) -> None:
    _fit_smart(_smart(n, rng), rng, "!responded", **options)


def _withdrawal(early: float, rng: Generator) -> None:
    data = _smart(600, rng)
    left = rng.random(600) < early
    data = data.assign(a2=data["a2"].mask(left), y=data["y"].mask(left | (rng.random(600) < 0.15)))
    _fit_smart(data, rng, "!is.na(a2)", formula_missing="~ x")


def _many_stages(n: int, rng: Generator) -> None:
    data = _trial(n, rng).assign(**{f"a{k}": rng.integers(2, size=n) for k in range(4)})
    dtr_value("y", [Stage("~ x", f"a{k} ~ 1") for k in range(4)], data, repeats=2, seed=rng)


def _visits(name: str, rng: Generator) -> None:
    people = _trial(150, rng).rename_axis(name).reset_index()
    data = people.loc[people.index.repeat(rng.integers(1, 5, 150))]
    _fit(data.assign(y=rng.normal(data["y"])).sample(frac=1, random_state=rng), rng)


def _numbered_at_each_site(rng: Generator) -> None:
    data = _trial(600, rng).assign(site=rng.integers(20, size=600))
    data["y"] += rng.normal(size=20)[data["site"]]
    data["subjid"] = data.groupby("site").cumcount()
    _fit(data.assign(age=rng.integers(30, 80, 600), dose=10 * data["a"] * data["site"]), rng)


def _discrete(rng: Generator) -> None:
    data = _trial(600, rng)
    _fit(data.assign(x=data["x"].round(), y=data["y"].round(), kit=np.arange(600) // 4), rng)


def _clipping(slope: float, n: int, rng: Generator) -> None:
    data = _trial(n, rng)
    _fit(data.assign(a=1 * (rng.random(n) < expit(slope * data["x"]))), rng, "a ~ x")


_STRATA = partial(WarningDesign, "Allocation differs between strata", pattern="allocation ratio")
_WEIGHTS = partial(WarningDesign, "Weights follow later stages", pattern="appear to depend on")
_WITHDRAWAL = partial(WarningDesign, "Withdrawal between stages", pattern="withdr[ae]w")
_SEQUENCES = partial(WarningDesign, "Few followed a sequence", pattern="followed some sequences")
_REPEATS = partial(WarningDesign, "Repeated participants", pattern="of the same people")
_CLIPPING = partial(WarningDesign, "Clipped propensities", pattern="were clipped")

DESIGNS = [
    _STRATA(
        "2:1 in one stratum and 1:1 in the other", False, analyse=partial(_strata, [2 / 3, 0.5])
    ),
    _STRATA(
        "response given as strata", False, analyse=partial(_sequential, 600, strata="responded")
    ),
    _STRATA("simple randomisation, 2 strata", True, analyse=partial(_strata, [0.5] * 2)),
    _STRATA(
        "simple randomisation 1:4, 60 sites by sex",
        True,
        analyse=partial(_strata, [0.2] * 60, strata="site + sex"),
    ),
    _STRATA("a known propensity", True, analyse=partial(_strata, [0.5] * 8, propensity=0.5)),
    _STRATA("whole clusters within strata", True, analyse=_strata_of_clusters),
    _STRATA("two stages, baseline strata", True, analyse=partial(_sequential, 600, strata="site")),
    _WEIGHTS(
        "weights of 2 and 4", False, analyse=partial(_sequential, 600, weights="design_weight")
    ),
    _WEIGHTS(
        "sampling weights that predict response",
        True,
        analyse=partial(_sequential, 600, weights="survey_weight"),
    ),
    _WITHDRAWAL("15% leave before stage 2", False, analyse=partial(_withdrawal, 0.15)),
    _WITHDRAWAL("outcomes are missing at the end only", True, analyse=partial(_withdrawal, 0)),
    _SEQUENCES("4 stages, 120 participants", False, analyse=partial(_many_stages, 120)),
    _SEQUENCES("4 stages, 400 participants", True, analyse=partial(_many_stages, 400)),
    _SEQUENCES("2 stages, 150 participants", True, analyse=partial(_sequential, 150)),
    _REPEATS("shuffled visits, with a column id", False, analyse=partial(_visits, "id")),
    _REPEATS("the same, with another name", False, analyse=partial(_visits, "nummer")),
    _REPEATS("participants numbered afresh at each site", True, analyse=_numbered_at_each_site),
    _REPEATS("a discrete outcome and covariate", True, analyse=_discrete),
    _CLIPPING("log odds of 2 for one SD, 500 rows", False, analyse=partial(_clipping, 2, 500)),
    _CLIPPING("log odds of 1, 1,629 rows", True, analyse=partial(_clipping, 1, 1629)),
    _CLIPPING("log odds of 0.8, 500 rows", True, analyse=partial(_clipping, 0.8, 500)),
]
