"""Three arms and more."""

import doubleml
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression

from otrinfer import Online, PlugIn, SampleSplit, Smoothing, Stage, Subagging, dtr_value
from otrinfer.inference.weights import many_arm_weight, two_arm_weight
from otrinfer.simulation import scenario
from tests.support import (
    ARMS,
    CLOSING,
    assert_mentions,
    assert_same,
    fit,
    least_squares,
    make_arms,
    make_closed,
    plain_logistic,
    quarters,
    refusal,
    warned_once,
)
from validation.designs import SEQUENTIAL


@pytest.fixture
def data():
    return make_arms()


def random_weights(arms, seed):
    rng = np.random.default_rng(seed)
    t = rng.dirichlet(np.ones(arms) * 2, 300).T
    return rng.normal(size=(arms, 300)), rng.uniform(0.01, 9, 300), t


@pytest.mark.parametrize("arms", [2, 3, 7, 20])
def test_the_weights_solve_their_equation_and_equal_t_at_a_tie(arms):
    mu, h, t = random_weights(arms, arms)
    d, lam = many_arm_weight(mu, h, t, None), h * (1 - (t**2).sum(axis=0)) / (2 * (arms - 1))
    np.testing.assert_allclose(d.sum(axis=0), 1)
    np.testing.assert_allclose(many_arm_weight(0 * mu + 3, h, t, None), t)
    for i in range(30):

        def weights(nu, i=i):
            return t[:, i] * np.maximum(mu[:, i] - nu, 0) / lam[i]

        nu = optimize.brentq(lambda nu: weights(nu).sum() - 1, -99, 99, xtol=1e-14)
        np.testing.assert_allclose(d[:, i], weights(nu), atol=1e-8)


@pytest.mark.parametrize("tie", [0, 0.3, 1])
def test_two_open_arms_have_the_weight_of_the_paper(tie):
    mu, h, _ = random_weights(3, 0)
    t, open_ = np.outer([1 - tie, 0.5, tie], np.ones(300)), np.outer([1, 0, 1], np.ones(300)) > 0
    d = many_arm_weight(mu, h, t, open_)
    np.testing.assert_allclose(d[2], two_arm_weight(mu[2] - mu[0], h, tie), atol=1e-5)
    assert (d[1] == 0).all()


@pytest.mark.parametrize(
    ("formulas", "options"),
    [
        (("y ~ s(x) + z", "a ~ s(z) + s(x)"), {}),
        (("y ~ a * x + z", "a ~ z"), {"weights": "w", "cluster": "site", "maximize": False}),
        (("y ~ x + z", "a ~ z"), {"formula_rule": "~ s(x)", "method": Smoothing(tie="variance")}),
        (("I(y > 0) ~ x", "a ~ 1"), {}),
        (("y ~ x", "a ~ 1"), {"method": Online(burn_in=200)}),
    ],
)
def test_the_names_and_order_of_the_arms_do_not_matter(data, formulas, options):
    usual, codes = fit(data, *formulas, **options), dict(zip(ARMS, [7, 2, 9, 4], strict=True))
    others = [
        fit(data, *formulas, reference="low", **options),
        fit(data.assign(a=pd.Categorical(data["a"], ARMS[::-1])), *formulas, **options),
        fit(data.assign(a=data["a"].map(codes)), *formulas, **options),
    ]
    assert others[0].arms == ["low", "both", "high", "usual"]
    for other in others:
        np.testing.assert_allclose(other.scores, usual.scores, atol=1e-7)
        np.testing.assert_allclose(
            *(np.sort(f.report(), axis=0) for f in (other, usual)), atol=1e-7
        )
    assert others[2].predict().equals(usual.predict().map(codes))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.filterwarnings("ignore:The arms of a differ at baseline")
def test_each_arms_value_equals_doubleml(data):
    folds, table = quarters(data), fit(data, "y ~ x + z", folds=quarters(data)).report()
    coded = data.assign(a=data["a"].map(ARMS.index))
    for code, label in enumerate(ARMS):
        learners = LinearRegression(), DummyClassifier()
        peer = doubleml.DoubleMLAPO(
            doubleml.DoubleMLData(coded, "y", "a", ["x", "z"]),
            *learners,
            code,
            draw_sample_splitting=False,
        )
        peer.set_sample_splitting(
            [(np.flatnonzero(folds != q), np.flatnonzero(folds == q)) for q in range(4)]
        ).fit()
        expected = peer.coef[0], peer.se[0] * np.sqrt(800 / 799)
        assert tuple(table.loc[f"all on {label}"][:2]) == pytest.approx(expected, abs=1e-9)


def test_the_propensity_is_the_multinomial_logistic_model(data):
    result = fit(data, treat="a ~ z + x")
    x = sm.add_constant(data[["z", "x"]])
    expected = sm.MNLogit(data["a"].map(result.arms.index), x).fit(disp=0).predict(x)
    ours = result.models["propensity"].predict_proba(result.features("propensity"))
    np.testing.assert_allclose(ours, expected, atol=1e-7)
    assert_same(fit(data, treat="a ~ z + x", learner_treat=plain_logistic()), result, 1e-6)
    assert_same(fit(data, treat="a ~ z + x + I(2 * x)"), result)
    assert "chances of 4 arms" in refusal(
        fit, data, treat="a ~ z", learner_treat=LinearRegression()
    )


def test_a_smooth_propensity_follows_a_curve():
    data, rng = make_arms(6000), np.random.default_rng(3)
    odds = np.exp(np.outer(np.cos(2 * data["x"]), [0, 0.7, -0.7]))
    data["a"] = (np.log(odds) + rng.gumbel(size=odds.shape)).argmax(axis=1)
    result = fit(data, treat="a ~ s(x)", repeats=1)
    fitted = result.models["propensity"].predict_proba(result.features("propensity"))
    assert np.std(fitted - odds / odds.sum(axis=1, keepdims=True)) < 0.025


def test_a_propensity_is_raised_to_twice_the_clip_over_the_arms(data):
    data["a"] = data["a"].mask((data["a"] == "low") & (data["x"] > -1), "high")
    result, warning = warned_once(fit, data, "y ~ 1", "a ~ x", clip=0.1)
    assert "at least 0.2 over the number" in warning
    stage = result._policy.fits[0]
    assert stage.nuisance().p.min() == pytest.approx(0.05)


@pytest.mark.parametrize(
    "method", [Smoothing(), Subagging(k0=3), SampleSplit(), PlugIn(), Online()]
)
def test_every_method_finds_the_value(method):
    design = scenario("K3")
    result = design.fit(design.sample(1500, seed=1), method=method, seed=1)
    assert result.estimate == pytest.approx(design.value, abs=3 * result.std_error)


def test_contrasts_predictions_and_models(data):
    result, new = fit(data, "y ~ x", reference="usual"), data[:5]
    means = pd.DataFrame(
        {a: least_squares(data["x"], data["y"], data["a"] == a) for a in result.arms}
    )
    pd.testing.assert_frame_equal(result.contrast(), means.iloc[:, 1:].sub(means["usual"], axis=0))
    assert result.predict().tolist() == means.idxmax(axis=1).tolist()
    assert fit(data, "y ~ x", maximize=False).predict().tolist() == means.idxmin(axis=1).tolist()
    pair = fit(data.query("a in ('usual', 'high')"), "y ~ x", treated="high").contrast(new, se=True)
    np.testing.assert_allclose(result.contrast(new, se=True).xs("high", axis=1, level=1), pair)
    predicted = result.models["mu[low]"].predict(result.features("mu[low]", new))
    np.testing.assert_allclose(predicted, means["low"][:5], atol=1e-6)


def test_numbers_that_label_arms_are_not_a_slope(data):
    coded = data.assign(a=data["a"].map({"usual": 0, "low": 2, "high": 1, "both": 3}))
    assert_same(fit(coded, "y ~ a * x"), fit(data, "y ~ x"))
    data["a2"] = coded["a2"] = np.arange(800) // 3 % 2
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x", "a2 ~ 1")]
    assert_same(*(dtr_value("y", stages, d, repeats=1, seed=1) for d in (coded, data)))


def test_rules_give_labels(data):
    result = fit(data)
    table = result.compare({"mine": "ifelse(x > 0, 'both', 'usual')", "one": "low"})
    expected = np.where(data["x"] > 0, result.arm_scores["both"], result.arm_scores["usual"])
    assert table.loc["mine", "estimate"] == pytest.approx(expected.mean())
    assert table.loc["one"].equals(table.loc["all on low"])
    coded = fit(data.assign(a=data["a"].map(ARMS.index)))
    assert "ifelse" in refusal(coded.compare, "x > 0")


@pytest.mark.parametrize(
    ("arms", "parts"),
    [
        (["drug", "Drug ", "none", "none"], ["'Drug ': 200", "one spelling"]),
        (["drug", "drug.", "none", "none"], ["'drug' (200 rows)", "'drug.' (200 rows)"]),
        (["usual care", "usual_care", "new", "new"], ["look like one"]),
        (["10 mg", "10mg", "none", "none"], ["look like one"]),
        (["a", "b", "c", "?"], ["missing"]),
        ([0, 2.5, 5, 10, 20, 40, 80, 160], ["dose", "2.5: 100", "factor(a)"]),
        (range(25), ["25 levels", "20 arms"]),
        ([f"P{i}" for i in range(800)], ["800 levels", "ID"]),
        (["a", "b"] * 399 + ["c", "c"], ["'c': 2", "at least 8", "query"]),
    ],
)
def test_mistakes_are_not_taken_for_arms(data, arms, parts):
    assert_mentions(refusal(fit, data.assign(a=list(arms) * (800 // len(arms)))), *parts)


@pytest.mark.parametrize(
    "arms", [["A+", "A-", "A", "B"], ["0.5 mg", "5 mg", "1.5", "15"], [0, 2.5, 5, 10], ["I", "II"]]
)
def test_labels_that_differ_for_a_reason(data, arms):
    assert len(fit(data.assign(a=arms * (800 // len(arms))), "y ~ x").arms) == len(arms)


def test_a_likely_misspelling_is_warned_of(data):
    typed = data.assign(a=["placebo", "placbo", "drug", "drug"] * 200)
    assert "'placbo' (200 rows)" in warned_once(fit, typed, "y ~ x")[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"treated": "low"}, "treated is for two arms"),
        ({"reference": "none"}, "not a level"),
        ({"method": Smoothing(tie=0.5)}, "tie=0.5"),
        ({"propensity": 0.25}, "one propensity is not enough"),
        ({"propensity": dict.fromkeys(ARMS[:3], 1 / 3)}, "Name each of those once"),
        ({"propensity": dict.fromkeys(ARMS, 0.3)}, "add up to 1.2"),
        ({"propensity": dict(zip(ARMS, [0.5, 0.25, 0.25, 0], strict=True))}, "propensity is 0"),
        ({"propensity": dict.fromkeys(ARMS, "y")}, "uses the outcome"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(data, options, cause):
    assert cause in refusal(fit, data, **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rule", [None, "~ x + z"])
def test_a_closed_arm_is_never_recommended(seed, rule):
    data = make_closed(seed=seed)
    result = fit(data, "y ~ x + z", propensity=CLOSING, formula_rule=rule)
    shut, high = data["shut"], result.arms.index("high")
    for recommended in (result.predict(), result.predict(data)):
        assert (recommended[shut] != "high").all()
        assert (recommended[~shut] == "high").any()
    assert (result._fit.totals.stages[0].decision[high, shut] == 0).all()
    assert result.arm_scores["high"].isna().equals(shut)
    truth = np.maximum(np.maximum(data["x"], 0), np.where(shut, 0, 1 + data["z"])).mean()
    assert result.sharpened_estimate == pytest.approx(truth, abs=3 * result.std_error)


def test_a_rule_that_uses_a_closed_arm_has_no_value():
    data = make_closed()
    result = fit(data, "y ~ x + z", propensity=CLOSING, reference="usual")
    assert result.report().loc["all on high"].isna().all()
    assert f"closed to {data['shut'].sum()}" in " ".join(str(result).split())
    assert "has no value" in warned_once(result.compare)[1]
    assert "has no value" in warned_once(result.effects)[1]
    with pytest.warns(match="all on high"):
        assert "has no value" in refusal(result.compare, "ifelse(x > 0, 'high', 'low')")
    assert result.contrast()["high"].isna().equals(data["shut"])
    assert "p_high" in refusal(result.predict, data.drop(columns="p_high"))


def test_options_that_depend_on_response():
    data = SEQUENTIAL.sample(20_000, seed=1)
    result = SEQUENTIAL.fit(data, repeats=1, seed=1)
    table = result.report()
    truths = {"all on 1, then 3 (responded = 0) or 0 (responded = 1)": 0.3, "optimal rule": 0.75}
    truths["all on 0, then 4 (responded = 0) or 1 (responded = 1)"] = 0.2 - 0.6
    for name, truth in truths.items():
        assert table.loc[name, "estimate"] == pytest.approx(
            truth, abs=3 * table.loc[name, "std.error"]
        )
    assert len(table) == 2 * 3 * 2 + 2
    assert (result.predict(data, stage=2) < 2).equals(data["responded"] == 1)
    assert "never saw" in refusal(result.predict, data.assign(responded=2), stage=2)
    assert "stage2.propensity[responded = 1]" in result.models


def test_options_that_depend_on_the_first_arm():
    data = SEQUENTIAL.sample(2000, seed=1).eval("a2 = 2 * a1 + (a2 % 2)")
    stages = [Stage("~ x1", "a1 ~ 1"), Stage("~ a1 * x1 + x2", "a2 ~ 1", choices_by="a1")]
    table = dtr_value("y", stages, data, repeats=1, seed=1).report()
    assert list(table.index[:-2]) == [f"all on {a // 2}, then {a}" for a in range(4)]
    assert table["estimate"].notna().all()


def test_a_sequential_trial_that_is_too_small(shared):
    stages = [Stage("~ 1", "A1 ~ 1"), Stage("~ 1", "A2 ~ 1", choices_by="A1 + O2")]
    message = refusal(dtr_value, "Y", stages, pd.read_csv(shared("codiacs.csv")))
    assert_mentions(message, "too few rows", "A1 = ", "and O2 = ", ": 2")
