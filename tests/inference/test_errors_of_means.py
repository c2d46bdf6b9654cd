"""Standard errors and directions of everything that is asked of a fit, worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from otrinfer import Stage, Subagging, dtr_value
from tests.support import fit, least_squares, make_trial, make_two_stages, quarters


@pytest.fixture
def survey():
    data = make_trial(600).assign(site=np.arange(600) % 100)
    data["y"] += np.random.default_rng(1).normal(size=100)[data["site"]]
    return data.assign(w=np.exp(data["z"] / 2))


def sandwich(values, rows, options):
    """The mean and its standard error, for the weights and clusters that the options name."""
    w = rows["w"] if "weights" in options else pd.Series(1.0, rows.index)
    mean = np.average(values, weights=w)
    totals = (
        (w * (values - mean)).groupby(rows["site"] if "cluster" in options else rows.index).sum()
    )
    return mean, np.sqrt(np.sum(totals**2) * len(totals) / (len(totals) - 1)) / w.sum()


SAMPLING = pytest.mark.parametrize(
    "options", [{"weights": "w"}, {"cluster": "site"}, {"weights": "w", "cluster": "site"}]
)


@SAMPLING
def test_subagging(survey, options):
    result = fit(survey, "y ~ x", method=Subagging(k0=3), repeats=1000, **options)
    assert result.std_error == pytest.approx(sandwich(result.scores, survey, options)[1])


@SAMPLING
def test_subgroups_and_gains(survey, options):
    result = fit(survey, folds=survey["site"] % 4, **options)
    expected = [sandwich(result.scores[r.index], r, options) for _, r in survey.groupby("g")]
    np.testing.assert_allclose(result.by("g")[["estimate", "std.error"]], expected)
    care = result.compare().loc[
        "observed care", ["estimate", "std.error", "gain", "gain.std.error"]
    ]
    gain = sandwich(result.scores - survey["y"], survey, options)
    np.testing.assert_allclose(care, [*sandwich(survey["y"], survey, options), *gain])


def test_minimising_mirrors_every_column(trial):
    weak = trial.eval("y = z + 0.2 * a")
    low, high = fit(weak, maximize=False), fit(weak.eval("y = -y"))
    for mine, mirror in ((low.by("g"), high.by("g")), (low.compare(), high.compare())):
        for kind in ("conf", "conservative"):
            np.testing.assert_allclose(mine[f"{kind}.low"], -mirror[f"{kind}.high"])
            np.testing.assert_allclose(mine[f"{kind}.high"], -mirror[f"{kind}.low"])


@pytest.mark.parametrize("maximize", [True, False])
def test_a_gain_is_positive_and_its_conservative_interval_reaches_upwards(trial, maximize):
    table = fit(trial.eval("y = z + 0.4 * a * x"), maximize=maximize).compare()
    better = (table["estimate"].iloc[0] - table["estimate"]) * (1 if maximize else -1)
    np.testing.assert_allclose(table["gain"][1:], better[1:])
    assert (table["gain.conservative.high"] > table["gain.conf.high"])[1:].all()


def test_a_fixed_regime_has_its_own_earlier_fits():
    data = make_two_stages()
    folds, psi, (y, a1, a2) = quarters(data), np.empty(400), data[["y", "a1", "a2"]].to_numpy().T
    for q in range(4):
        mu2 = least_squares(data[["x2", "z"]], y, (folds != q) & (a2 == 0))
        mu1 = least_squares(data["x"], mu2, (folds != q) & (a1 == 0))
        later = mu2 + 2 * (a2 == 0) * (y - mu2)
        psi[folds == q] = (mu1 + 2 * (a1 == 0) * (later - mu1))[folds == q]
    stages = [Stage("~ x", "a1 ~ 1", propensity=0.5), Stage("~ x2 + z", "a2 ~ 1", propensity=0.5)]
    row = dtr_value("y", stages, data, folds=folds).compare().loc["treat none"]
    assert (row["estimate"], row["std.error"]) == pytest.approx((psi.mean(), pd.Series(psi).sem()))


@pytest.mark.parametrize("weighted", [False, True])
def test_the_error_of_a_smooth_contrast(survey, weighted):
    """From pygam's own basis and penalty: Bayesian, or a sandwich with that allowance for bias."""
    survey["y"] += np.sin(3 * survey["x"])
    w = (survey["w"] / survey["w"].mean() if weighted else 1 + 0 * survey["w"]).to_numpy()
    result, variance = fit(survey, "y ~ s(x)", weights="w" if weighted else None), 0
    for arm in (0, 1):
        term, own = result.models[f"mu{arm}"].terms[0], (survey["a"] == arm).to_numpy()
        every = term.build_columns(survey[["x"]].to_numpy()).toarray()
        x, y, penalty = every[own], survey["y"][own].to_numpy(), term.build_penalties().toarray()
        inverse = np.linalg.inv((x.T * w[own]) @ x + penalty)
        residuals = y - x @ inverse @ (x.T * w[own]) @ y
        inflation = len(y) / (len(y) - np.trace(inverse @ (x.T * w[own]) @ x))
        noise = inflation * np.mean(w[own] * residuals**2)
        meat = inflation * (x.T * (w[own] * residuals) ** 2) @ x + noise * penalty
        covariance = inverse @ meat @ inverse if weighted else noise * inverse
        variance += np.einsum("ij,jk,ik->i", every, covariance, every)
    np.testing.assert_allclose(result.contrast(se=True)["std_error"], np.sqrt(variance), rtol=1e-6)


def test_the_error_of_a_rule_of_its_own_is_a_sandwich(trial):
    result = fit(trial, "y ~ 1", formula_rule="~ x", propensity=0.5)
    y, a = trial["y"].to_numpy(), trial["a"].to_numpy()
    residuals = y - np.where(a, y[a == 1].mean(), y[a == 0].mean())
    target, x = 2 * (2 * a - 1) * residuals, np.column_stack([np.ones(200), trial["x"]])
    spread = np.linalg.pinv(x) * (target - least_squares(trial["x"], target, slice(None)))
    expected = np.sqrt(np.sum(spread[0] ** 2) * 200 / 198)
    assert result.contrast({"x": [0]}, se=True)["std_error"][0] == pytest.approx(expected)


def test_two_values_that_are_not_0_and_1_keep_their_span(trial):
    event = trial["y"] + 2 * trial["z"] > 0.5
    unit, wide = fit(trial.assign(y=event)), fit(trial.assign(y=10 + 25 * event))
    np.testing.assert_allclose(wide.contrast(se=True), 25 * unit.contrast(se=True))
    np.testing.assert_allclose(wide.scores, 10 + 25 * unit.scores)
