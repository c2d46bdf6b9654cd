"""The sharpened estimate, the gain, the effects, the report and its words."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from otrinfer import PlugIn, Stage, dtr_value, otr_value
from otrinfer.inference import analysis
from otrinfer.questions import fit as fitting
from otrinfer.results.migrations import upgraded
from otrinfer.results.reading import interval_of
from otrinfer.results.summary import summarise
from tests.support import (
    ROOT,
    assert_mentions,
    fit,
    make_arms,
    make_trial,
    make_two_stages,
    quarters,
    refusal,
)

STAGES = [Stage("~ x", "a1 ~ 1"), Stage("~ x2 + z", "a2 ~ 1")]


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("maximize", [True, False])
def test_the_report_holds_what_the_other_members_give(maximize):
    result = fit(make_arms(), "y ~ x + z", "a ~ z", maximize=maximize)
    table, gain, means = result.report(0.9), result.gain(0.9), result.arm_scores.mean()
    np.testing.assert_allclose(table["estimate"][:4], means)
    best = result.sharpened_estimate, result.sharpened_std_error
    assert tuple(table.loc["optimal rule"][:4]) == (*best, *result.conf_int(0.9, "conservative"))
    assert result.tidy(kind="conservative")["estimate"][0] == best[0]
    assert gain.best_arm == (means.idxmax() if maximize else means.idxmin())
    assert gain.estimate == pytest.approx(abs(best[0] - means[gain.best_arm]))
    assert tuple(table.iloc[-1][2:]) == (*gain.conf_int(), gain.p_value)
    limits = result.compare(level=0.9).iloc[1:5][
        ["gain.conservative.low", "gain.conservative.high"]
    ]
    assert tuple(limits.min()) == pytest.approx(gain.conf_int())


def test_the_gain_has_room_for_a_minority_that_the_rule_misses():
    data = make_trial(600).eval("y = z - 3 * a")
    result = fit(data, "y ~ x")
    assert (result.predict() == 0).all()
    assert (result.gain().estimate, result.gain().p_value) == (0, 1)
    weak = fit(data.eval("y = z - 0.6 * a"), "y ~ x")
    assert (weak.predict() == 0).all()
    assert weak.gain().conf_int()[1] > 0


def test_only_the_gain_over_one_arm_has_a_floor(trial):
    table = fit(trial.eval("y = z + 0.1 * a * x"), "y ~ 1").compare("x > 0")
    assert (table["gain.conservative.low"][["treat all", "treat none"]] == 0).all()
    assert (table["gain.conservative.low"][["observed care", "x > 0"]] < 0).all()


def test_with_several_stages_the_gain_is_over_the_best_fixed_sequence():
    data = make_two_stages(20_000).eval("y = y + 0.2 * a2 - 0.1 * a1")
    stages = [Stage("~ s(x) + z + g", "a1 ~ 1"), Stage("~ a1 + x2 + z", "a2 ~ 1")]
    result = dtr_value("y", stages, data, repeats=1, seed=1)
    table = result.report()
    for a1, a2 in np.ndindex(2, 2):
        row = table.loc[f"all on {a1}, then {a2}"]
        assert row["estimate"] == pytest.approx(
            0.4 / 3 + 0.2 * a2 - 0.1 * a1, abs=3 * row["std.error"]
        )
    truth = 1.9**2 / 8 + stats.norm.pdf(0.2) - 0.2 * stats.norm.cdf(-0.2)
    lower, upper = result.gain(0.99).conf_int()
    assert lower < truth < upper < lower + 0.2
    assert result.gain().best_arm == "0, then 1"
    assert result.effects([0, 1]).loc["0, then 0", "estimate"] == pytest.approx(
        table["estimate"].iloc[0] - table["estimate"].iloc[1]
    )


def test_many_sequences_are_valued_when_asked_for(monkeypatch):
    usual = dtr_value("y", STAGES, make_two_stages(), repeats=2, seed=1)
    monkeypatch.setattr(fitting, "VALUED_AT_ONCE", 3)
    later = dtr_value("y", STAGES, make_two_stages(), repeats=2, seed=1)
    assert "report() values them" in words(later)
    pd.testing.assert_frame_equal(later.report(), usual.report())
    pd.testing.assert_frame_equal(later.compare(), usual.compare())


def test_what_is_asked_later_reads_the_kept_scores_or_else_refits(trial, monkeypatch):
    def answers(result):
        return [result.compare("x > 0"), result.by("g"), result.effects(), result.report()]

    kept = fit(trial)
    monkeypatch.setattr(analysis, "MOST_KEPT", 100)
    unkept = fit(trial)
    assert not unkept._fit.totals.kept
    expected = answers(unkept)
    monkeypatch.setattr(analysis, "fit_stages", None)
    for ours, theirs in zip(answers(kept), expected, strict=True):
        pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds ratio"])
def test_effects_by_the_delta_method(scale):
    data = make_arms().eval("y = y > 0")
    result = fit(data, "y ~ x + z", "a ~ z", folds=quarters(data), reference="usual")
    link = {"difference": lambda p: p, "ratio": np.log, "odds ratio": lambda p: np.log(p / (1 - p))}
    scores = result.arm_scores[["usual", "low"]]
    means = scores.mean().to_numpy()
    slopes = (link[scale](means + 1e-6) - link[scale](means - 1e-6)) / 2e-6 * [-1, 1]
    normal = stats.norm(
        np.diff(link[scale](means))[0], np.sqrt(slopes @ scores.cov() @ slopes / 800)
    )
    expected = np.array([normal.mean(), *normal.interval(0.9)])
    row = result.effects(scale=scale, level=0.9).loc["low"]
    np.testing.assert_allclose(
        row.iloc[[0, 2, 3]], expected if scale == "difference" else np.exp(expected)
    )
    assert row["p.value"] == pytest.approx(2 * min(normal.cdf(0), normal.sf(0)))


def test_ratios_that_have_no_meaning(trial):
    assert "never negative" in refusal(fit(trial).effects, scale="ratio")
    assert "0 and 1" in refusal(fit(trial.eval("y = 1 + (y > 0)")).effects, scale="odds ratio")
    with pytest.warns(match="few events"):
        empty = fit(trial.eval("y = (y > 0) * a"))
    assert "no events" in refusal(empty.effects, scale="ratio")
    assert "Use one of 0, 1" in refusal(fit(trial).effects, 2)


def test_effects_agree_with_adjusted_regressions(shared):
    actg = pd.read_csv(shared("ACTG175.txt"), sep=" ")
    ours = otr_value("cd420 ~ age + cd40", "arms ~ 1", actg, seed=1).effects()
    theirs = smf.ols("cd420 ~ C(arms) + age + cd40", actg).fit().params.iloc[1:4]
    assert (np.abs(ours["estimate"] - theirs.to_numpy()) < ours["std.error"] / 4).all()
    indo = pd.read_csv(shared("indo_rct.csv")).eval("y = 1 * (outcome == '1_yes')", engine="python")
    result = otr_value("outcome ~ age + risk", "rx ~ 1", indo, maximize=False, seed=1)
    for scale, model in (
        ("difference", smf.ols),
        ("ratio", smf.poisson),
        ("odds ratio", smf.logit),
    ):
        estimate, se = result.effects(scale=scale).iloc[0, :2]
        expected = model("y ~ rx + age + risk", indo).fit(disp=0).params.iloc[1]
        assert (estimate if scale == "difference" else np.log(estimate)) == pytest.approx(
            expected, abs=se / 4
        )


def test_the_summary_says_what_was_found_on_one_screen():
    data = make_trial(1000)
    helps, flat = fit(data, "y ~ s(x)"), fit(data.eval("y = z + 0.3 * a"), "y ~ s(x)")
    assert "Tailoring helps" in words(helps)
    assert f"at least {helps.gain().conf_int()[0]:.4f}" in words(helps)
    assert_mentions(words(flat), "no gain from tailoring", f"above {flat.gain().conf_int()[1]:.4f}")
    for result in (helps, flat):
        lines = str(result).splitlines()
        assert len(lines) <= 25
        assert max(map(len, lines)) < 80
    assert "Trust its upper limit only" in words(flat)
    assert "Trust its lower limit only" in words(fit(data, maximize=False))


def test_other_methods_have_a_report_but_no_gain(trial):
    result = fit(trial, method=PlugIn())
    assert "not valid" in words(result)
    assert tuple(result.report().iloc[-1][2:4]) == result.conf_int()
    assert "Smoothing" in refusal(result.gain)


def test_a_model_without_a_smooth_has_its_usual_name(trial):
    assert "linear model in each arm" in words(fit(trial))
    assert_mentions(
        words(fit(trial, "I(y > 0) ~ a * x", "a ~ s(x)")), "joint logistic", "s(x), GAM"
    )


@pytest.mark.parametrize("maximize", [True, False])
@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("y ~ x", {}),
        ("y ~ z + x + g", {}),
        ("y ~ a * (x + I(z > 0)) + g", {}),
        ("I(y > 0) ~ x * z", {}),
        ("y ~ s(z)", {"formula_rule": "~ log(x + 3) + `it's`"}),
    ],
)
def test_a_linear_rule_is_an_inequality_that_gives_the_same_decisions(outcome, options, maximize):
    data = make_trial(600).eval("a = a + 1")
    data["it's"] = data["g"]
    result = fit(data, outcome, maximize=maximize, **options)
    text = result.to_dict()["stages"][0]["inequality"]
    assert text in words(result)
    table = result.compare({"text": text, "predicted": result.predict()})
    assert table.loc["text", "estimate"] == table.loc["predicted", "estimate"]


def test_a_curve_is_not_printed_as_an_inequality(trial):
    for terms in ("s(x)", "poly(x, 2)"):
        assert fit(trial, f"y ~ {terms}").to_dict()["stages"][0]["inequality"] is None


def test_tables_print_little_until_they_are_changed(trial):
    result = fit(trial)
    for table in (result.compare("x > 0"), result.by("g"), result.report(), result.tidy()):
        assert max(map(len, repr(table).splitlines())) < 80
        assert "p.value" not in repr(table) + table._repr_html_()
    assert "p.value" in repr(result.tidy(null=0.5))
    table = result.report()
    table["mine"] = 123456
    assert "123456" in repr(table)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_stored_records_keep_their_limits(number):
    records = json.loads((ROOT / "tests" / "stored" / f"records_format_{number}.json").read_text())
    for stored in records.values():
        record = upgraded(stored)
        nested = {"format", "stages", "fixed"}
        assert all(record[key] == stored[key] for key in stored.keys() - nested)
        for now, then in zip(record["fixed"] or [], stored.get("fixed") or [], strict=True):
            assert then.items() <= now.items()
        assert list(interval_of(record, 0.95, "wald")) == pytest.approx(stored["conf_int"])
        if stored["conf_int_conservative"]:
            limits = interval_of(record, 0.95, "conservative")
            assert list(limits) == pytest.approx(stored["conf_int_conservative"])
        assert f"({record['stages'][0]['counts'][0]} rows)" in words(summarise(record, 0.8))
        assert "80% Wald" in words(summarise(record, 0.8))
    assert "Upgrade" in refusal(upgraded, stored | {"format": 5})
