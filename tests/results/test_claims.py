"""An interval holds its estimate and stays in range, and no sentence goes beyond the data."""

import numpy as np
import pytest
from scipy.special import expit
from statsmodels.formula.api import ols

from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import Best
from tests.support import assert_mentions, fit, make_followed, make_trial, refusal, warned_once

REPORTED = ["reported", "reported.low", "reported.high"]
PRINTED = ["estimate", "conf.low", "conf.high"]


def words(shown):
    return " ".join(repr(shown).split())


def test_a_conservative_interval_always_holds_its_estimate():
    rng = np.random.default_rng(1)
    for values, errors in zip(
        rng.normal(size=(300, 3)), rng.uniform(0.05, 1, (300, 3)), strict=True
    ):
        best = Best(*map(Estimate, values, errors))
        for maximize in (True, False):
            lower, upper = best.conservative(0.95, maximize)
            assert lower < best.sharpened.value < upper


def test_estimates_that_contradict_each_other_are_both_inside():
    best = Best(Estimate(1, 0.1), Estimate(0, 0.1), Estimate(0, 0.1))
    assert best.conservative(0.95, True) == pytest.approx((-0.196, 1.196), abs=1e-3)


def every_value(result):
    tree, budgets = result.tree(), result.under_budget([0.5, 1])
    report = result.report().iloc[:-1][PRINTED]
    bounds = result.confounding(0.2, 0.2).iloc[:3][["bound.low", "bound.high", *PRINTED]]
    frames = report, bounds, result.by("g")[REPORTED], result.compare("x > 0")[REPORTED + PRINTED]
    others = [
        *result.conf_int(),
        tree.estimate,
        *tree.conf_int(),
        *budgets[PRINTED].to_numpy().flat,
    ]
    return np.concatenate([*(frame.to_numpy().ravel() for frame in frames), others])


@pytest.mark.filterwarnings("ignore:.*few events")
@pytest.mark.parametrize("seed", range(3))
def test_a_risk_stays_in_range(seed):
    data = make_trial(400, seed)
    risk = np.where(data["a"] == (data["g"] == "west"), 0.005, 0.3)
    data["y"] = 1 * (np.random.default_rng(seed + 9).random(400) < risk)
    assert np.nanmin(every_value(fit(data, "y ~ g", maximize=False))) == 0
    assert fit(data, "y ~ g", maximize=False, cost={0: -1, 1: -1}).estimate < 0


@pytest.mark.filterwarnings("ignore:.*few events")
@pytest.mark.parametrize(("measure", "most"), [("survival", 1), ("rmst", 20)])
def test_a_survival_figure_stays_in_range(measure, most):
    data = make_followed()
    spared = (data["a"] == (data["g"] == "west")) & (data.index % 150 > 0)
    data["event"] = data["event"].mask(spared, 0)
    data["time"] = data["time"].mask(spared, 3 * data["time"])
    result = fit(data, "Surv(time, event) ~ g", horizon=20, measure=measure)
    assert np.nanmax(every_value(result)) == most


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("chance", [{"treat": "a ~ z"}, {"propensity": "p"}])
@pytest.mark.filterwarnings("ignore:.*were clipped")
def test_under_a_wrong_model_the_optimal_rule_reaches_as_far_as_each_arm(sign, chance):
    data, rng = make_trial(2000), np.random.default_rng(2)
    data["p"] = expit(-data["z"])
    data["a"] = 1 * (rng.random(2000) < data["p"])
    data["y"] = sign * (0.5 * data["a"] + data["z"] + rng.normal(size=2000))
    result = fit(data, "y ~ x + g", maximize=sign > 0, **chance)
    report, far = result.report(), "high" if sign > 0 else "low"
    limit = result.compare().loc["treat all", f"conf.{far}"]
    assert 0 <= sign * (limit - report.loc["all on 1", f"conf.{far}"]) < 0.001
    assert sign * result.sharpened_estimate < 0.3 < 0.5 < sign * limit
    assert report.loc["optimal rule", f"conf.{far}"] == limit
    assert limit in result.conf_int(kind="conservative")
    assert result.compare().loc["optimal rule", f"reported.{far}"] == limit
    assert result.under_budget(1)[f"conf.{far}"].item() == limit
    assert sign * result.under_budget(0.5)[f"conf.{far}"].item() < sign * limit
    assert (sign * result.by("g")[f"reported.{far}"] > 0.5).all()


@pytest.mark.parametrize(
    "options", [{"outcome": "y ~ a + x"}, {"outcome": "y ~ 1"}, {"formula_rule": "~ 1"}]
)
def test_a_formula_that_allows_no_tailoring_is_called_so(options):
    result = fit(make_trial(), **options)
    gain, warning = warned_once(result.gain)
    for text in (warning, *map(words, (result, result.report(), result.compare(), gain))):
        assert "allow no tailoring" in text
        assert "rule out" not in text


@pytest.mark.parametrize(
    "options", [{"outcome": "y ~ a * x"}, {"outcome": "y ~ a + s(x, by=a)"}, {"cost": "x"}]
)
def test_a_formula_that_allows_some_is_not(options):
    assert "no tailoring" not in words(fit(make_trial(), **{"outcome": "y ~ a + x", **options}))


def test_a_limit_on_the_gain_is_said_of_the_rules_allowed():
    data = make_trial(600).eval("y = z + x / 9")
    assert "for the rules that the formulas allow" in words(fit(data, "y ~ g"))
    one_arm_wins = words(fit(data.eval("y = y + 9 * a"), "y ~ z"))
    assert "next to no room" in one_arm_wins
    assert "rule out" not in one_arm_wins


@pytest.mark.parametrize(
    ("formula", "sees"), [("y ~ x + g", True), ("y ~ x", False), ("y ~ a * x + g", False)]
)
def test_a_subgroup_that_the_rule_cannot_see_is_called_so(formula, sees):
    result = fit(make_trial(), formula)
    assert ("The rule cannot use g" not in words(result.by("g"))) == sees
    assert ("Optimal rule" in words(result.by("g"))) == sees
    assert ("cannot tailor" not in result.plot("by", x="g").get_title()) == sees


def test_each_frame_carries_the_printed_figures_beside_the_papers():
    result = fit(make_trial().eval("y = z + a * x / 4"))
    report, table = result.report(), result.compare()
    printed = report.loc["optimal rule", PRINTED].tolist()
    papers = [result.estimate, *result.conf_int()]
    assert printed != papers
    assert table.loc["optimal rule", REPORTED].tolist() == printed
    assert table.loc["optimal rule", ["paper.estimate", "wald.low", "wald.high"]].tolist() == papers
    assert table.loc["treat all", REPORTED].tolist() == table.loc["treat all", PRINTED].tolist()
    assert table.loc["treat all", "reported"] == report.loc["all on 1", "estimate"]
    assert table["gain.reported"].iloc[1:3].min() == result.gain().estimate
    tidy = result.tidy().iloc[0]
    assert (tidy[REPORTED].tolist(), tidy[PRINTED].tolist()) == (printed, papers)
    assert "paper's" in tidy["kind"]
    groups = result.by("g")
    sharpened = groups[["sharpened", "conservative.low", "conservative.high"]]
    np.testing.assert_array_equal(groups[REPORTED], sharpened)


@pytest.mark.parametrize(
    ("column", "sign", "rule"),
    [
        (lambda is_in: is_in, 1, "u"),
        (lambda is_in: is_in, -1, "!u"),
        (lambda is_in: 1 + is_in, -1, "u == 1"),
        (lambda is_in: is_in.map({True: "in", False: "out"}), 1, "u == 'in'"),
    ],
)
def test_a_rule_in_two_values_is_printed_as_one_of_them(column, sign, rule):
    data = make_trial().assign(u=lambda d: column(d["x"] > 0.5))
    data["y"] = data["z"] + 3 * sign * data["a"] * np.sign(data["x"] - 0.5)
    assert fit(data, "y ~ u").to_dict()["stages"][0]["inequality"] == rule


def test_the_error_of_a_contrast_follows_a_variance_that_grows():
    data, new = make_trial(2000), {"x": np.array([-1.9, 1.9])}
    data["y"] = data["z"] * np.exp(data["x"])
    arms = (ols("y ~ x", arm).fit(cov_type="HC1") for _, arm in data.groupby("a"))
    sandwich = np.sqrt(sum(arm.get_prediction(new).se_mean ** 2 for arm in arms))
    np.testing.assert_allclose(fit(data, "y ~ x").contrast(new, se=True)["std_error"], sandwich)


def test_a_message_shows_no_rows_of_what_was_passed_by_mistake():
    data = make_trial().assign(name="somebody")
    result = fit(data)
    for wrong in (data.to_dict(), data["name"].to_frame().head(3), result, result.tree()):
        message = refusal(result.report, wrong)
        assert len(message) < 120
    assert_mentions(refusal(fit, data, folds=5), "repeats")
    assert_mentions(refusal(fit, data, "y ~ x", "a"), "arm ~ 1")
    assert_mentions(refusal(fit, data, propensity=[0.5, 0.5]), "no names")
