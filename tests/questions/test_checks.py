"""Each check fires on its fault and names the cause. Any warning on a sound twin is an error."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from otrinfer import Stage, dtr_value
from tests.support import assert_mentions, assert_same, fit, make_arms, make_trial, warned_once


@pytest.fixture
def data():
    rng = np.random.default_rng(5)
    return make_trial(1000).assign(
        u=rng.random(1000), e=rng.normal(size=1000), b=rng.integers(2, size=1000)
    )


def labelled(data, control, other):
    return data.assign(a=data["a"].map({0: control, 1: other}), p=0.5)


DEPENDENT = {
    "budget": lambda data, **named: fit(data, **named).under_budget(0.3),
    "rule within a budget": lambda data, **named: fit(data, **named).predict(budget=0.3),
    "price": lambda data, **named: fit(data, **named).under_budget(0.3, 2),
    "cost": lambda data, **named: fit(data, cost=0.5, **named),
    "propensity": lambda data, **named: fit(data, propensity=0.51, **named),
    "column of propensities": lambda data, **named: fit(data, propensity="p", **named),
    "condition": lambda data, **named: fit(data, **named).compare("x > 0"),
}


@pytest.mark.parametrize("use", DEPENDENT.values(), ids=DEPENDENT)
def test_what_depends_on_a_guessed_treated_arm_says_so(data, use):
    unclear = labelled(data, "surgery", "drug")
    assert_mentions(warned_once(use, unclear)[1], "a = 'surgery'", "treated='drug'")
    use(unclear, treated="drug")
    use(unclear, reference="surgery")
    use(labelled(data, "control", "drug"))
    use(labelled(data, "0", "1"))


def test_what_does_not_depend_on_it_is_silent(data):
    result = fit(labelled(data, "surgery", "drug"), propensity=0.5, cost={"drug": 0.1})
    printed = " ".join(repr(result.compare("drug")).split())
    assert_mentions(printed, "\"treat all\" gives everybody a = 'surgery'", "treated='drug'")


def test_treat_all_on_placebo_is_warned_of(data):
    _, warning = warned_once(fit(labelled(data, "placebo", "active")).compare)
    assert "\"treat all\" gives everybody a = 'placebo'" in warning


@pytest.mark.parametrize(("good", "bad"), [("Cured", "Failed"), ("Cured", "Not cured")])
def test_the_bad_level_of_an_outcome_is_not_sought_in_silence(data, good, bad):
    data["y"] = np.where(data["y"] > 0, good, bad)
    assert_mentions(warned_once(fit, data)[1], f"y = {bad!r} as likely", "maximize=False")
    result = fit(data, maximize=False)
    tables = result.report(), result.effects(), result.compare(), result.by("g"), result.gain()
    for shown in (*tables, result, result.under_budget(0.5), result.tree()):
        assert f"is {bad!r}, and lower is taken to be better" in " ".join(repr(shown).split())


def test_a_chance_that_the_counts_contradict(data):
    data["a"] = 1 * (data["u"] < 2 / 3)
    _, warning = warned_once(fit, data, propensity=0.5)
    assert_mentions(warning, "mean chance of 0.5", f"{data['a'].mean():.1%}")
    fit(data, propensity=2 / 3)


def test_the_chances_of_several_arms_are_each_checked():
    given = {"usual": 0.25, "low": 0.25, "high": 0.1, "both": 0.4}
    assert "mean chance" in warned_once(fit, make_arms(), propensity=given)[1]


def test_a_column_with_the_other_arms_chance(data):
    data["p"] = expit(data["e"])
    data["a"] = 1 * (data["u"] < data["p"])
    fit(data, propensity="p")
    assert "another arm" in warned_once(fit, data.eval("p = 1 - p"), propensity="p")[1]


def test_whole_clusters_make_counts_vary_more(data):
    data["site"] = np.arange(1000) % 40
    data["a"] = 1 * (data["site"] % 5 < 3)
    fit(data, "y ~ x + I(site %in% c(0, 1, 2, 5))", propensity=0.5, cluster="site")
    assert "mean chance" in warned_once(fit, data, propensity=0.5)[1]


@pytest.mark.parametrize(
    ("treat", "options"), [("a ~ 1", {}), ("a ~ g", {}), ("a ~ 1", {"propensity": 0.5})]
)
def test_a_group_that_never_gets_an_arm(data, treat, options):
    data["a"] *= data["g"] != "west"
    _, warning = warned_once(fit, data, "y ~ x + g", treat, **options)
    assert f"None of the {sum(data['g'] == 'west')} rows with g = 'west' got a = 1" in warning


def test_an_arm_that_stops_at_a_threshold(data):
    data["a"] *= data["x"] < 1
    assert "rows with x above 0.9" in warned_once(fit, data)[1]


def test_an_arm_that_is_declared_closed_is_no_surprise(data):
    data = data.assign(p=0.5 * (data["g"] != "west")).eval("q = 1 - p\na = a * (p > 0)")
    assert fit(data, propensity={0: "q", 1: "p"}).warnings == []


def test_a_constant_propensity_is_not_clipped():
    data = make_trial(3000).assign(a=lambda d: 1 * (d.index % 50 == 0)).eval("y = z")
    result, own = fit(data, "y ~ 1"), data.query("a == 1")["y"]
    assert result.report().loc["all on 1", "std.error"] == pytest.approx(own.sem(), rel=0.05)
    assert result.diagnostics["n_clipped"].item() == 0
    assert_same(fit(data.assign(one=1), "y ~ 1", "a ~ one"), result, 1e-6)
    assert "never clipped" in warned_once(fit, data, "y ~ 1", clip=0.1)[1]


@pytest.mark.parametrize(
    ("bill", "seen"), [("a * u", "is 0 in every row"), ("a / 2 + u", "differs between")]
)
def test_what_was_spent_is_not_what_an_arm_would_cost(data, bill, seen):
    data = data.eval(f"bill = {bill}")
    assert_mentions(warned_once(fit, data, cost="bill")[1], "bill of cost", seen)
    assert "bill of prices" in warned_once(fit(data).under_budget, 0.1, {1: "bill"})[1]
    fit(data, cost="u").under_budget(0.1, {1: "u"})


def test_a_price_may_sway_the_choice_where_that_is_modelled(data):
    data["a"] = 1 * (data["e"] > 2 * data["u"] - 1)
    fit(data, "y ~ x", "a ~ u", cost="u")
    assert "is 0" in warned_once(fit, data.eval("bill = a * u"), "y ~ x", "a ~ u", cost="bill")[1]


def two_stages(data, first, second, outcome="y", **options):
    stages = [Stage(first, "a ~ 1"), Stage(second, "b ~ 1")]
    return dtr_value(outcome, stages, data, repeats=1, seed=1, **options)


@pytest.mark.parametrize(
    ("effect", "first", "term"),
    [
        ("a * x", "~ x", "a * x"),
        ("a", "~ x", "a"),
        ("a * (x * x - 4 / 3)", "~ s(x)", "s(x, by=a)"),
    ],
)
def test_a_later_formula_that_hides_an_earlier_effect(data, effect, first, term):
    data = data.eval(f"y = {effect} + b * z + e")
    _, warning = warned_once(two_stages, data, first, "~ z")
    assert f"depends on {term} in a way that formula_outcome at stage 2 lacks" in warning
    two_stages(data, first, f"~ z + a + {term}")


def test_dropout_that_follows_a_later_arm(data):
    data["y"] = (data["b"] + data["e"]).mask(data["u"] < 0.1 + 0.4 * data["b"])
    _, warning = warned_once(two_stages, data, "~ x", "~ z", formula_missing="~ x")
    assert "Add b to formula_missing" in warning
    two_stages(data, "~ x", "~ z", formula_missing="~ x + b")


def test_censoring_that_follows_a_later_arm(data):
    def analyse(ratio):
        event = np.random.default_rng(1).exponential(1 + 2 * data["b"])
        lost = -4 * np.log(data["u"]) / ratio ** data["b"]
        followed = data.assign(time=np.minimum(event, lost), event=event < lost)
        return two_stages(followed, "~ x", "~ z", "Surv(time, event)", horizon=1.5)

    assert "Censoring depends on b" in warned_once(analyse, 3)[1]
    analyse(1)


@pytest.mark.parametrize("counter", [".imp", "_Imputation_", "imp", None])
def test_stacked_imputations(counter):
    copies = [make_trial().assign(x=make_trial(seed=k)["x"], number=k) for k in range(3)]
    stacked = pd.concat(copies, ignore_index=True)
    if counter:
        stacked = stacked.rename(columns={"number": counter}).sample(frac=1, random_state=1)
    assert_mentions(warned_once(fit, stacked)[1], "stacked imputations", counter or "3 times")


def test_arms_in_turn_are_not_copies(data):
    assert fit(data.assign(a=data.index % 2, y=1 * (data["u"] < 0.1), imp=data["x"])).warnings == []
