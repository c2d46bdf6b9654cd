"""The paper's numerical check of its tuning conditions, with the default learner added.

The variability ratio is a quarter's squared error over the squared difference of two quarters'
fits, and is 1/2 for an unbiased fit. The tracking ratio is the EAE over the half's true squared
error, both held above log(n) / n. It should stay away from zero and infinity as n grows.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from otrinfer import PlugIn, otr_value
from otrinfer.arrays import Floats
from otrinfer.errors import collected_warnings

Curve = Callable[[Floats], Floats]
Learner = Callable[[pd.DataFrame], Curve]

REPLICATIONS = {500: 300, 2000: 300, 8000: 150}
_GRID = (np.arange(1500) + 0.5) / 1500


def _by_arm(rows: pd.DataFrame, regress: Callable[[Floats, Floats], Curve]) -> Curve:
    control, treated = (regress(g["x"].to_numpy(), g["y"].to_numpy()) for _, g in rows.groupby("a"))
    return lambda x: treated(x) - control(x)


def _least_squares(basis: Curve, x: Floats, y: Floats) -> Curve:
    coef = np.linalg.lstsq(basis(x), y, rcond=None)[0]
    return lambda new: basis(new) @ coef


def _parametric(rows: pd.DataFrame) -> Curve:
    x, a = rows["x"], rows["a"]
    design = np.column_stack([a, a * x, np.ones(len(x)), np.sin(2 * x), x**2])
    level, slope = np.linalg.lstsq(design, rows["y"], rcond=None)[0][:2]
    return lambda new: level + slope * new


def _spline(rows: pd.DataFrame) -> Curve:
    knots = np.linspace(0, 1, int(1.2 * len(rows) ** (1 / 3)) + 2)[1:-1]

    def basis(x: Floats) -> Floats:
        return np.hstack([np.vander(x, 3), np.maximum(x[:, None] - knots, 0) ** 2])

    return _by_arm(rows, lambda x, y: _least_squares(basis, x, y))


def _kernel(rows: pd.DataFrame) -> Curve:
    width = 0.8 * len(rows) ** (-1 / 3)

    def regress(x: Floats, y: Floats) -> Curve:
        weights = np.exp(-0.5 * ((_GRID[:, None] - x) / width) ** 2)
        on_grid = weights @ y / weights.sum(axis=1)
        return lambda new: np.interp(new, _GRID, on_grid)

    return _by_arm(rows, regress)


def _default(rows: pd.DataFrame) -> Curve:
    with collected_warnings():  # The grid reaches just beyond the data.
        fit = otr_value("y ~ s(x)", "a ~ 1", rows, method=PlugIn(), seed=0)
        on_grid = fit.contrast({"x": _GRID}).to_numpy()
    return lambda new: np.interp(new, _GRID, on_grid)


def _wavy(x: Floats) -> Floats:
    return x * np.sin(3 * x) - 0.3


DESIGNS: dict[str, tuple[Learner, Curve]] = {
    "parametric": (_parametric, lambda x: 1 - 2 * x),
    "spline": (_spline, _wavy),
    "kernel": (_kernel, _wavy),
    "default GAM": (_default, _wavy),
}


def ratios(learner: Learner, tau: Curve, n: int, rng: np.random.Generator) -> tuple[float, float]:
    """The variability ratio and the tracking ratio of one sample."""
    x, a = rng.random(n), rng.integers(2, size=n)
    y = np.sin(2 * x) + x**2 + a * tau(x) + rng.normal(0, 0.5, n)
    rows, quarter = pd.DataFrame({"x": x, "a": a, "y": y}), np.arange(n) % 4
    half, first, second = (learner(rows[at]) for at in (quarter < 2, quarter == 2, quarter == 3))

    def distance(one: Curve, other: Curve, at: Floats = _GRID) -> float:
        return float(np.mean((one(at) - other(at)) ** 2))

    eae = (distance(half, first, x[quarter == 3]) + distance(half, second, x[quarter == 2])) / 2
    floor = np.log(n) / n
    return (
        distance(first, tau) / distance(first, second),
        max(eae, floor) / max(distance(half, tau), floor),
    )


def run(seed: int) -> pd.DataFrame:
    rows = []
    for name, (learner, tau) in DESIGNS.items():
        for n, count in REPLICATIONS.items():
            rng = np.random.default_rng([seed, n])
            variability, tracking = np.array([ratios(learner, tau, n, rng) for _ in range(count)]).T
            rows.append([name, n, np.median(variability), *np.quantile(tracking, [0.5, 0.1, 0.9])])
    return pd.DataFrame(rows, columns=["learner", "n", "variability", "tracking", "low", "high"])
