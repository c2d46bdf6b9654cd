"""Counts over an exposure time, against statsmodels, mgcv and known truths."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Poisson

from otrinfer import OTRError, OTRWarning, Stage, dtr_value, otr_value
from otrinfer.results.migrations import upgraded
from otrinfer.results.summary import summarise
from tests.support import assert_mentions, assert_same

FORMULA = "y ~ x + z + offset(log(t))"


def trial(n=800, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 2)), columns=["x", "z"])
    data = data.assign(a=rng.integers(2, size=n), b=rng.integers(2, size=n), w=rng.uniform(1, 2, n))
    data["t"] = rng.uniform(0.05, 2, n) * np.exp(0.3 * data["z"])
    data["rate"] = np.exp(0.5 + np.sin(3 * data["z"]) / 2 + data["a"] * data["x"])
    return data.assign(y=rng.poisson(data["t"] * data["rate"]), ward=np.arange(n) % 80)


DATA = trial()


def fit(data=DATA, formula=FORMULA, treat="a ~ 1", **options):
    return otr_value(
        formula, treat, data, **{"maximize": False, "repeats": 2, "seed": 1, **options}
    )


@pytest.mark.r
def test_the_known_values(rpy2):
    columns = {"y": "rowSums(!is.na(survival::cgd0[paste0('etime', 1:7)]))"}
    columns |= {name: f"survival::cgd0${name}" for name in ("futime", "age", "treat")}
    cgd = pd.DataFrame({name: list(rpy2.r(f"as.double({x})")) for name, x in columns.items()})
    result = fit(cgd, "y ~ age + offset(log(futime / 365.25))", "treat ~ 1", repeats=100)
    means = pd.Series(result._fit.problem.y).groupby(cgd["treat"]).mean()
    assert means.tolist() == pytest.approx([1.10116771, 0.38478132], abs=1e-6)
    ratio = result.effects(scale="ratio").iloc[0][["estimate", "conf.low", "conf.high"]]
    assert ratio.tolist() == pytest.approx([0.342, 0.182, 0.642], abs=0.005)


def test_the_completed_outcome_is_that_of_two_poisson_fits():
    completed = fit(weights="w")._fit.problem.y
    for rows in DATA.groupby("a").indices.values():
        arm = DATA.iloc[rows]
        options = {"family": Poisson(), "var_weights": arm["w"]}
        m = smf.glm("y ~ x + z", arm, exposure=arm["t"], **options).fit().fittedvalues / arm["t"]
        tau = smf.glm("t ~ x + z", arm, **options).fit().fittedvalues
        np.testing.assert_allclose(completed[rows], m + (arm["y"] - arm["t"] * m) / tau, atol=1e-7)


@pytest.mark.r
def test_a_smooth_rate_is_near_that_of_mgcv(rpy2):
    from otrinfer.inference.smoothers import Regressions

    rows = np.flatnonzero(DATA["a"] == 0)
    y, t, z = DATA[["y", "t", "z"]].to_numpy()[rows].T
    sample = fit(formula="y ~ s(z) + offset(log(t))")._fit.sample
    ours = Regressions(0).of_rates(sample)(y, t, rows)
    theirs = rpy2.r("""function(y, t, z) {
      fitted(mgcv::gam(y ~ s(z) + offset(log(t)), family = quasipoisson, method = "REML")) / t
    }""")(*(rpy2.FloatVector(x.tolist()) for x in (y, t, z)))
    truth = DATA["rate"].to_numpy()[rows]
    assert np.std(ours - list(theirs)) < 0.5 * np.std(ours - truth) < 0.15 * truth.std()


def test_many_rows_give_the_same_fit_from_a_start_on_some():
    data = trial(200_000)
    completed = fit(data, repeats=1)._fit.problem.y[data["a"] == 1]
    arm = data.query("a == 1")
    m = smf.glm("y ~ x + z", arm, exposure=arm["t"], family=Poisson()).fit().fittedvalues / arm["t"]
    tau = smf.glm("t ~ x + z", arm, family=Poisson()).fit().fittedvalues
    assert completed.mean() == pytest.approx((m + (arm["y"] - arm["t"] * m) / tau).mean(), abs=1e-5)


def test_an_even_exposure_just_divides_the_count_and_the_unit_scales_the_rate():
    assert_same(fit(DATA.assign(t=2)), fit(formula="I(y / 2) ~ x + z"), 1e-7)
    by_month = fit(formula="y ~ offset(log(12 * t)) + x + z")
    assert 12 * by_month.estimate == pytest.approx(fit().estimate)


def test_a_group_or_an_arm_without_events_has_a_rate_of_0():
    data = DATA.eval("y = y * (b == 0 or a == 0)")
    completed = fit(data, "y ~ x + b + offset(log(t))")._fit.problem.y
    assert np.abs(completed[data.eval("a == 1 and b == 1")]).max() < 1e-4
    with pytest.warns(OTRWarning, match="few events"):
        result = fit(DATA.eval("y = y * a"))
    assert result.report().iloc[0, :4].tolist() == [0, 0, 0, 0]


def test_the_summary_states_the_unit_and_the_assumption():
    result = fit()
    text = " ".join(str(result).split())
    events = DATA.groupby("a")["y"].sum()
    assert_mentions(text, "for each unit of t", "left early", f"{events[0]} on 0, {events[1]} on 1")
    record = upgraded(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert summarise(record, 0.95).startswith(str(result)[:600])
    rates = result.report()["estimate"]
    assert result._fit.problem.y.min() < 0
    assert result.effects(scale="ratio")["estimate"].item() == pytest.approx(
        rates.iloc[1] / rates.iloc[0]
    )


def test_a_dot_leaves_out_the_exposure():
    assert_same(fit(DATA[["y", "t", "a", "x", "z"]], "y ~ . + offset(log(t))"), fit())


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w", "cluster": "ward", "strata": "b"},
        {"treat": "a ~ z", "formula": "y ~ a * x + s(z) + offset(log(t))"},
        {"data": [DATA, DATA.eval("z = z + w / 10")]},
        {"cost": 0.05},
    ],
    ids=range(4),
)
def test_it_works_with_all_that_a_fit_offers(options):
    result = fit(**options)
    for rule in (result.rule(), result.tree(depth=1), result.rule(budget=0.4)):
        assert rule.predict({"x": [-0.8, 0.8], "z": [0, 0]}).tolist() == [1, 0]
    effects = result.subgroup_effects("x > 0")
    assert effects["conf.high"][1] < 0 < effects["conf.low"][2]
    assert effects["events.arm"][0] == DATA.query("a == 1")["y"].sum()


def test_with_several_stages_the_exposure_may_not_follow_a_later_arm():
    stages = [Stage("~ x + z", "a ~ 1"), Stage("~ a * (x + z) + offset(log(t))", "b ~ 1")]
    report = dtr_value("y", stages, DATA, maximize=False, repeats=2, seed=1).report()
    truth = DATA.query("a == 0")["rate"].mean()
    assert report["conf.low"].iloc[0] < truth < report["conf.high"].iloc[0]
    with pytest.warns(OTRWarning, match="exposure t depends on b"):
        dtr_value("y", stages, DATA.eval("t = t * (1 + b)"), repeats=1, seed=1)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ("t = t * (index > 2)", {}, "exposure t is 0 or negative in 3 rows"),
        ("y = y - 9 * (index == 0)", {}, "count y is negative in 1 rows"),
        ("y = 0 * y", {}, "0 in every row"),
        ("t = t.where(t > 0.1)", {}, "missing values"),
        ("x = x", {"formula": "y ~ x + offset(t)"}, r"only offset is offset\(log\(t\)\)"),
        ("x = x", {"formula": "y ~ x + offset(log(t, 2))"}, "only offset"),
        ("x = x", {"formula": "y ~ x * offset(log(t))"}, "a term of its own"),
        ("x = x", {"formula": f"{FORMULA} + offset(log(w))"}, "several offsets"),
        ("x = x", {"formula": f"{FORMULA} + t"}, "uses the outcome, y / t"),
        ("x = x", {"formula": "Surv(t, b) ~ offset(log(t))"}, "Surv has its own time"),
        ("x = x", {"formula_missing": "~ z"}, "does not go with an offset"),
    ],
)
def test_refusals_name_their_cause(change, options, cause):
    with pytest.raises(OTRError, match=cause):
        fit(DATA.eval(change, engine="python"), **options)


def test_a_rate_has_no_odds():
    with pytest.raises(OTRError, match="odds ratio needs"):
        fit(DATA.eval("y = 1 * (y > 0)")).effects(scale="odds ratio")
