"""Stratified randomisation, few clusters and small trials, against the equations and R."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from otrinfer import OTRError, OTRWarning, Stage, dtr_value, otr_value
from otrinfer.inference.method import CrossFitting
from otrinfer.inference.strata import Strata
from otrinfer.questions.held_out import _training_scores
from otrinfer.rbridge import check_parity
from tests.support import assert_mentions, quarters, warned_once


def blocked(n=480, seed=0):
    """Eight prognostic strata, with the arms in turn within each."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "e"])
    data = data.assign(site=rng.choice(list("pqrs"), n), sex=rng.integers(2, size=n))
    data["a"] = data.groupby(["site", "sex"]).cumcount() % 2
    data = data.assign(b=rng.integers(2, size=n), w=rng.uniform(0.5, 2, n), ward=np.arange(n) % 60)
    data["shift"] = data["site"].map({"p": -2, "q": 0, "r": 0.5, "s": 2}) + data["sex"]
    return data.eval("y = shift + a * x + e")


def fit(data, formula="y ~ x", **options):
    return otr_value(formula, "a ~ 1", data, **{"repeats": 2, "seed": 1, **options})


def test_the_known_values(whole_actg):
    folds = quarters(whole_actg)
    result = otr_value("cd420 ~ age", "arms ~ 1", whole_actg, strata="strat", folds=folds)
    assert result.report().iloc[0, :2].tolist() == pytest.approx([335.982039, 5.581146], abs=1e-6)
    assert result.effects().iloc[0, :2].tolist() == pytest.approx([67.440981, 8.702440], abs=1e-6)
    assert "3, by strat" in str(result)


def test_the_offset_leaves_out_its_own_row_or_cluster():
    rng = np.random.default_rng(0)
    codes = np.arange(60) % 3
    residuals = rng.normal(2.0 * codes)[None]
    for clusters, own in ((None, [0]), (np.arange(60) % 30, [0, 30])):
        strata = Strata(codes, np.ones(60), clusters)
        swapped = residuals.copy()
        others = np.add(own, 3)
        swapped[0, own], swapped[0, others] = residuals[0, others], residuals[0, own]
        before, after = strata.offsets(residuals)[0], strata.offsets(swapped)[0]
        assert (after[0], after[3], after[6]) == pytest.approx((before[3], before[0], before[6]))
        assert before[0] != pytest.approx(before[3])


def test_every_question_is_as_sure_as_with_the_strata_in_the_formula():
    data = blocked()

    def errors(result):
        return [
            result.effects()["std.error"].item(),
            result.gain().std_error,
            result.subgroup_effects("x > 0")["std.error"].iloc[1],
            result.compare("x > 0")["gain.std.error"].iloc[1],
            result.tree("~ x", 1).gain_std_error,
            result.rule("~ x").gain_std_error,
        ]

    told = np.array(errors(fit(data, strata="site + sex")))
    np.testing.assert_allclose(told, errors(fit(data.eval("y = y - shift"))), rtol=0.25)
    assert (told < 0.7 * np.array(errors(fit(data)))).all()


def test_the_decisions_never_see_the_strata():
    told, untold = fit(blocked(), strata=["site", "sex"]), fit(blocked())
    assert told.diagnostics["bandwidth"].equals(untold.diagnostics["bandwidth"])
    assert told.contrast().equals(untold.contrast())
    assert told.estimate == fit(blocked(), strata="~ sex * site").estimate != untold.estimate


def test_a_held_out_outcome_has_no_say_in_the_scores_that_learn_its_rule():
    data = blocked()
    folds = quarters(data)
    found = []
    for rows in (data, data.assign(y=data["y"] + 3 * (folds == 0) * data["sex"])):
        analysis = fit(rows, strata="site + sex", folds=folds, repeats=1)._fit.analysis
        analysis = replace(analysis, method=CrossFitting(), optimistic_rule=None)
        found.append(_training_scores(analysis.problem, analysis.scores_of(0))[:, 0, 0, folds != 0])
    np.testing.assert_allclose(*found, atol=1e-6)


def test_strata_that_tell_nothing_change_nothing():
    data = blocked().assign(one=1, person=np.arange(480))
    assert fit(data, strata="one").estimate == fit(data).estimate
    result, warning = warned_once(fit, data, strata="person")
    assert result.estimate == fit(data).estimate
    assert "its own combination" in warning


@pytest.mark.r
@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"weights": "w", "cluster": "ward"}])
def test_r_agrees(rpy2, options):
    data = blocked()
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x + z", "b ~ 1", eligible="z > -1")]
    for formulas in (("y ~ x", "a ~ 1"), ("y", stages)):
        table = check_parity(*formulas, data, strata="site + sex", seed=1, **options)
        assert table["difference"].abs().max() < 1e-6


@pytest.mark.parametrize(
    ("strata", "cause"),
    [
        ("gappy", "gappy is missing in 1 rows"),
        ("y", "uses the outcome"),
        ("a", "uses the treatment"),
        ("centre", "no column 'centre'"),
        (np.arange(480), "must name"),
    ],
    ids=range(5),
)
def test_bad_strata_are_refused(strata, cause):
    data = blocked().assign(gappy=lambda rows: rows["site"].mask(rows.index == 4))
    with pytest.raises(OTRError, match=cause):
        fit(data, strata=strata, missing="drop")


def test_few_clusters_get_students_t_and_the_paper_keeps_the_normal():
    data = blocked().assign(ward=lambda rows: (rows.index**0.5).astype(int) // 2)
    result, warning = warned_once(fit, data, cluster="ward")
    sizes = pd.crosstab(data["ward"], data["a"])
    df = (sizes.sum() ** 2 / (sizes**2).sum()).min() - 1
    assert_mentions(warning, "11 clusters", f"{df:.3g} degrees")
    assert f"{df:.3g} degrees of freedom" in " ".join(str(result).split())
    for row in (result.report().iloc[0], result.effects().iloc[0]):
        reach = (row["conf.high"] - row["estimate"]) / row["std.error"]
        assert reach == pytest.approx(stats.t.ppf(0.975, df))
    gain = result.gain()
    assert gain.p_value == pytest.approx(stats.t.sf(gain.estimate / gain.std_error, df), rel=0.5)
    wald = stats.norm.interval(0.95, result.estimate, result.std_error)
    assert result.conf_int() == pytest.approx(wald)
    assert result.compare().iloc[0][["wald.low", "wald.high"]].tolist() == pytest.approx(wald)


def test_matched_clusters_are_refused_with_the_pair_as_the_remedy():
    data = blocked().eval("pair = ward // 2").eval("town = ward // 6")
    fit(data, strata="pair", cluster="ward")
    data["a"] = data["ward"] % 2
    with pytest.raises(OTRError, match=r"in pairs or matched sets of pair.*Give cluster"):
        fit(data, strata="pair", cluster="ward")
    fit(data, strata="town", cluster="ward")
    assert warned_once(fit, data, cluster="pair")[0].to_dict()["df"] == pytest.approx(29)


def test_an_arm_of_few_clusters_warns_among_many():
    data = blocked().assign(a=lambda rows: 1 * (rows["ward"] < 8)).eval("y = e")
    with pytest.warns(OTRWarning, match="60 clusters, and only 8 with a = 1"):
        assert fit(data, cluster="ward").to_dict()["df"] == pytest.approx(7)


def test_a_later_stage_counts_its_own_clusters():
    data = blocked().assign(b=lambda rows: 1 * (rows["ward"] < 12))
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x", "b ~ 1")]
    result = dtr_value("y", stages, data, cluster="ward", repeats=1, seed=1)
    assert result.to_dict()["df"] == pytest.approx(11)


def test_a_small_trial_takes_its_errors_from_the_arm_scores():
    result = fit(blocked(60), repeats=30)
    scores = result.arm_scores
    assert result.report()["std.error"][:2].tolist() == pytest.approx(scores.sem().tolist())
    assert result.effects()["std.error"].item() == pytest.approx((scores[1] - scores[0]).sem())
    assert result.compare().loc["treat none", "std.error"] > scores[0].sem()
