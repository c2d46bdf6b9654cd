"""The checks of censoring, the arms, overlap, skew and adjustment, and the table of them all."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from otrinfer import otr_value
from otrinfer.errors import collected_warnings
from tests.support import assert_mentions, quarters


def trial(n=600, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "y"])
    data = data.assign(a=rng.integers(2, size=n), u=rng.random(n), g=rng.choice(list("pqr"), n))
    return data.assign(ward=np.arange(n) % 60, of_ward=rng.normal(size=60)[np.arange(n) % 60])


def followed(slope):
    data = trial()
    event = np.exp(data["y"] - 0.5 * data["x"])
    lost = -2 * np.log(data["u"]) * np.exp(-slope * data["x"])
    return data.assign(time=np.minimum(event, lost), seen=event < lost)


def fit(data, formula="y ~ x + z", treat="a ~ 1", **options):
    with collected_warnings():
        return otr_value(formula, treat, data, **{"repeats": 2, "seed": 1, **options})


def check(result, name):
    return result.checks().set_index("check").loc[name]


@pytest.mark.parametrize(
    ("losses", "statistic", "df"), [(None, 34.2225374, 8), ("~ age", 7.15517127, 4)]
)
def test_the_known_values(whole_actg, losses, statistic, df):
    options = {"horizon": 1000, "formula_censoring": losses, "folds": quarters(whole_actg)}
    result = fit(whole_actg, "Surv(days, cens) ~ age + cd40", "arms ~ 1", repeats=1, **options)
    for name, expected in (("arms", [2.00324387, 6]), ("censoring", [statistic, df])):
        assert check(result, name)[["statistic", "df"]].tolist() == pytest.approx(
            expected, abs=1e-6
        )
    assert len(result.warnings) == (losses is None)


def test_censoring_that_follows_a_covariate_names_the_argument_that_mends_it():
    formula = "Surv(time, seen) ~ x + z + g"
    for options in ({}, {"cluster": "ward"}):
        (warning,) = fit(followed(0.8), formula, horizon=1.5, **options).warnings
        assert_mentions(warning, "x most", "biased", 'formula_censoring="~ x"')
    mended = fit(followed(0.5), formula, horizon=1, formula_censoring="~ x + strata(g)")
    assert (check(mended, "censoring")["df"], check(mended, "censoring")["passed"]) == (2, True)
    assert fit(followed(0), formula, horizon=1.5).warnings == []


@pytest.mark.r
def test_the_score_residuals_are_those_of_coxph(rpy2):
    from otrinfer.outcomes.survival.cox import efficient_scores

    data = followed(0.5)
    x, time, lost = data[["x", "z"]].to_numpy(), data["time"].to_numpy(), ~data["seen"].to_numpy()
    scores, _ = efficient_scores(x, x[:, :0], time, lost, [slice(None)])
    theirs = rpy2.r("""function(time, lost, x, z) c(residuals(survival::coxph(
      survival::Surv(time, lost) ~ x + z, ties = "breslow", init = c(0, 0), iter.max = 0), "score"))
    """)(*(rpy2.FloatVector((1.0 * v).tolist()) for v in (time, lost, *x.T)))
    np.testing.assert_allclose(scores.T.ravel(), list(theirs), atol=1e-8)


def test_arms_that_were_not_randomised_are_noticed():
    data = trial().assign(a=lambda rows: 1 * (rows["u"] < expit(0.6 * rows["z"])))
    (warning,) = fit(data).warnings
    assert_mentions(warning, "most in z", "biased", "a ~ z", "cluster=")
    (warning,) = fit(data, propensity=0.5).warnings
    assert "leave out propensity" in warning
    assert fit(data, treat="a ~ z").warnings == []
    assert fit(data.assign(p=expit(0.6 * data["z"])), propensity="p").warnings == []


def test_whole_clusters_explain_unlike_arms():
    data = trial(3000).eval("a = ward % 2").eval("x = x + 3 * of_ward")
    assert (
        check(fit(data), "arms")["statistic"]
        > 10 * check(fit(data, cluster="ward"), "arms")["statistic"]
    )
    assert fit(data, cluster="ward").warnings == []


def test_a_wrong_chance_fails_two_checks_and_gives_one_warning():
    result = fit(trial().eval("a = 1 * (u < 2 / 3)"), propensity=0.5)
    assert result.checks().query("not passed")["check"].tolist() == ["chances", "arms"]
    assert result.warnings == [check(result, "chances")["message"]]


def test_poor_overlap_warns_of_a_known_chance_and_joins_the_clipping():
    data = trial().assign(p=lambda rows: expit(2.5 * rows["x"])).eval("a = 1 * (u < p)")
    known = fit(data, propensity="p")
    by_arm = [1 / (p.mean() * (1 / p).mean()) for p in (data["p"], 1 - data["p"])]
    assert check(known, "overlap")["figure"] == pytest.approx(min(by_arm))
    assert "overlap is poor" in known.warnings[0]
    (warning,) = fit(data, treat="a ~ x").warnings
    assert_mentions(warning, "overlap is poor", "were clipped")
    assert warning.count("Remove from formula_treat") == 1


def test_skew_is_that_of_the_arm_scores_and_yields_to_its_causes():
    result = fit(trial(200).eval("y = y + 30 * (index < 8)"))
    e = result.arm_scores - result.arm_scores.mean()
    skews = (e**3).sum().abs() / (e**2).sum() ** 1.5
    assert check(result, "skew")["figure"] == pytest.approx(skews.max())
    assert_mentions(result.warnings[0], "extreme values", "too short")
    for y in ("y + 9999 * (index == 3)", "1 * (u < 0.03)"):
        result = fit(trial(200).eval(f"y = {y}"))
        assert not check(result, "skew")["passed"]
        assert not any("extreme values" in text for text in result.warnings)


def test_useless_covariates_in_a_small_trial_give_one_warning():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 16))).add_prefix("x")
    result = fit(data.assign(a=np.arange(60) % 2), "x0 ~ .", repeats=25)
    crude = np.sqrt(data["x0"].groupby(np.arange(60) % 2).var().sum() / 30)
    ratio = result.effects()["std.error"].item() / crude
    assert check(result, "adjustment")["figure"] == pytest.approx(ratio)
    (warning,) = result.warnings
    assert_mentions(warning, "many terms", "cost precision", "chosen beforehand")


def test_the_table_lists_what_passed_too():
    table = fit(trial(), propensity=0.5, cluster="ward").checks()
    assert {"chances", "arms", "skew", "clusters", "formula's shape"} <= set(table["check"])
    assert table["passed"].all()
    assert np.isfinite(table["figure"]).all()
    assert max(map(len, repr(table).splitlines())) <= 79
