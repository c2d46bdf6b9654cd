"""Budgets that split a tied group, and rules that meet a fit other than their own."""

import json

import numpy as np
import pytest

from otrinfer import OTRWarning, load_rule
from otrinfer.errors import collected_warnings
from tests.support import ROOT, assert_mentions, fit, make_arms, make_trial, refusal, warned_once

STORED = ROOT / "r_bridge" / "tests" / "testthat" / "stored"


def make_tied(n=2000):
    """Treatment adds 1 for half the participants, who cannot be told apart."""
    data = make_trial(n).assign(high=np.arange(n) % 2, w=1 + np.arange(n) % 3)
    return data.assign(y=data["a"] * (1.2 * data["high"] - 0.2) + data["z"] / 2)


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_tied_group_shares_the_budget(weights):
    data = make_tied()
    result = fit(data, "y ~ high", weights=weights)
    rule = result.rule(budget=0.3)
    assert 0.298 < rule.spent <= 0.3
    assert abs(rule.estimate - 0.3) < 3 * rule.std_error < 0.1
    assert "dearer arm to 60% of them" in " ".join(str(rule).split())
    for predict in (lambda: rule.predict(data), lambda: result.predict(data, budget=0.3)):
        arms, warning = warned_once(predict)
        assert_mentions(warning, "(1,000 here)", "60%")
        assert arms.equals(rule.predict())
        assert arms[data["high"] == 0].sum() == 0


def test_only_a_rule_that_shares_a_budget_needs_the_second_format(tmp_path):
    result = fit(make_tied(), "y ~ high")
    for budget, number in ((0.3, 2), (0.6, 1)):
        result.rule(budget=budget).save(tmp_path / "rule.json")
        assert json.loads((tmp_path / "rule.json").read_text())["format"] == number


def test_a_rule_stored_in_format_2_opens_whole():
    rule = load_rule(STORED / "saved_rule_format_2.json")
    with pytest.warns(OTRWarning, match="tie at the margin"):
        arms = rule.predict({"high": [1, 0, 1, 1, 1, 1]})
    # The multiples of the golden ratio end in .618, .236, .854, .472 and .090.
    assert arms.tolist() == [0, 0, 1, 0, 1, 1]


def test_a_tree_that_cannot_spend_its_budget_points_to_the_rule():
    result = fit(make_tied(), "y ~ high")
    assert "rule() can share" in warned_once(result.tree, budget=0.3)[1]
    assert result.tree(budget=0.6).spent == 0.5


def written(result, rule, path, **options):
    with collected_warnings():
        result.write(path / "report.md", rule=rule, **options)
    return (path / "report.md").read_text()


@pytest.mark.parametrize(
    ("here", "other"),
    [
        ({"cost": 0.2}, {"cost": 1.0}),
        ({"cost": 20}, {"cost": 30}),
        ({"weights": "w"}, {}),
        ({"cluster": "ward"}, {}),
        ({"treat": "b ~ 1"}, {}),
        ({"outcome": "y ~ x + z"}, {}),
    ],
)
def test_the_report_gives_cross_validated_figures_only_for_its_own_rule(here, other, tmp_path):
    data = make_trial(300)
    data = data.assign(w=1 + data.index % 3, ward=data.index // 3, b=data.index % 2)
    result = fit(data, **here)
    assert (
        "honest value"
        not in written(result, fit(data, **other).tree("~ x"), tmp_path).split("## Warnings")[0]
    )
    result.tree("~ x").save(tmp_path / "tree.json")
    assert "| honest value |" in written(
        fit(data, **here), load_rule(tmp_path / "tree.json"), tmp_path
    )


@pytest.mark.parametrize("learn", ["rule", "tree"])
def test_a_rule_in_the_report_has_the_reports_level(learn, tmp_path):
    result = fit(make_trial(300), maximize=False)
    rule = getattr(result, learn)("~ x")
    text = written(result, rule, tmp_path, level=0.8)
    assert "95%" not in text
    for limits in (rule.conf_int(0.8), rule.gain_conf_int(0.8)):
        assert "{:.4f} to {:.4f}".format(*limits) in text
    assert "A positive gain is a reduction in the mean y" in str(rule)


@pytest.mark.parametrize(
    ("learnt_on", "judged_on"),
    [("y", "log(y)"), ("log(y)", "y"), ("y", "I(y > 10)"), ("y", "doubled"), ("sqrt(y)", "log(y)")],
)
def test_a_rules_own_participants_are_known_under_another_outcome(learnt_on, judged_on):
    data, others = (
        make_trial(300, seed).eval("y = y + 10").eval("doubled = 2 * y") for seed in (0, 1)
    )
    tree = fit(data, f"{learnt_on} ~ x").tree()
    with collected_warnings():
        own, new = (fit(x, f"{judged_on} ~ x").validate(tree) for x in (data, others))
    assert not own.works
    assert ["same rows" in " ".join(x.warnings) for x in (own, new)] == [True, False]


def test_arms_that_are_numbered_differently_are_warned_of():
    first, second = (make_arms(600, seed, 3).drop(columns="z") for seed in (0, 1))
    codes = {"usual": 0, "low": 1, "high": 2}
    first["y"] -= 9 * (first["a"] == "usual")
    tree = fit(first.assign(a=first["a"].map(codes)), "y ~ x").tree(depth=1)
    shifted = fit(second.assign(a=second["a"].map(codes) + 1), "y ~ x")
    assert_mentions(warned_once(shifted.validate, tree)[1], "0, 1, 2", "1, 2, 3", "by label")


def test_the_gain_over_random_allocation_does_not_depend_on_the_treatment_effect():
    """Adding a constant to one arm changes a rule and its lottery alike, and so not their error."""
    rule = fit(make_trial(400), "y ~ x").rule(budget=0.3)
    data = make_trial(400, 1)
    plain, shifted = (
        fit(data.assign(y=data["y"] + effect * data["a"]), "y ~ x").validate(rule).gain.iloc[-1]
        for effect in (0, 20)
    )
    assert plain["arm"] == "(lottery)"
    assert shifted["estimate"] == pytest.approx(plain["estimate"], rel=1e-4)
    assert shifted["std.error"] == pytest.approx(plain["std.error"], rel=1e-4)


def test_a_search_that_would_take_many_minutes_is_refused():
    rng = np.random.default_rng(1)
    data = {f"x{j}": rng.normal(size=8000) for j in range(40)}
    formula = "~ " + " + ".join(data)
    result = fit(data | {"a": rng.integers(20, size=8000), "y": rng.normal(size=8000)}, "y ~ x0")
    assert_mentions(refusal(result.rule, formula), "20 arms", "40 covariates", "Name fewer")
