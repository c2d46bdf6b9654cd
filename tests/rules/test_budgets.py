"""Costs and budgets."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import optimize

from otrinfer import PlugIn, Smoothing, Stage, dtr_value
from tests.support import (
    CLOSING,
    fit,
    make_arms,
    make_closed,
    make_trial,
    make_two_stages,
    refusal,
    warned_once,
)

PRICES = {"low": 1, "high": 2, "both": "w"}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "options", [{}, {"formula_rule": "~ x"}, {"method": Smoothing(tie="variance")}]
)
def test_a_cost_is_the_same_as_taking_it_off_the_outcome(sign, options):
    data, options = make_arms(), {"maximize": sign > 0, **options}
    paid = 0.3 * (data["a"] == "low") + data["w"] * (data["a"] == "both")
    ours = fit(data, "y ~ x + w", cost={"low": 0.3, "both": "w"}, **options)
    theirs = fit(data.assign(y=data["y"] - sign * paid), "y ~ x + w", **options)
    for ask in (
        lambda f: f.report(),
        lambda f: f.compare(),
        lambda f: f.contrast(data[:9], se=True),
    ):
        np.testing.assert_allclose(ask(ours), ask(theirs), rtol=0, atol=1e-8)
    assert ours.predict(data).equals(theirs.predict(data))
    assert ours.tree().estimate == pytest.approx(theirs.tree().estimate, abs=1e-8)
    assert ("net of cost" if sign > 0 else "cost added") in str(ours)


def test_each_stage_has_its_own_cost():
    def analyse(data, first=None, second=None):
        stages = [
            Stage("~ x", "a1 ~ 1", cost=first),
            Stage("~ a1 * x + z", "a2 ~ 1", eligible="again", cost=second),
        ]
        return dtr_value("y", stages, data, repeats=2, seed=1)

    data = make_two_stages()
    net = analyse(data.eval("y = y - 0.2 * a1 - 0.5 * a2 * again"))
    np.testing.assert_allclose(analyse(data, 0.2, 0.5).compare(), net.compare(), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"maximize": False, "weights": "w"}, {"formula_rule": "~ x"}]
)
def test_a_budget_that_does_not_bind_gives_the_sharpened_estimate(options):
    result = fit(make_arms(), "y ~ x + z", "a ~ z", **options)
    row = result.under_budget(9, PRICES).iloc[0]
    expected = result.sharpened_estimate, result.sharpened_std_error
    assert (row["estimate"], row["std.error"]) == pytest.approx(expected, abs=1e-10)
    assert row["shadow.price"] == 0
    assert result.predict(budget=9, prices=PRICES).equals(result.predict())


@pytest.mark.parametrize("sign", [1, -1])
def test_the_value_and_the_rule_in_a_large_trial(sign):
    """Treating the top share b of x gains 2 b (1 - b), at a shadow price of 2 - 4 b."""
    data = make_trial(20_000).eval(f"y = {sign} * (a * x + z)")
    result, shares = fit(data, "y ~ x", maximize=sign > 0, repeats=1), np.array([0, 0.1, 0.3])
    table = result.under_budget(shares, level=0.999)
    truths = sign * 2 * shares * (1 - shares)
    assert ((table["conf.low"] < truths) & (truths < table["conf.high"])).all()
    np.testing.assert_allclose(table["shadow.price"], 2 - 4 * shares, atol=0.15)
    np.testing.assert_allclose(table["spent"], shares, atol=1e-6)
    means = result.arm_scores.mean()
    np.testing.assert_allclose(table["random"], means[0] + shares * (means[1] - means[0]))
    assert result.predict(budget=0.3).mean() == pytest.approx(0.3, abs=1e-4)
    assert result.predict({"x": [0.7, 0.9]}, budget=0.3).tolist() == [0, 1]
    # The score less eta times the spending varies less than the score itself.
    rule = result.compare({"rule": result.predict(budget=0.3)}).loc["rule", "std.error"]
    assert table["std.error"].iloc[-1] < 0.97 * rule


def test_the_rule_for_a_budget_solves_the_linear_programme():
    data = make_arms(400)
    result = fit(data, "y ~ x + z", reference="usual")
    effects = result.contrast().assign(usual=0.0)
    prices = pd.DataFrame({"both": data["w"], "high": 2, "low": 1, "usual": 0})[effects.columns]
    best = optimize.linprog(
        -effects.to_numpy().ravel(),
        [prices.to_numpy().ravel()],
        [0.5 * 400],
        np.eye(400).repeat(4, 1),
        np.ones(400),
    )
    given = pd.get_dummies(result.predict(data, budget=0.5, prices=PRICES)).reindex(
        columns=effects.columns, fill_value=False
    )
    assert 0.49 < (given * prices).sum().sum() / 400 <= 0.5
    assert (given * effects).sum().sum() == pytest.approx(-best.fun, abs=effects.max().max())


def test_a_tie_at_the_margin_is_shared_out():
    result = fit(make_trial(1000).eval("y = z + a"), "y ~ a + x")
    row = result.under_budget(0.3).iloc[0]
    assert row["estimate"] == pytest.approx(row["random"], abs=row["std.error"] / 4)
    assert row["conf.high"] < row["estimate"] + 2.2 * row["std.error"]
    arms, warning = warned_once(result.predict, budget=0.3)
    assert arms.sum() == 300
    assert "30% of the people who tie" in warning


def test_a_budget_with_a_closed_arm_and_its_plot():
    data = make_closed()
    result, prices = fit(data, "y ~ x + z", propensity=CLOSING), {"low": 1, "high": 2}
    assert (result.predict(budget=0.8, prices=prices)[data["shut"]] != "high").all()
    at, values = result.plot("budget", prices=prices).lines[0].get_data()
    np.testing.assert_allclose(values, result.under_budget(at, prices)["estimate"])
    pyplot.close("all")


@pytest.mark.parametrize(
    ("budget", "prices", "cause"),
    [
        (0.5, {0: 1, 1: 2}, "cheapest possible spending, 1"),
        (0.5, {1: -1}, "negative"),
        (0.5, {2: 1}, "the arms of a are 0, 1"),
        (0.5, {1: "y"}, "uses the outcome"),
        (30, None, "0.3 for 30%"),
        ("half", None, "numbers"),
    ],
)
def test_a_budget_that_is_refused(trial, budget, prices, cause):
    assert cause in refusal(fit(trial).under_budget, budget, prices)


def test_other_refusals(trial):
    assert "names 'drug'" in refusal(fit, trial, cost={"drug": 1})
    assert "uses the outcome" in refusal(fit, trial, cost="y")
    assert "4 arms" in refusal(fit, make_arms(), cost=1)
    assert "Give their prices" in refusal(fit(make_arms()).under_budget, 0.5)
    assert "Smoothing" in refusal(fit(trial, method=PlugIn()).under_budget, 0.5)
    assert "net of cost" in refusal(fit(trial.eval("y = y > 0"), cost=0.1).effects, scale="ratio")


def test_the_mean_price_is_weighted():
    data = make_trial(600).assign(w=lambda d: np.where(d["x"] > 1, 4.0, 1.0))
    result = fit(data, "y ~ x", weights="w")
    treated = result.predict(budget=0.3)
    assert np.average(treated, weights=data["w"]) == pytest.approx(0.3, abs=0.004)
    assert treated.mean() < 0.2
    # The effect is x. The weights add up to 7 over (-2, 2), and 30% of that lies above 1.475.
    row, arms = result.under_budget(0.3).iloc[0], result.report()["estimate"].iloc[:2]
    assert row["shadow.price"] == pytest.approx(1.475, abs=0.25)
    assert row["random"] == pytest.approx(arms @ [0.7, 0.3])


@pytest.mark.filterwarnings("ignore:The arms of a differ at baseline")
def test_a_budget_for_a_lower_outcome_is_the_mirror():
    data, prices = make_arms(arms=3), {"low": 1, "high": 2}
    up = fit(data, "y ~ x + z").under_budget([0.3, 0.6], prices)
    down = fit(data.eval("y = -y"), "y ~ x + z", maximize=False).under_budget([0.3, 0.6], prices)
    np.testing.assert_allclose(
        down[["estimate", "conf.low", "conf.high", "random"]],
        -up[["estimate", "conf.high", "conf.low", "random"]],
    )


@pytest.mark.parametrize("nearly", [0.1 + 0.2, float(np.float32(0.3))])
@pytest.mark.filterwarnings("ignore:The arms of a differ at baseline")
def test_prices_that_differ_by_rounding_are_one(nearly):
    result = fit(make_arms(arms=3), "y ~ x + z")
    rounded, equal = {"low": nearly, "high": 0.3}, {"low": 3, "high": 3}
    np.testing.assert_allclose(
        result.under_budget(0.1, rounded).iloc[0, :4],
        result.under_budget(1, equal).iloc[0, :4],
        1e-5,
    )
    assert result.predict(budget=0.1, prices=rounded).equals(result.predict(budget=1, prices=equal))
