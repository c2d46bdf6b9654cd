"""A subgroup's estimate must not borrow the rest of the trial's follow-up or allocation."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

from otrinfer import OTRWarning, Stage, dtr_value
from otrinfer.outcomes import dropout
from tests.support import assert_mentions, fit, make_trial, refusal, warned_once
from validation import subgroup_coverage as designs


def drawn(design, setting, n=2000):
    return design(setting, n, np.random.default_rng(1))


def west_of(result, **options):
    return result.subgroup_effects("region", **options).set_index("level").loc["west"]


def by_arm_in_the_west(data):
    return [rows for _, rows in data.query("west").groupby("a")]


def test_the_effect_under_another_allocation_ratio_is_the_difference_of_means():
    data = drawn(designs.other_allocation, 0.75).data
    result = fit(data, "y ~ 1", repeats=20)
    control, treated = (rows["y"] for rows in by_arm_in_the_west(data))
    west = west_of(result)
    assert west["estimate"] == pytest.approx(treated.mean() - control.mean(), abs=0.005)
    assert west["std.error"] == pytest.approx(np.hypot(treated.sem(), control.sem()), rel=0.01)
    printed = " ".join(str(result.subgroup_effects("region")).split())
    assert "estimated within the subgroup (region: east; region: west)" in printed


def test_the_effect_under_heavier_censoring_is_the_difference_of_kaplan_meier_curves():
    trial = drawn(designs.short_follow_up, (1, 5))
    west = west_of(fit(trial.data, "Surv(time, seen) ~ 1", repeats=20, **trial.options))
    curves = [SurvfuncRight(x["time"], x["seen"]) for x in by_arm_in_the_west(trial.data)]
    at = [np.searchsorted(curve.surv_times, 4, "right") - 1 for curve in curves]
    control, treated = (curve.surv_prob[i] for curve, i in zip(curves, at, strict=True))
    greenwood = np.hypot(*(curve.surv_prob_se[i] for curve, i in zip(curves, at, strict=True)))
    assert west["estimate"] == pytest.approx(treated - control, abs=0.002)
    assert west["std.error"] == pytest.approx(greenwood, rel=0.03)


@pytest.mark.parametrize("options", [{}, {"formula_censoring": "~ west"}])
@pytest.mark.filterwarnings("ignore:The chance of staying uncensored")
def test_a_subgroup_that_nobody_followed_to_the_horizon_has_no_interval(options):
    trial = drawn(designs.short_follow_up, (0.5, 2))
    result = fit(trial.data, trial.formula, **trial.options, **options)
    west = west_of(result)
    assert west["note"] == "too little follow-up at the horizon"
    assert np.isnan(west[["estimate", "conf.low"]].astype(float)).all()
    values, warning = warned_once(result.by, "region")
    assert_mentions(warning, "region = 'west'", "horizon")
    assert values["reported"].isna().tolist() == [False, True]


def test_the_rate_ratio_under_less_exposure_is_that_of_the_subgroups_own_events_and_time():
    data = drawn(designs.less_exposure, 0.5).data
    result = fit(data, "y ~ offset(log(years))", maximize=False, repeats=20)
    control, treated = (x[["y", "years"]].sum() for x in by_arm_in_the_west(data))
    ratio = (treated["y"] / treated["years"]) / (control["y"] / control["years"])
    west = west_of(result, scale="ratio")
    assert west["estimate"] == pytest.approx(ratio, rel=0.005)
    poisson = np.sqrt(1 / treated["y"] + 1 / control["y"])
    assert west["std.error"] == pytest.approx(poisson, rel=0.08)


@pytest.mark.parametrize("rows_needed", [10, 10_000])
def test_the_effect_with_more_missing_outcomes_is_that_of_the_observed_ones(
    rows_needed, monkeypatch
):
    """A large subgroup refits its models, and a small one only their intercepts."""
    monkeypatch.setattr(dropout, "_ROWS_PER_COEFFICIENT", rows_needed)
    data = drawn(designs.more_missing, 0.45).data
    data["y"] += 4 * data["treated_in_east"] - data["x"]
    west = west_of(fit(data, "y ~ 1", formula_missing="~ 1", repeats=20))
    control, treated = (rows["y"].dropna() for rows in by_arm_in_the_west(data))
    assert west["estimate"] == pytest.approx(treated.mean() - control.mean(), abs=0.005)
    assert west["std.error"] == pytest.approx(np.hypot(treated.sem(), control.sem()), rel=0.01)


@pytest.mark.parametrize("options", [{"weights": "w"}, {"cluster": "ward"}, {"cost": 0.5}])
def test_a_refitted_effect_works_with_the_other_options(options):
    data = drawn(designs.other_allocation, 0.75).data
    data = data.assign(w=1 + data.index % 3, ward=data.index // 5)
    west = west_of(fit(data, "y ~ x", **options))
    assert abs(west["estimate"] + options.get("cost", 0)) < 3 * west["std.error"] < 0.3


def test_the_value_in_a_subgroup_uses_its_own_allocation_at_every_stage():
    data = drawn(designs.other_allocation, 0.75, 4000).data
    rng = np.random.default_rng(2)
    data["a2"] = 1 * (rng.random(4000) < np.where(data["west"], 0.8, 0.4))
    data["y"] += 2 * data["a"] + 2 * data["a2"]
    stages = [Stage("~ x", "a ~ 1"), Stage("~ x + a", "a2 ~ 1")]
    with pytest.warns(OTRWarning, match="differ at baseline"):
        table = dtr_value("y", stages, data, seed=1, repeats=2).by("region")
    assert (abs(table["reported"] - [4, 7]) < 3 * table["std.error"]).all()


def test_a_subgroup_like_the_rest_keeps_the_fits_own_scores():
    trial = drawn(designs.more_missing, 0.05)
    result = fit(trial.data, trial.formula, **trial.options)
    scores = result.arm_scores[trial.data["west"]].mean()
    assert west_of(result)["estimate"] == pytest.approx(scores[1] - scores[0])


def test_missing_values_form_a_subgroup_of_their_own():
    data = make_trial(400)
    data = data.assign(
        k=(1.0 * (data["z"] > 0)).mask(data.index < 60), u=data["z"].mask(data.index < 60)
    )
    result = fit(data)
    table = result.subgroup_effects(["k", "u > 0"])
    assert table["level"].tolist() == ["all", "0", "1", "(missing)", "False", "True", "(missing)"]
    scores = result.arm_scores[:60].mean()
    assert table["estimate"].iloc[3] == pytest.approx(scores[1] - scores[0])
    assert result.by("k")["n"].to_dict() == {**data["k"].value_counts(), "(missing)": 60}


def test_a_score_with_many_values_gets_advice_that_works(tmp_path):
    data = make_trial(400).assign(score=np.arange(400) % 40, site=np.arange(400) % 12)
    result = fit(data.assign(third=pd.qcut(data["score"], 3)))
    _, warning = warned_once(result.subgroup_effects, "score")
    assert_mentions(warning, "'score > 19'", "pd.qcut", "factor(score)")
    assert result.subgroup_effects("score > 19")["n"].tolist() == [400, 200, 200]
    assert result.subgroup_effects("third")["n"].tolist() == [400, 140, 130, 130]
    assert result.by("third")["n"].tolist() == [140, 130, 130]
    result.write(tmp_path / "report.md", subgroups=["third", "factor(score)", "site"])
    assert "x >" in refusal(result.subgroup_effects, "x")


def test_the_tests_of_interaction_have_holms_adjustment():
    from statsmodels.stats.multitest import multipletests

    table = fit(make_trial(400)).subgroup_effects(["g", "z > 0", "x > 1.8", "abs(x) > 1", "x > 0"])
    tests = table.drop_duplicates("variable").dropna(subset="p.interaction")
    expected = multipletests(tests["p.interaction"], method="holm")[1]
    np.testing.assert_allclose(tests["p.adjusted"], expected, rtol=1e-9)
    assert (tests["p.adjusted"] > 1.5 * tests["p.interaction"]).any()


def test_a_column_that_only_a_later_eligibility_reads_is_not_a_baseline_subgroup():
    data = make_trial(400)
    data = data.assign(responded=data["y"] > 0, a2=data.index % 2)
    stages = [Stage("~ x", "a ~ 1"), Stage("~ x * a", "a2 ~ 1", eligible="!responded")]
    data["final"] = np.random.default_rng(1).normal(size=400)
    with pytest.warns(OTRWarning, match="responded enters the formulas only after"):
        dtr_value("final", stages, data, seed=1, repeats=2).by("responded")
