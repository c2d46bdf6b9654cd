"""Pooling over imputations: against mice, and against each imputation's own fit."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from otrinfer import OTRError, OTRWarning, Stage, dtr_value, load_rule, otr_value
from otrinfer.inference import rubin
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.homogeneity import Compared, homogeneity_p_value
from otrinfer.results.migrations import upgraded
from otrinfer.results.reading import standings_of
from otrinfer.results.report import report_table
from validation.imputed import imputations


def fit(data, formula="y ~ x + z", **options):
    return otr_value(formula, "a ~ 1", data, **{"repeats": 2, "seed": 1, **options})


@pytest.fixture(scope="module")
def frames():
    return imputations("x, by arm", 4, np.random.default_rng(0))


@pytest.fixture(scope="module")
def pooled(frames):
    return fit(frames)


def by_rubin(rows):
    estimates = np.array([row["estimate"] for row in rows])
    within = np.mean([row["std.error"] ** 2 for row in rows])
    return [estimates.mean(), np.sqrt(within + (1 + 1 / len(rows)) * estimates.var(ddof=1))]


def test_the_known_value():
    found = rubin.pooled(
        list(map(Estimate, [1, 1.2, 0.9, 1.1, 1.4], [0.2, 0.22, 0.19, 0.21, 0.25])), 100
    )
    assert (found.value, found.std_error, found.df) == pytest.approx(
        (1.12, 0.30103156, 12.46648292)
    )


@pytest.mark.r
def test_a_row_of_the_report_is_that_of_mice(rpy2, pooled):
    rows = [each.report().iloc[1] for each in pooled.imputations]
    theirs = rpy2.r("""function(q, se) {
      found <- mice::pool.scalar(q, se^2, n = 400)
      with(found, c(qbar, sqrt(t), df, fmi, qbar + qt(0.975, df) * sqrt(t)))
    }""")(*(rpy2.FloatVector([row[x] for row in rows]) for x in ("estimate", "std.error")))
    ours = pooled.report().iloc[1][["estimate", "std.error", "df", "fmi", "conf.high"]]
    assert ours.tolist() == pytest.approx(list(theirs), abs=1e-9)


@pytest.mark.parametrize(
    "row",
    [
        lambda result: result.report().loc["all on 0"],
        lambda result: result.report().loc["optimal rule"],
        lambda result: result.effects().iloc[0],
        lambda result: result.compare("x > 0").iloc[-1],
        lambda result: result.by("x > 0").iloc[1],
        lambda result: result.subgroup_effects("x > 0").iloc[2],
        lambda result: result.tidy().iloc[0],
    ],
)
def test_each_answer_pools_those_of_the_frames_fitted_alone(frames, pooled, row):
    expected = by_rubin([row(fit(frame)) for frame in frames])
    assert row(pooled)[["estimate", "std.error"]].tolist() == pytest.approx(expected)


def test_a_ratio_is_pooled_by_its_logarithm(frames):
    result = fit([frame.eval("y = y + 10") for frame in frames])
    logs = [np.log(x.effects(scale="ratio")["estimate"].item()) for x in result.imputations]
    assert result.effects(scale="ratio")["estimate"].item() == pytest.approx(np.exp(np.mean(logs)))


def test_the_gain_pools_its_parts_and_not_its_limits(pooled):
    low, high = pooled.gain().conf_int()
    each = np.array([x.gain().conf_int() for x in pooled.imputations])
    assert low < each[:, 0].mean()
    assert high > each[:, 1].mean()


def test_frames_that_agree_give_the_figures_of_one(frames):
    one = fit(frames[0])
    with pytest.warns(OTRWarning, match="All 3 imputations are identical"):
        many = fit([frames[0]] * 3)
    np.testing.assert_allclose(many.report().iloc[:, :2], one.report().iloc[:, :2])
    assert (many.report()["lambda"] == 0).all()
    tests = [x.subgroup_effects("z > 0")["p.interaction"].iloc[1] for x in (one, many)]
    assert tests[0] == pytest.approx(tests[1])
    assert many.rule().contrast(frames[0]).corr(one.rule().contrast()) > 0.99
    leaves = [x.tree(min_leaf=50, cuts=500).leaves for x in (one, many)]
    pd.testing.assert_frame_equal(*leaves)


def test_the_test_of_interaction_is_rubins_for_one_difference():
    values = [0.5, 0.9, 0.3, 0.8, 0.6]
    each = [Compared([[Estimate(0, 0.2), Estimate(x, 0.1)]], np.eye(2)) for x in values]
    difference = rubin.pooled([Estimate(x, 0.05**0.5) for x in values], 1e15)
    assert homogeneity_p_value(each) == pytest.approx(difference.p_value(0, "two-sided"))


def test_p_values_that_disagree_pool_to_a_larger_one():
    assert rubin.pooled_p_value([0.01] * 5) == pytest.approx(0.01)
    statistics = np.array([1.0, 9.0, 4.0, 6.25])
    increase = 1.25 * np.sqrt(statistics).var(ddof=1)
    d2 = (statistics.mean() - 5 / 3 * increase) / (1 + increase)
    expected = stats.f.sf(d2, 1, 3 * (1 + 1 / increase) ** 2)
    assert rubin.pooled_p_value(stats.chi2.sf(statistics, 1)) == pytest.approx(expected)


def test_the_summary_says_how_to_impute_and_the_record_holds_the_report(pooled):
    text = " ".join(str(pooled).split())
    assert "impute within each arm" in text
    assert "Missing information makes up" in text
    record = upgraded(json.loads(json.dumps(pooled.to_dict())))
    assert report_table(record, standings_of(record), 0.9).equals(pooled.report(0.9))
    assert pickle.loads(pickle.dumps(pooled)).effects().equals(pooled.effects())


@pytest.mark.parametrize("learn", ["rule", "tree"])
def test_one_rule_is_learnt_from_all_the_frames(frames, pooled, learn, tmp_path):
    rule = getattr(pooled, learn)()
    assert rule.predict({"x": [-1.5, 1.5], "z": [0, 0]}).tolist() == [0, 1]
    assert rule.conf_int()[0] < 0.8 / np.sqrt(2 * np.pi) < rule.conf_int()[1]
    assert rule.gain_std_error > np.mean(
        [getattr(x, learn)().gain_std_error for x in pooled.imputations]
    )
    rule.save(tmp_path / "rule.json")
    assert load_rule(tmp_path / "rule.json").conf_int() == rule.conf_int()
    with pytest.raises(OTRError, match="imputations keeps no rows"):
        rule.predict()
    assert getattr(pooled, learn)(budget=0.2).spent <= 0.2


def test_a_persons_copies_do_not_teach_the_rule_that_scores_them():
    """A deep tree on noise would score far above 0, were a copy of each row in its training."""
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(400, 4)), columns=list("xzvy"))
    noise["a"] = noise.index % 2
    with pytest.warns(OTRWarning, match="identical"):
        tree = fit([noise] * 5).tree("~ x + z + v", min_leaf=2)
    assert tree.gain < 2 * tree.gain_std_error < tree.apparent - tree.estimate


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w", "cluster": "ward", "strata": "sex"},
        {"cost": 0.1, "maximize": False},
        {"formula": "Surv(time, seen) ~ x + z", "horizon": 1.5, "formula_censoring": "~ x"},
    ],
)
def test_it_works_with_the_other_options(frames, options):
    rng = np.random.default_rng(0)
    lost = rng.exponential(6, 400)
    more = {"w": rng.uniform(1, 2, 400), "ward": np.arange(400) % 50, "sex": np.arange(400) % 2}
    more |= {
        "time": np.minimum(np.exp(frames[0]["y"]), lost),
        "seen": np.exp(frames[0]["y"]) < lost,
    }
    result = fit([frame.assign(**more) for frame in frames], **options)
    row = result.effects().iloc[0]
    assert row.iloc[:2].tolist() == pytest.approx(
        by_rubin([x.effects().iloc[0] for x in result.imputations])
    )
    assert row["df"] < (49 if "cluster" in options else 399)
    assert result.rule().importance.index[0] == "x"


def test_several_stages_are_pooled(frames):
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x + z", "b ~ 1")]
    result = dtr_value("y", stages, [x.assign(b=x.index % 2) for x in frames], repeats=1, seed=1)
    expected = by_rubin([each.report().iloc[2] for each in result.imputations])
    assert result.report().iloc[2, :2].tolist() == pytest.approx(expected)
    with pytest.raises(OTRError, match="one decision"):
        result.rule()


def test_a_check_warns_once_and_only_if_half_the_frames_fail_it(frames):
    unlike = [frame.eval("z = 1 * (z + a > 0.5)") for frame in frames]
    with pytest.warns(OTRWarning, match="differ at baseline") as caught:
        fit(unlike)
    assert len(caught) == 1
    assert fit([unlike[0], *frames[1:]]).checks()["passed"].all()


def test_what_cannot_be_pooled_is_refused_by_name(pooled):
    for call, subject in [
        (pooled.predict, "predict"),
        (pooled.contrast, "contrast"),
        (pooled.balance, "Balance"),
        (pooled.confounding, "confounding"),
        (lambda: pooled.under_budget(0.5), "budget"),
        (lambda: pooled.validate(pooled.tree()), "validation"),
        (lambda: pooled.scores, "scores"),
        (lambda: pooled.arm_scores, "arm scores"),
        (lambda: pooled.models, "models"),
        (lambda: pooled.features("mu0"), "features"),
        (lambda: pooled.plot("decision"), "decision"),
    ]:
        with pytest.raises(OTRError, match=f"{subject}.* cannot be pooled"):
            call()


def test_the_pooled_plots_draw_the_pooled_figures(pooled):
    pytest.importorskip("matplotlib").use("agg")
    from otrinfer.results.plots.choose import chart

    whiskers = chart(pooled, "report", 1).layers[1]
    assert list(whiskers.x) == pytest.approx(pooled.report()["conf.low"].iloc[2::-1].tolist())
    marks = chart(pooled, "subgroups", 1, by="x > 0").layers[-1]
    assert list(marks.x)[::-1] == pytest.approx(
        pooled.subgroup_effects("x > 0")["estimate"].tolist()
    )


def test_frames_of_other_people_are_refused(frames):
    first, second = frames[:2]
    for data, cause in [
        ([first], "from 2 to 500"),
        ([first] * 501, "from 2 to 500"),
        ([first, 3], "Item 2 of data is a int"),
        ([first, second[1:]], "399 rows"),
        ([first, second.drop(columns="v")], "column 'v'"),
        (
            [first, second.assign(a=1 - second["a"])],
            "imputation 2: The arms of a are not those of the first",
        ),
        ([first, second.assign(x=second["x"].mask(second.index == 0))], "2.* lacks|2: 1 of 400"),
    ]:
        with pytest.raises(OTRError, match=cause):
            fit(data)
    with pytest.raises(OTRError, match="not the same in every imputation"):
        fit([first.assign(k=first.index % 2), second.assign(k=second.index % 3)]).by("k")
