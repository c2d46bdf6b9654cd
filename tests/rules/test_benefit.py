"""The learnt rule: against known truths, its own equations, and each option of a fit."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from otrinfer import OTRError, OTRWarning, Stage, dtr_value, otr_value
from otrinfer.rules.benefit import single_effects
from otrinfer.rules.benefit.cohorts import Cohorts
from otrinfer.rules.benefit.pruning import fewest_terms
from otrinfer.rules.benefit.rule import BenefitRule


def trial(benefit="x", n=800, seed=0, arms=2):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "z", "v", "e"])
    data = data.assign(a=rng.integers(arms, size=n), g=rng.choice(["p", "q", "r"], n))
    data = data.assign(u=rng.random(n)).assign(benefit=lambda rows: 1.0 * rows.eval(benefit))
    return data.eval("y = v + (a == 1) * benefit + 0.5 * e")


def fitted(data, formula="y ~ x + z + v + g", treat="a ~ 1", **options):
    return otr_value(formula, treat, data, repeats=1, seed=1, **options)


def words(thing):
    return " ".join(str(thing).split())


def regret(rule, data):
    wrong = (rule.predict(data) == 1) != (data["benefit"] > 0)
    return (wrong * data["benefit"].abs()).mean()


@pytest.fixture(scope="module")
def product():
    data = trial("x * z")
    fit = fitted(data)
    return data, fit, fit.rule()


def test_the_bayes_factor_is_a_ratio_of_normal_densities():
    n, s2, t = 50, 0.8, np.array([9.0, -4.0])
    variances = single_effects.SPREADS**2
    present = [stats.norm.pdf(t, 0, np.sqrt(n * s2 + n**2 * v)).prod() for v in variances]
    absent = stats.norm.pdf(t, 0, np.sqrt(n * s2)).prod()
    found = single_effects.log_bayes_factors(np.array([t @ t]), n, s2, 2)
    assert np.exp(found[0]) == pytest.approx(np.mean(present) / absent)


def test_blocks_that_are_kept_and_made_anew_give_the_same_sums(product, monkeypatch):
    data, fit, _ = product
    values = np.random.default_rng(1).normal(size=(len(data), 20))
    whole = Cohorts(fit._policy, None).each[0].coarse
    one_by_one = np.hstack([whole.products(column[:, None]) for column in values.T])
    shapes = np.arange(0, len(whole.prior), 7)
    columns = np.hstack([whole.columns(matrix, shapes) for _, matrix in whole.blocks()])
    monkeypatch.setattr("otrinfer.rules.benefit.dictionary._BLOCK", 100 * len(whole.scales))
    monkeypatch.setattr("otrinfer.rules.benefit.dictionary._KEPT", 200 * len(whole.scales))
    in_blocks = Cohorts(fit._policy, None).each[0].coarse
    assert len(in_blocks._kept) == 2 < len(list(in_blocks.blocks()))
    np.testing.assert_allclose(in_blocks.products(values), one_by_one, atol=1e-3)
    some = np.hstack([in_blocks.columns(matrix, shapes) for _, matrix in in_blocks.blocks(shapes)])
    np.testing.assert_array_equal(some, columns)


def test_the_dictionary_sums_what_its_shapes_are(product):
    data, fit, _ = product
    dictionary = Cohorts(fit._policy, None).each[0].dictionary
    sums = dictionary.products(data[["y"]].to_numpy())[:, 0]
    for shape in range(0, len(sums), 37):
        parts = dictionary.parts_of(shape)
        unit = dictionary.scales[[dictionary.first[shape], dictionary.second[shape]]].prod()
        column = np.prod([part.of(dictionary.values) for part in parts], axis=0)
        assert sums[shape] == pytest.approx(column @ data["y"] / unit, abs=1e-3)


def test_it_finds_a_shape_that_the_formula_lacks(product):
    _, _, rule = product
    assert regret(rule, trial("x * z", seed=1)) < 0.02
    assert set(rule.importance.index[:2]) == {"x", "z"}
    assert rule.importance[["v", "g"]].max() < 0.3
    assert rule.conf_int()[0] < 1 / np.pi < rule.conf_int()[1]
    assert max(rule.variation_p_value, rule.gain_p_value) <= 0.001
    assert len(repr(rule).splitlines()) <= 24


def test_the_summary_names_the_missed_shape_and_rules_nothing_out(product):
    text = words(product[1].summary())
    assert "formula misses" in text
    assert ") * (z" in text
    assert "rule out" not in text
    assert "formula misses" not in words(fitted(trial("x * z"), "y ~ x * z + v"))


def test_a_fit_does_not_pay_for_the_test_of_its_formula():
    fit = fitted(trial())
    assert not fit._fit.memo
    fit.summary()
    assert fit._fit.memo


def test_terms_and_explanations_add_up_to_the_contrast(product):
    data, fit, rule = product
    person = data[(data[["x", "z", "v"]].abs() < 1.5).all(axis=1)].iloc[0]
    scope = dict(person) | {"pmin": min, "pmax": max, "plogis": expit, "exp": np.exp, "sin": np.sin}
    texts = [x.replace("^", "**").replace("&", "and") for x in rule.terms.index[1:]]
    contrast = rule.contrast(person).item()
    assert rule.terms[1] @ [1, *(eval(x, scope) for x in texts)] == pytest.approx(contrast)
    assert rule.explain(person).sum() == pytest.approx(contrast)
    pd.testing.assert_series_equal(rule.contrast(), rule.contrast(data))
    assert rule.contrast().name == fit.contrast().name


def test_the_groups_rise_and_average_to_the_overall_effect(product):
    _, fit, rule = product
    groups = rule.groups()
    assert groups["estimate"].is_monotonic_increasing
    assert groups["estimate"].mean() == pytest.approx(fit.effects()["estimate"].item(), abs=0.03)
    assert (groups["predicted"] - groups["estimate"]).abs().max() < 0.3
    with pytest.raises(OTRError, match="count must be"):
        rule.groups(11)


def test_each_plot_shows_its_numbers(product):
    pytest.importorskip("matplotlib").use("agg")
    _, _, rule = product
    marks = rule._chart("groups", None, 3).layers[2]
    assert list(marks.y) == pytest.approx(rule.groups(3)["estimate"].tolist())
    assert rule.plot("importance").get_yticklabels()[-1].get_text() == rule.importance.index[0]
    line = fitted(trial("x")).rule().plot("benefit").lines[1]
    assert np.polyfit(*line.get_data(), 1)[0] == pytest.approx(1, abs=0.15)


def test_its_numbers_follow_from_the_seed_and_it_keeps_no_rows(product):
    data, fit, rule = product
    assert repr(fit.rule()) == repr(rule)
    restored = pickle.loads(pickle.dumps(rule))
    assert restored.predict(data).equals(rule.predict())
    assert data["x"].to_numpy()[0].tobytes() not in pickle.dumps(rule)
    for member in (restored.predict, restored.contrast):
        with pytest.raises(OTRError, match="keeps no rows"):
            member()
    read = BenefitRule.from_dict(json.loads(json.dumps(rule._rule.to_dict())))
    assert read.predict(data).tolist() == rule.predict().tolist()


def test_without_variation_it_names_the_one_arm():
    fit = fitted(trial("0 * x + 0.2"))
    rule = fit.rule()
    assert rule.variation_p_value > 0.05
    assert "best estimated mean is 1" in words(rule)
    assert "With what" not in words(rule)


def test_a_benefit_can_vary_and_not_pay():
    rule = fitted(trial("1 + (x > 0)")).rule()
    assert rule.variation_p_value <= 0.001
    assert rule.gain_p_value == 1
    assert "never differed" in words(rule)


@pytest.mark.filterwarnings("error::otrinfer.OTRWarning")
def test_predict_warns_once_of_a_rule_that_may_be_noise():
    fit = fitted(trial("0 * x"))
    with pytest.warns(OTRWarning, match=r"may be noise.*rule\(\)"):
        first = fit.predict()
    assert fit.predict().equals(first)
    assert "this rule may be noise" in words(fit)
    sound = fitted(trial("x"))
    assert sound.predict().nunique() == 2
    assert "noise" not in words(sound)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ("y = -y", {"maximize": False}),
        ("y = y + 3 * a", {"cost": 3}),
        ("w = u + 0.2", {"weights": "w"}),
        ("site = index // 8", {"cluster": "site"}),
        ("y = 1 * (y > v)", {}),
        ("y = y.where(u > 0.2)", {"formula_missing": "~ v"}),
        (
            "t = 2 ** y \n seen = t < 9 * u \n t = t.where(seen, 9 * u)",
            {"formula": "Surv(t, seen) ~ x + z + v", "horizon": 2},
        ),
        ("a = 1 * (u < 1 / (1 + 2 ** v)) \n y = v + a * x + e / 2", {"treat": "a ~ v"}),
    ],
)
def test_it_works_with_each_option(change, options):
    data = trial().eval(change, engine="python")
    rule = fitted(data, **options).rule()
    assert regret(rule, trial(seed=1)) < 0.03
    assert rule.importance.index[0] == "x"
    assert rule.gain_conf_int()[0] > 0


def test_weights_choose_whose_benefit_counts():
    data = trial().eval("w = 0.02 + (u > 0.7)").eval("y = v + a * x * (2 * (u > 0.7) - 1) + e / 2")
    assert regret(fitted(data, weights="w").rule(), trial(seed=1)) < 0.03


def test_copies_within_a_cluster_add_no_evidence():
    data = trial("0.15 * x", n=300).assign(person=range(300))
    once = fitted(data).rule()
    copies = fitted(pd.concat([data] * 8, ignore_index=True), cluster="person").rule()
    assert copies.contrast(data).std() < 1.5 * once.contrast().std()
    assert copies.variation_p_value > once.variation_p_value / 5


def test_a_gap_is_a_level_of_its_own():
    data = trial().eval("benefit = 2 * (u < 0.3) - 1").eval("y = v + a * benefit + e / 2")
    data["z"] = data["z"].mask(data["u"] < 0.3)
    rule = fitted(data, "y ~ v").rule("~ x + z + g")
    assert regret(rule, data) == 0
    assert rule.terms.index[1] == "is.na(z)"
    assert rule.predict({"x": 0, "z": np.nan, "g": "p"}).tolist() == [1]


def test_no_closed_arm_is_given():
    data = trial(n=1200, arms=3).query("a != 1 or z < 0.5").eval("p1 = (z < 0.5) / 3")
    data = data.eval("p0 = (1 - p1) / 2")
    rule = fitted(data, propensity={0: "p0", 1: "p1", 2: "p0"}).rule()
    closed = data["p1"] == 0
    assert (rule.predict()[closed] != 1).all()
    assert (rule.predict()[~closed & (data["x"] > 0.5)] == 1).all()
    assert rule.contrast()[1].isna().equals(closed)
    assert rule.terms.index.names == ["choice", "term"]
    assert rule.groups(2).query("arm == 1")["n"].sum() == (~closed).sum()


@pytest.mark.parametrize("learn", ["rule", "tree"])
def test_within_a_budget_it_treats_those_who_gain_most(learn):
    data = trial("1 + x", n=1200)
    fit = fitted(data)
    rule = getattr(fit, learn)("~ x + z", budget=0.25)
    assert 0.2 < rule.predict().mean() == pytest.approx(rule.spent)
    assert rule.spent <= 0.25
    none, every = fit.arm_scores.mean()
    assert rule.lottery == pytest.approx(0.75 * none + 0.25 * every, abs=0.01)
    assert rule.gain == pytest.approx(rule.estimate - rule.lottery)
    assert rule.gain_conf_int()[0] < stats.norm.pdf(stats.norm.ppf(0.75)) < rule.gain_conf_int()[1]
    assert "better than a lottery" in words(rule)


@pytest.mark.parametrize("learn", ["rule", "tree"])
def test_a_price_by_person_sends_the_budget_to_the_cheap(learn):
    data = trial("1 + 0 * x").eval("price = 1 + 4 * (z > 0)")
    rule = getattr(fitted(data), learn)("~ x + price", budget=0.4, prices="price")
    given = rule.predict(data) == 1
    assert 0.3 < (given * data["price"]).mean() <= 0.4
    assert (data.loc[given, "price"] == 1).all()


def test_a_harmful_treatment_does_not_make_the_lottery_easy_to_beat():
    fit = fitted(trial("0 * x - 1"))
    rule = fit.rule(budget=0.5)
    assert (rule.spent, rule.gain) == (0, 0)


def test_compare_takes_the_rule_and_knows_its_own_rows(product):
    data, fit, rule = product
    with pytest.warns(OTRWarning, match="same rows"):
        fitted(data, "y ~ v").compare(rule)
    other = fitted(trial("x * z", seed=2))
    by_hand = other.compare({"rule": rule.predict(trial("x * z", seed=2)).to_numpy()})
    assert other.compare(rule).equals(by_hand)
    of_the_outcome = replace(rule._rule, prices=["y"])
    with pytest.raises(OTRError, match="outcome"):
        fit.compare({"late": of_the_outcome})


def test_refusals_name_their_cause(product):
    data, fit, _ = product
    wide = pd.concat([data, *(data["x"].rename(f"c{j}") for j in range(151))], axis=1)
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x", "b ~ 1")]
    two = dtr_value("y", stages, data.eval("b = 1 * (u > 0.5)"), repeats=1, seed=1)
    for call, cause in [
        (lambda: fitted(wide).rule([f"c{j}" for j in range(151)]), "the limit is 150"),
        (two.rule, "one decision"),
        (lambda: fit.rule("~ y"), "outcome"),
        (lambda: fit.rule(budget=[0.1, 0.2]), "one number"),
        (lambda: fit.tree(prices=2), "one number"),
        (fitted(data, "y ~ 1").rule, "needs a variable"),
    ]:
        with pytest.raises(OTRError, match=cause):
            call()


def test_a_covariate_that_makes_up_the_risk_score_keeps_its_importance():
    importance = fitted(trial("v")).rule().importance
    assert importance["v"] > 0.95


def test_unequal_arms_do_not_make_a_risk_score_of_noise():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 41))).add_prefix("c").rename(columns={"c0": "y"})
    data["a"] = 1 * (rng.random(1500) < 0.15)
    rule = fitted(data, "y ~ 1").rule(list(data.columns[1:-1]))
    assert rule.importance["(risk score)"] < 0.5


@pytest.mark.filterwarnings("ignore:The outcome model reproduces")
def test_an_exact_formula_is_not_said_to_miss_anything():
    assert "formula misses" not in words(fitted(trial().eval("y = x + a * x"), "y ~ x"))


def test_a_covariate_gets_no_blame_for_a_term_that_another_switches_off():
    rule = fitted(trial("2 * (x > 0) * (z > 0) - 0.5")).rule()
    shares = rule.explain({"x": 1, "z": -1, "v": 0, "g": "p"})
    assert shares[["x", "z"]].tolist() == pytest.approx([0.25, -0.75], abs=0.12)
    assert "It gives 1 to" in words(rule)


def test_the_error_of_a_rule_that_wobbles_is_more_than_that_of_its_scores():
    fit = fitted(trial("0 * x"))
    rule = fit.rule()
    benefit = fit.arm_scores[1] - fit.arm_scores[0]
    assert rule.groups()["std.error"].min() > 1.1 * benefit.std() / 200**0.5
    steady = fitted(trial("1 + 0 * x"))
    assert steady.rule().std_error == pytest.approx(steady.report()["std.error"].iloc[1], rel=0.01)
    assert rule.std_error > fit.report()["std.error"].iloc[:2].max()


def test_a_few_terms_stand_for_many_near_neighbours():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    steps = np.column_stack([expit(3 * (x - cut)) for cut in np.linspace(-1, 1, 60)])
    shapes = stats.zscore(np.column_stack([steps, rng.normal(size=(500, 5))]))
    coefficients = np.vstack([np.full((60, 2), 0.005), [[0, 0.2]], np.zeros((4, 2))])
    kept, fewer = fewest_terms(shapes.T @ shapes, coefficients)
    assert len(kept) <= 6
    assert [place for place in kept if place >= 60] == [60]
    assert np.linalg.norm(shapes[:, kept] @ fewer - shapes @ coefficients) <= 0.15


@pytest.mark.filterwarnings("ignore:formula_outcome has many terms")
def test_a_small_arm_does_not_pass_the_noise_of_its_own_model_on():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 31))).add_prefix("c").rename(columns={"c0": "y"})
    fit = fitted(data.assign(a=1 * (rng.random(400) < 0.25)), "y ~ .")
    (cohort,) = Cohorts(fit._policy, None).each
    with_the_true_model = cohort.surprise[:, 0] * data["y"]
    scores = fit.arm_scores.to_numpy().T
    excess = [
        z.var() - with_the_true_model.var()
        for z in (cohort.quietened(scores, np.ones(400)), cohort.contrasts(scores))
    ]
    assert excess[0] < 0.6 * excess[1]


@pytest.mark.parametrize("shape", ["sin(2.2 * x)", "2 * exp(-2 * (x - 0.5) ** 2) - 0.7"])
def test_it_follows_a_curve(shape):
    new = trial(shape, seed=1)
    assert (fitted(trial(shape)).rule().contrast(new) - new["benefit"]).std() < 0.25
