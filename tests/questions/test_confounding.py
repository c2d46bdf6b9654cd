"""Bounds under unmeasured confounding, against DoubleML, the equations and a jackknife."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

from otrinfer import PlugIn, Stage, dtr_value
from tests.support import (
    CLOSING,
    assert_mentions,
    fit,
    least_squares,
    make_arms,
    make_closed,
    make_trial,
    make_two_stages,
    plain_logistic,
    quarters,
    refusal,
    warned_once,
)
from validation.hidden import Hidden

STRENGTH = {"cf_y": 0.1, "cf_d": 0.06, "rho": 0.8, "level": 0.9}
EFFECT, GAIN, OPTIMAL = "1 against 0", "gain from tailoring", "optimal rule"


def observed(n=1500):
    data, rng = make_trial(n), np.random.default_rng(5)
    data["a"] = 1 * (rng.random(n) < expit(0.5 * data["z"] + 0.2 * data["x"]))
    data["y"] = data["z"] + data["a"] * (0.3 + data["x"]) + rng.exponential(size=n)
    return data.assign(w=rng.uniform(0.5, 2, n), site=np.arange(n) % 100)


def adjusted(data, **options):
    return fit(data, "y ~ x + z", "a ~ x + z", folds=quarters(data), clip=0.01, **options)


def doubleml(data, row, columns=("x", "z")):
    from doubleml import DoubleMLAPO, DoubleMLData, DoubleMLIRM
    from sklearn.linear_model import LinearRegression

    parts = DoubleMLData(data, "y", "a", list(columns)), LinearRegression(), plain_logistic()
    model = DoubleMLIRM(*parts) if row == EFFECT else DoubleMLAPO(*parts, int(row[-1]))
    folds = quarters(data)
    splits = [(np.flatnonzero(folds != q), np.flatnonzero(folds == q)) for q in range(4)]
    return model.set_sample_splitting(splits).fit()


@pytest.mark.parametrize("row", ["all on 0", "all on 1", EFFECT])
def test_the_bounds_are_doublemls(row):
    """DoubleML 0.11 gives each bound the other's standard error, as the jackknife below shows."""
    data = observed()
    ours = adjusted(data).confounding(**STRENGTH).loc[row]
    model = doubleml(data, row).sensitivity_analysis(**STRENGTH)
    theirs = {
        key: np.r_[model.sensitivity_params[key]["lower"], model.sensitivity_params[key]["upper"]]
        for key in ("theta", "se")
    }
    bounds, limits = (ours[[f"{x}.low", f"{x}.high"]].to_numpy() for x in ("bound", "conf"))
    np.testing.assert_allclose(bounds, theirs["theta"], atol=1e-7)
    assert ours["max.bias"] == pytest.approx(np.ptp(theirs["theta"]) / 2, abs=1e-7)
    errors = np.abs(limits - bounds) / norm.ppf(0.9) * np.sqrt(1 - 1 / len(data))
    np.testing.assert_allclose(np.sort(errors), np.sort(theirs["se"]), atol=1e-7)
    if row == EFFECT:
        assert ours["robustness"] == pytest.approx(model.sensitivity_params["rv"][0], abs=1e-5)


def test_each_limit_has_the_standard_error_of_its_own_bound():
    data = make_trial(2000).assign(y=np.random.default_rng(1).exponential(size=2000))
    folds, a, y = quarters(data), data["a"].to_numpy(), data["y"].to_numpy()
    mu = np.array([[y[(a == k) & (folds != q)].mean() for q in range(4)] for k in (0, 1)])[:, folds]
    left = y - mu[a, np.arange(2000)]
    each = np.array([mu[1] + 2 * a * left, left**2, 4.0 - 4 * a])
    score, sigma2, nu2 = (each.sum(axis=1, keepdims=True) - each) / 1999
    row = fit(data, "y ~ 1", folds=folds, propensity=0.5).confounding(0.3, 0.3).loc["all on 1"]
    errors = []
    for side, end in ((-1, "low"), (1, "high")):
        bounds = score + side * np.sqrt(0.09 / 0.7 * sigma2 * nu2)
        errors.append(np.sqrt(1999 * bounds.var()))
        margin = side * (row[f"conf.{end}"] - row[f"bound.{end}"])
        assert margin == pytest.approx(norm.ppf(0.95) * errors[-1], rel=0.005)
    assert errors[1] > 1.3 * errors[0]


def test_a_benchmark_is_doublemls():
    from doubleml.utils import gain_statistics

    data = observed()
    data["y"] -= 0.6 * data["z"]
    theirs = gain_statistics(doubleml(data, EFFECT), doubleml(data, EFFECT, ["x"]))
    result = adjusted(data)
    for spelling in ("z", ["z"], "~ s(z)"):
        ours = result.confounding(benchmark=spelling).loc[EFFECT].filter(like="benchmark")
        np.testing.assert_allclose(ours, np.ravel(list(theirs.values())), atol=1e-6)
    assert 0 < ours["benchmark.cf_y"] < 1
    assert "like z would explain" in repr(result.confounding(benchmark="z"))


@pytest.mark.parametrize(
    "options", [{}, {"weights": "w"}, {"cluster": "site"}, {"cost": {"low": 1}}]
)
def test_without_a_confounder_it_is_the_report(options):
    result = fit(make_arms(), "y ~ x + z", "a ~ z", repeats=1, **options)
    table, report = result.confounding(0, 0, level=0.975), result.report()
    effects = result.effects().rename(lambda label: f"{label} against {result.arms[0]}")
    plain, columns = pd.concat([report, effects]), ["estimate", "conf.low", "conf.high"]
    assert table.index.tolist() == plain.index.tolist()
    two_sided = table.index.drop([OPTIMAL, GAIN])
    np.testing.assert_allclose(table.loc[two_sided, columns], plain.loc[two_sided, columns])
    np.testing.assert_allclose(table.loc[GAIN, columns[:2]], report.loc[GAIN, columns[:2]])
    assert table.loc[OPTIMAL, "estimate"] == pytest.approx(result.sharpened_estimate)
    assert table.loc[[OPTIMAL, GAIN], "conf.high"].isna().all()


def test_the_optimal_rules_bound_follows_the_equations():
    """The effect is so large that d# is the rule x > 0."""
    data = observed().assign(x=lambda d: np.sign(d["x"])).eval("y = y + 40 * a * x")
    folds, a, y = quarters(data), data["a"].to_numpy(), data["y"].to_numpy()
    left, p = np.zeros(len(y)), np.zeros(len(y))
    for q in range(4):
        own, x = folds == q, data[["x", "z"]].to_numpy()
        p[own] = plain_logistic().fit(x[~own], a[~own]).predict_proba(x[own])[:, 1]
        for k in (0, 1):
            left[own & (a == k)] = (y - least_squares(x, y, ~own & (a == k)))[own & (a == k)]
    d = data["x"].to_numpy() > 0
    p = np.where(d, p, 1 - p)
    unit = np.sqrt(np.mean(left**2) * np.mean(2 / p - (a == d) / p**2))
    found = adjusted(data).confounding(0.2, 0.5, 0.5).loc[OPTIMAL, "max.bias"]
    assert found == pytest.approx(0.5 * np.sqrt(0.2) * unit)


@pytest.mark.parametrize("row", [EFFECT, GAIN])
def test_at_the_robustness_value_the_bound_is_zero(row):
    result = adjusted(observed())
    for share, column in (("robustness", "bound.low"), ("robustness.conf", "conf.low")):
        at = result.confounding(rho=0.7).loc[row, share]
        assert result.confounding(at, at, 0.7).loc[row, column] == pytest.approx(0, abs=1e-9)
        assert result.confounding(0.99 * at, at, 0.7).loc[row, column] > 1e-5
    assert f"{result.confounding().loc[row, 'robustness']:.1%} of what" in " ".join(
        repr(result.confounding()).split()
    )


def test_minimising_mirrors_the_bounds():
    data = observed()
    high, low = adjusted(data).confounding(), adjusted(data.eval("y = -y"), maximize=False)
    low, others = low.confounding(), high.index.drop(GAIN)
    np.testing.assert_allclose(low.loc[GAIN], high.loc[GAIN])
    np.testing.assert_allclose(
        -low.loc[others, ["conf.high", "conf.low"]], high.loc[others, ["conf.low", "conf.high"]]
    )


def test_a_hidden_confounder_is_covered_at_its_strength():
    design = Hidden(binary=False)
    result = fit(design.sample(20_000, np.random.default_rng(0)), "y ~ s(x)", "a ~ s(x)")
    for row in (EFFECT, OPTIMAL):
        value, cf_y, cf_d, rho = design.truth(row)
        found = result.confounding(cf_y, cf_d, rho).loc[row]
        assert found["bound.low"] == pytest.approx(value, abs=0.05)
        assert found["estimate"] > value + 0.08


def test_a_closed_arm_has_no_bound():
    result = fit(make_closed(), "y ~ x + z", propensity=CLOSING)
    table = result.confounding(benchmark="x")
    assert table.filter(like="high", axis=0).isna().all(axis=None)
    assert table.loc[["all on low", OPTIMAL, "usual against low"], "conf.low"].notna().all()
    assert "randomisation" in repr(table)


def test_groups_with_their_own_choices_have_the_rows_of_the_report():
    data = observed().assign(old=lambda d: d["z"] > 0).eval("a = a + 2 * old")
    stage = Stage("~ x + z", "a ~ x", choices_by="old")
    result = dtr_value("y", [stage], data, repeats=1, seed=1)
    table, report = result.confounding(0, 0, level=0.975), result.report().drop(OPTIMAL)
    np.testing.assert_allclose(table.loc[report.index, "conf.low"], report["conf.low"])
    assert result.balance().loc["x", "before"] > 5 * abs(result.balance().loc["x", "after"])


def test_a_propensity_that_predicts_badly_is_named():
    data = observed().assign(p=0.05)
    result, _ = warned_once(fit, data, "y ~ x + z", propensity="p")
    table, warning = warned_once(result.confounding)
    assert_mentions(warning, "predicts so badly", "all on 1")
    assert table["max.bias"].gt(0).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cf_y": 3}, ["cf_y", "0.03"]),
        ({"cf_d": 1}, ["cf_d", "under 1"]),
        ({"rho": 2}, ["rho"]),
        ({"level": 95}, ["level"]),
        ({"benchmark": "w"}, ["w", "not a covariate"]),
        ({"benchmark": "a"}, ["not a covariate"]),
        ({"benchmark": "y"}, ["not a covariate"]),
        ({"benchmark": "zz"}, ["zz"]),
        ({"benchmark": 3}, ["must name"]),
        ({"benchmark": "x"}, ["'g'", "only in terms"]),
    ],
)
def test_bad_arguments_are_refused(options, words):
    result = fit(observed(400), "y ~ z + x:g", "a ~ z")
    assert_mentions(refusal(result.confounding, **options), *words)


def test_it_is_for_one_smoothed_decision():
    stages = [Stage("~ x", "a1 ~ x"), Stage("~ x2 + z", "a2 ~ 1")]
    several = dtr_value("y", stages, make_two_stages(), repeats=1, seed=1)
    assert "one decision" in refusal(several.confounding)
    assert "confounding()" not in several.summary()
    assert "Smoothing" in refusal(fit(observed(400), method=PlugIn(), repeats=1).confounding)


def test_the_contour_passes_through_the_robustness_value():
    result = adjusted(observed())
    ax = result.plot("confounding", benchmark="x")
    row, lines = result.confounding(benchmark="x").loc[EFFECT], ax.get_legend_handles_labels()
    drawn = {label: line.get_xydata() / 100 for line, label in zip(*lines, strict=True)}
    for cf_d, cf_y in drawn["The bound reaches zero"][::40]:
        assert result.confounding(cf_y, cf_d).loc[EFFECT, "bound.low"] == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(
        drawn["As strong as x"][0], row[["benchmark.cf_d", "benchmark.cf_y"]]
    )
    assert GAIN in result.plot("confounding", term=GAIN).get_title()
    assert EFFECT in refusal(result.plot, "confounding", term="all on 1")


def test_balance_follows_the_equations():
    data = observed()
    result = fit(data, "y ~ x + z", "a ~ z", folds=quarters(data), weights="w")
    p, a, w = np.zeros(len(data)), data["a"].to_numpy(), data["w"].to_numpy()
    for q in range(4):
        own = quarters(data) == q
        model = plain_logistic().fit(data.loc[~own, ["z"]], a[~own], sample_weight=w[~own])
        p[own] = model.predict_proba(data.loc[own, ["z"]])[:, 1]
    after, table = w / np.where(a, p, 1 - p), result.balance()
    for name in "xz":
        x = data[name].to_numpy()
        unit = np.sqrt(np.mean([np.cov(x, aweights=w * (a == k), ddof=0) for k in (0, 1)]))
        gaps = [
            np.average(x, weights=v * a) - np.average(x, weights=v * (1 - a)) for v in (w, after)
        ]
        np.testing.assert_allclose(table.loc[name], gaps / unit, atol=1e-6)
    size = np.sum(after * a) ** 2 / np.sum(after**2 * a)
    text = " ".join(result.summary().split())
    assert_mentions(
        text, f"{size:.0f} on 1", f"{table.loc['x', 'after']:.2f} SD, in x", "confounding()"
    )
    assert [label.get_text() for label in result.plot("balance").get_yticklabels()] == ["x", "z"]
    assert "Weighting" not in fit(data).summary()


def test_balance_with_more_arms_and_a_joint_model():
    table = fit(make_arms(3000), "y ~ a * x", "a ~ z").balance()
    assert table.index.tolist() == ["z", "x"]
    assert table.loc["z", "after"] < 0.05 < 0.4 < table.loc["z", "before"]
