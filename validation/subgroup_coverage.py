"""Coverage of a subgroup's interval when its follow-up or allocation differs from the trial's.

Half the participants are in the west, where the treatment has no effect. Each design makes the
west differ from the east in one way. The milder and smaller versions are those in which the
difference is hardest to detect, and the last design of each kind has no difference at all.
"""

import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer import otr_value
from otrinfer.errors import collected_warnings
from validation.results import means

TRIALS = 1000


class Trial(NamedTuple):
    """A data set, how to fit it, and the west's true effect and mean outcome."""

    data: pd.DataFrame
    formula: str
    options: dict[str, Any]
    west_mean: float
    scale: str = "difference"


def participants(n: int, rng: np.random.Generator) -> pd.DataFrame:
    west = rng.random(n) < 0.5
    region = np.where(west, "west", "east")
    return pd.DataFrame(
        {"x": rng.normal(size=n), "a": rng.integers(2, size=n), "west": west}
    ).assign(region=region, treated_in_east=lambda data: (data["a"] == 1) & ~west)


def short_follow_up(west_ends: tuple[float, float], n: int, rng: np.random.Generator) -> Trial:
    data = participants(n, rng)
    event = rng.exponential(np.where(data["treated_in_east"], 10, 10 / 3))
    end = np.where(data["west"], rng.uniform(*west_ends, n), rng.uniform(2, 10, n))
    data = data.assign(time=np.minimum(event, end), seen=event <= end)
    return Trial(data, "Surv(time, seen) ~ x", {"horizon": 4, "measure": "survival"}, np.exp(-1.2))


def less_exposure(west_years: float, n: int, rng: np.random.Generator) -> Trial:
    data = participants(n, rng)
    years = np.where(data["west"], west_years, 2) * rng.uniform(0.8, 1.2, n)
    data = data.assign(years=years, y=rng.poisson(years * (2 - data["treated_in_east"])))
    return Trial(data, "y ~ x + offset(log(years))", {"maximize": False}, 2, "ratio")


def more_missing(west_missing: float, n: int, rng: np.random.Generator) -> Trial:
    data = participants(n, rng)
    y = data["x"] + 1.5 * data["treated_in_east"] + rng.normal(size=n)
    data["y"] = y.mask(rng.random(n) < np.where(data["west"], west_missing, 0.05))
    return Trial(data, "y ~ x", {"formula_missing": "~ x"}, 0)


def other_allocation(west_share: float, n: int, rng: np.random.Generator) -> Trial:
    data = participants(n, rng)
    data["a"] = 1 * (rng.random(n) < np.where(data["west"], west_share, 0.5))
    data["y"] = data["x"] + 3 * data["west"] + rng.normal(size=n)
    return Trial(data, "y ~ x", {}, 3)


DESIGNS: dict[tuple[str, int], Callable[[int, np.random.Generator], Trial]] = {
    ("Nobody is followed to the horizon", 2000): partial(short_follow_up, (0.5, 2)),
    ("A quarter are followed to the horizon, against three quarters", 2000): partial(
        short_follow_up, (1, 5)
    ),
    ("Half are followed to the horizon, against three quarters", 600): partial(
        short_follow_up, (1, 7)
    ),
    ("Follow-up is the same", 600): partial(short_follow_up, (2, 10)),
    ("A quarter of the exposure", 2000): partial(less_exposure, 0.5),
    ("95% of the exposure", 600): partial(less_exposure, 1.9),
    ("Exposure is the same", 600): partial(less_exposure, 2),
    ("45% of outcomes are missing, against 5%", 3000): partial(more_missing, 0.45),
    ("15% of outcomes are missing, against 5%", 600): partial(more_missing, 0.15),
    ("Missingness is the same", 600): partial(more_missing, 0.05),
    ("Allocation is 2:1, against 1:1", 3000): partial(other_allocation, 2 / 3),
    ("Allocation is 2:1, against 1:1", 600): partial(other_allocation, 2 / 3),
    ("Allocation is 3:2, against 1:1", 600): partial(other_allocation, 0.6),
    ("Allocation is the same", 600): partial(other_allocation, 0.5),
}


def _covers(low: float, high: float, truth: float) -> float:
    return np.nan if np.isnan(low) else float(low <= truth <= high)


def _one_trial(trial: Trial, rng: np.random.Generator) -> dict[str, float]:
    with collected_warnings():
        fit = otr_value(trial.formula, "a ~ 1", trial.data, repeats=2, seed=rng, **trial.options)
        effects = fit.subgroup_effects("region", scale=trial.scale)
        value = fit.by("region").loc["west"]
    west = effects.set_index("level").loc["west"]
    return {
        "withheld": bool(west["note"]),
        "refitted": "region: west" in " ".join(str(effects).split()),
        "effect_covers": _covers(
            west["conf.low"], west["conf.high"], 1.0 * (trial.scale == "ratio")
        ),
        "value_covers": _covers(value["reported.low"], value["reported.high"], trial.west_mean),
    }


def run(seed: int) -> pd.DataFrame:
    rows = []
    for (name, n), draw in DESIGNS.items():
        rng = np.random.default_rng([seed, zlib.crc32(name.encode()), n])
        rows += [{"design": name, "n": n} | _one_trial(draw(n, rng), rng) for _ in range(TRIALS)]
    return means(rows, ["design", "n"])
