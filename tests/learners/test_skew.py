"""A smooth finds the same effect however its variable is spread."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from otrinfer import GAM
from tests.support import assert_same, fit

SPREADS = {
    "log-normal": lambda u: np.exp(2 * stats.norm.ppf(u)),
    "Pareto": lambda u: 1 / (1 - u),
    "left-skewed": lambda u: 100 - u**-0.7,
    "two wild values": lambda u: np.concatenate([[9999, -999], u[2:]]),
}


def draw(seed, n=2000):
    rng = np.random.default_rng(seed)
    u, a = rng.random(n), rng.integers(2, size=n)
    y = a * np.cos(3 * np.pi * u) + rng.normal(0, 0.5, n)
    return pd.DataFrame({"u": u, "v": rng.random(n), "a": a, "y": y})


@pytest.mark.parametrize("term", ["s({})", "te({}, v, k=c(7, 3))"])
@pytest.mark.parametrize("spread", SPREADS)
def test_the_spread_of_the_variable_does_not_matter(spread, term):
    gaps = []
    for data in map(draw, range(3)):
        data["x"] = SPREADS[spread](data["u"].to_numpy())
        skewed, even = (fit(data, "y ~ " + term.format(name), repeats=1) for name in "xu")
        gaps.append((skewed.estimate - even.estimate) / even.std_error)
    assert abs(np.mean(gaps)) < 0.5


def test_an_effect_that_is_linear_in_a_skewed_variable_is_kept():
    data = draw(0)
    data["x"] = -np.log(data["u"])
    data = data[data["x"] < 6].eval("y = a * (x - 1) + 0.01 * (v - 0.5)")
    np.testing.assert_allclose(fit(data, "y ~ s(x)").contrast(), data["x"] - 1, atol=0.01)


@pytest.mark.parametrize(
    "formula", ["y ~ s(x)", "y ~ s(x, by=g)", "y ~ te(x, v)", "I(y > 0) ~ s(x)", "v ~ s(x)"]
)
def test_pygam_gives_the_same_model_from_the_variable_as_it_stands(formula):
    data = draw(1, 1000).eval("x = 1 / u").eval("g = v > 0.5")
    result, new = fit(data, formula, repeats=1), data[:50].eval("x = 1 + x / 2")
    features = result.features("mu1", new)
    np.testing.assert_array_equal(features["x"], new["x"])
    mu0, mu1 = (result.models[name].predict_mu(features) for name in ("mu0", "mu1"))
    np.testing.assert_allclose(mu1 - mu0, result.contrast(new), atol=1e-5)
    assert_same(fit(data, formula, repeats=1, learner=GAM("pygam")), result, 1e-6)
