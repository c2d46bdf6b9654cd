"""A rule on another trial: against the equations, statsmodels, and each option of a fit."""

import numpy as np
import pandas as pd
import pytest

from otrinfer import OTRError, OTRWarning, Stage, dtr_value, load_rule
from tests.rules.test_benefit import fitted, trial, words


@pytest.fixture(scope="module")
def first():
    data = trial("x")
    fit = fitted(data)
    return data, fit.rule(), fit.tree("~ x + z")


@pytest.fixture(scope="module")
def second():
    data = trial("0.5 * x", seed=1)
    return data, fitted(data)


def test_the_figures_are_means_of_the_scores(first, second):
    data, fit = second
    for rule in first[1:]:
        found = fit.validate(rule)
        scores = fit.arm_scores.to_numpy()
        followed = scores[np.arange(len(data)), rule.predict(data)]
        assert found.estimate == pytest.approx(followed.mean())
        assert found.std_error == pytest.approx(followed.std(ddof=1) / 800**0.5)
        gains = followed[:, None] - scores
        assert found.gain["estimate"].tolist() == pytest.approx(gains.mean(axis=0))
        assert found.gain["std.error"].tolist() == pytest.approx(gains.std(0, ddof=1) / 800**0.5)
        assert found.works
        assert "It works here" in words(found)


def test_the_slope_is_that_of_least_squares_with_a_sandwich(first, second):
    sm = pytest.importorskip("statsmodels.api")
    data, fit = second
    found = fit.validate(first[1])
    observed = fit.arm_scores[1] - fit.arm_scores[0]
    line = sm.OLS(observed, sm.add_constant(first[1].contrast(data))).fit(cov_type="HC0")
    assert found.calibration_slope == pytest.approx(line.params["contrast"])
    assert found.calibration_std_error == pytest.approx(line.bse["contrast"], rel=0.001)
    assert found.calibration_conf_int()[0] < 0.5 < found.calibration_conf_int()[1]
    assert "but varies less" in words(found)


def test_groups_and_leaves_have_the_mean_scores_of_their_rows(first, second):
    data, fit = second
    _, rule, tree = first
    observed = fit.arm_scores[1] - fit.arm_scores[0]
    thirds = pd.qcut(rule.contrast(data[:798]), 3)
    groups = fitted(data[:798]).validate(rule, count=3).groups
    by_hand = rule.contrast(data[:798]).groupby(thirds, observed=True).mean()
    assert groups["predicted"].tolist() == pytest.approx(by_hand.tolist())
    leaves = fit.validate(tree).groups.query("note == ''")
    means = [observed[data.eval(leaf)].mean() for leaf in leaves["group"]]
    assert leaves["estimate"].tolist() == pytest.approx(means)


def test_the_plot_shows_the_groups(first, second):
    pytest.importorskip("matplotlib").use("agg")
    found = second[1].validate(first[1])
    marks = found._chart().layers[-1]
    assert np.allclose([marks.x, marks.y], found.groups[["predicted", "estimate"]].T)
    assert found.plot().get_ylabel() == "Observed here"


def test_arms_are_matched_by_label_and_not_by_place(first, second):
    data, fit = second
    turned = data.assign(a=pd.Categorical(data["a"].astype(str), ["1", "0"]))
    found = fitted(turned).validate(first[1])
    expected = fit.validate(first[1])
    assert found.gain["arm"].tolist() == ["1", "0"]
    assert found.estimate == pytest.approx(expected.estimate, abs=0.02)
    assert np.allclose(found.groups["estimate"], expected.groups["estimate"], atol=0.05)
    with pytest.raises(OTRError, match="same labels"):
        fitted(data.assign(a=data["a"].map({0: "u", 1: "w"}))).validate(first[1])


def test_an_arm_that_the_rule_lacks_is_a_rival_and_one_that_the_trial_lacks_is_refused(first):
    data = trial("x", n=900, seed=2, arms=3).eval("y = y + 2 * (a == 2)")
    found = fitted(data).validate(first[1])
    assert "does worse than 2 for all" in words(found)
    assert not found.works
    of_three = fitted(data.eval("y = y - 2 * (a == 2) * (z > 0)")).rule()
    with pytest.raises(OTRError, match=r"gives 2 to \d+ rows that could not have it"):
        fitted(trial(seed=3)).validate(of_three)


@pytest.mark.parametrize(
    ("change", "options", "warning"),
    [
        ("w = u + 0.2", {"weights": "w"}, None),
        ("site = index // 8", {"cluster": "site"}, None),
        ("y = y.where(u > 0.2)", {"formula_missing": "~ v"}, None),
        ("a = 1 * (u < 1 / (1 + 1.5 ** v)) \n y = v + a * x + e / 2", {"treat": "a ~ v"}, None),
        ("y = y", {"formula": "y ~ 1"}, None),
        ("y = -y", {"maximize": False}, "lower is better"),
        ("y = y + 3 * a", {"cost": 3}, "net of cost"),
        (
            "t = 2 ** y \n seen = t < 9 * u \n t = t.where(seen, 9 * u)",
            {"formula": "Surv(t, seen) ~ v", "horizon": 2},
            "up to 2",
        ),
    ],
)
def test_it_works_with_each_option(first, change, options, warning, recwarn):
    found = fitted(trial(seed=4).eval(change, engine="python"), **options).validate(first[1])
    assert found.works
    assert [warning in text for text in found.warnings] == ([True] if warning else [])
    assert [str(x.message) for x in recwarn] == found.warnings
    if not warning:
        assert abs(found.estimate - (2 * np.pi) ** -0.5) < 3 * found.std_error


def test_another_horizon_gets_a_warning():
    def fit(seed, horizon):
        data = trial(seed=seed).eval(
            "t = 2 ** y \n seen = t < 9 * u \n t = t.where(seen, 9 * u)", engine="python"
        )
        return fitted(data, "Surv(t, seen) ~ x", horizon=horizon)

    rule = fit(0, 2).rule()
    assert fit(1, 2).validate(rule).warnings == []
    with pytest.warns(OTRWarning, match="up to 2, .* up to 3"):
        fit(1, 3).validate(rule)


def test_the_rows_that_made_a_rule_are_known_shuffled_and_among_others(first, second, tmp_path):
    first[1].save(tmp_path / "rule.json")
    rule = load_rule(tmp_path / "rule.json")
    for data in (first[0][::-1], first[0][:600], pd.concat([second[0][:400], first[0]])):
        with pytest.warns(OTRWarning, match="same rows"):
            found = fitted(data.reset_index(), "y ~ v").validate(rule)
        assert not found.works
        assert "cannot tell" in words(found)


def test_rows_that_are_few_in_kind_are_not_taken_for_the_rule_s_own():
    def fit(seed):
        data = trial("2 * (g == 'p') - 1", seed=seed).eval("y = 1 * (y > v)")
        return fitted(data, "y ~ g")

    tree = fit(0).tree()
    assert fit(1).validate(tree).warnings == []
    with pytest.warns(OTRWarning, match="same rows"):
        fit(0).validate(tree)


def test_a_rule_that_seldom_tailors_is_not_said_to_work():
    rule = fitted(trial("2.2 + x", n=4000)).rule()
    found = fitted(trial("2.2 + x", seed=1)).validate(rule)
    assert found.gain["note"].tolist() == ["", "seldom differs"]
    assert "too seldom from 1 for all" in words(found)
    constant = fitted(trial("3 + 0 * x")).tree("~ x")
    assert "no tailoring to check" in words(fitted(trial(seed=1)).validate(constant))


def test_a_rule_with_a_budget_faces_a_lottery():
    rule = fitted(trial("2 + x")).rule(budget=0.25)
    data = trial("2 + x", seed=1)
    fit = fitted(data)
    found = fit.validate(rule)
    share = rule.predict(data).mean()
    lottery = fit.arm_scores.mean() @ [1 - share, share]
    assert found.gain["estimate"].iloc[-1] == pytest.approx(found.estimate - lottery)
    assert found.gain["conf.high"].iloc[1] < 0
    assert found.works


def test_a_closed_arm_is_no_rival(first):
    data = trial(n=1200, seed=5, arms=3).query("a != 2 or z < 0").eval("low = z < 0")
    found = dtr_value("y", [Stage("~ x + v", "a ~ 1", choices_by="low")], data, seed=1).validate(
        first[1]
    )
    assert found.gain["note"].tolist() == ["", "", "closed to some"]
    assert found.works


def test_compare_takes_a_loaded_rule_and_checks_its_rows(first, second, tmp_path):
    data, fit = second
    first[2].save(tmp_path / "tree.json")
    tree = load_rule(tmp_path / "tree.json")
    assert fit.compare(tree)["estimate"].iloc[-1] == pytest.approx(fit.validate(tree).estimate)
    with pytest.warns(OTRWarning, match="another unit"):
        fitted(data.eval("x = 100 * x")).compare(tree)


def test_refusals_name_their_cause(first, second):
    data, fit = second
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x", "b ~ 1")]
    two = dtr_value("y", stages, data.eval("b = 1 * (u > 0.5)"), repeats=1, seed=1)
    for call, cause in [
        (lambda: fit.validate("x > 0"), "use compare"),
        (lambda: two.validate(first[1]), "one decision"),
        (lambda: fitted(data, "x ~ v").validate(first[1]), "uses the outcome"),
        (lambda: fitted(data.drop(columns="x"), "y ~ v").validate(first[1]), "no column 'x'"),
    ]:
        with pytest.raises(OTRError, match=cause):
            call()
