"""predict, contrast, compare, by and formula_rule."""

import doubleml
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from sklearn.linear_model import LinearRegression

from tests.support import (
    assert_mentions,
    fit,
    least_squares,
    make_trial,
    plain_logistic,
    quarters,
    refusal,
    warned_once,
)

NEW = pd.DataFrame({"x": [-1.5, 0.2, 1.5], "g": ["west", "north", "west"]}, index=[7, 7, 2])


def test_predict_gives_the_hard_rule_in_the_labels_of_the_user(trial):
    trial["a"] = trial["a"].map({0: "placebo", 1: "drug"})
    recommended = fit(trial, treated="drug").predict(NEW)
    assert recommended.tolist() == ["placebo", "drug", "drug"]
    assert recommended.index.equals(NEW.index)
    assert fit(trial, maximize=False).predict(NEW).tolist() == ["drug", "placebo", "placebo"]


@pytest.mark.parametrize("binary", [False, True])
def test_the_contrast_and_its_error_are_those_of_statsmodels(trial, binary):
    if binary:
        trial["y"] = (trial["y"] + 2 * make_trial(seed=1)["z"] > 0).astype(int)
    model = smf.logit if binary else smf.ols
    control, treated = (
        model("y ~ x + g", arm).fit(disp=0).get_prediction(NEW).summary_frame().to_numpy()
        for _, arm in trial.groupby("a")
    )
    table = fit(trial).contrast(NEW, se=True)
    np.testing.assert_allclose(table["contrast"], treated[:, 0] - control[:, 0], atol=1e-6)
    np.testing.assert_allclose(
        table["std_error"], np.hypot(treated[:, 1], control[:, 1]), rtol=1e-5
    )


def test_with_clusters_the_error_of_the_contrast_is_a_sandwich(trial):
    trial["site"] = np.arange(200) // 4
    robust = {"groups": trial["site"], "use_correction": False}
    ols = smf.ols("y ~ a * x", trial).fit(cov_type="cluster", cov_kwds=robust)
    ours = fit(trial, "y ~ a * x", cluster="site").contrast({"x": [0]}, se=True)
    assert ours["std_error"][0] == pytest.approx(ols.bse["a"] * np.sqrt(200 / 196))


@pytest.mark.parametrize(
    ("new", "parts"),
    [
        (NEW.assign(g="east"), ["g", "'east'"]),
        (NEW.assign(x=[1, np.nan, 1]), ["x is missing in 1"]),
        (NEW.assign(g=["west", None, "west"]), ["g is missing in 1"]),
        (NEW.assign(x="1.5"), ["x is text"]),
        (NEW[["x"]], ["newdata has no column 'g'"]),
    ],
)
def test_new_rows_that_cannot_be_predicted(trial, new, parts):
    assert_mentions(refusal(fit(trial).predict, new), *parts)


def test_extrapolating_a_smooth_is_warned_of(trial):
    assert "outside the range" in warned_once(fit(trial, "y ~ s(x)").predict, {"x": [9]})[1]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_fixed_rules_equal_doubleml():
    data = make_trial(600)
    folds, scores = quarters(data), {}
    table = fit(data, "y ~ x + z", "a ~ x + z", folds=folds).compare("x > 0.3")
    for level, name in enumerate(("treat none", "treat all")):
        peer = doubleml.DoubleMLAPO(
            doubleml.DoubleMLData(data, "y", "a", ["x", "z"]),
            LinearRegression(),
            plain_logistic(),
            treatment_level=level,
            draw_sample_splitting=False,
        )
        peer.set_sample_splitting(
            [(np.flatnonzero(folds != q), np.flatnonzero(folds == q)) for q in range(4)]
        ).fit()
        assert table.loc[name, "estimate"] == pytest.approx(peer.coef[0], abs=1e-6)
        assert table.loc[name, "std.error"] == pytest.approx(peer.se[0] * np.sqrt(600 / 599), 1e-6)
        scores[level] = peer.psi_elements["psi_b"].ravel()
    mixed = np.where(data["x"] > 0.3, scores[1], scores[0])
    assert table.loc["x > 0.3", "estimate"] == pytest.approx(mixed.mean(), abs=1e-6)


def test_the_gain_comes_from_paired_scores(trial):
    result = fit(trial, folds=quarters(trial))
    row, paired = result.compare().loc["observed care"], result.scores - trial["y"]
    assert (row["estimate"], row["std.error"]) == pytest.approx((trial.y.mean(), trial.y.sem()))
    assert (row["gain"], row["gain.std.error"]) == pytest.approx((paired.mean(), paired.sem()))


def test_every_way_to_write_a_rule(trial):
    trial["a"] = trial["a"].map({0: "placebo", 1: "drug"})
    trial["advice"] = np.where(trial["x"] > 0, "drug", "placebo")
    rules = {
        "expression": "x > 0",
        "column": "advice",
        "function": lambda data: data["x"] > 0,
        "array": trial["advice"].to_numpy(),
        "label": "drug",
    }
    table = fit(trial, treated="drug").compare(rules)
    assert len(table.loc[list(rules)[:4]].drop_duplicates()) == 1
    assert table.loc["label"].equals(table.loc["treat all"])


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("y > 0", "uses the outcome"),
        ("a", "uses the treatment"),
        ("x", "not a level of a"),
        (lambda data: data["y"] > 0, "without a, y"),
        (np.ones(3), "200 rows"),
        ({"treat all": "x > 0"}, "Two rules"),
    ],
)
def test_a_rule_that_cannot_be_valued(trial, rule, cause):
    assert cause in refusal(fit(trial).compare, rule)


def test_subgroups_are_the_means_of_their_scores(trial):
    result = fit(trial, folds=quarters(trial))
    expected = result.scores.groupby(trial["g"]).agg(["size", "mean", stats.sem])
    np.testing.assert_allclose(result.by("g")[["n", "estimate", "std.error"]], expected)
    assert result.by("x > 0").index.tolist() == [False, True]
    assert "uses the treatment" in refusal(result.by, "a")
    assert "limit is 50" in refusal(result.by, "x")
    assert "fewer than 30" in warned_once(result.by, "x > 1.8")[1]


def test_formula_rule_regresses_the_difference_of_the_scores(trial):
    result = fit(trial, "y ~ x + z", formula_rule="~ x", propensity=0.5)
    y, a = trial["y"], trial["a"]
    mu0, mu1 = (least_squares(trial[["x", "z"]], y, a == arm) for arm in (0, 1))
    difference = mu1 + 2 * a * (y - mu1) - mu0 - 2 * (1 - a) * (y - mu0)
    expected = least_squares(trial["x"], difference, slice(None))
    np.testing.assert_allclose(result.contrast(trial[["x"]]), expected)
    assert "variables of formula_rule" in " ".join(str(result).split())


def test_with_formula_rule_the_weight_depends_on_its_variables_alone(trial):
    trial["a"] = (trial["z"] + 3 * make_trial(seed=1)["z"] > 0).astype(int)
    result = fit(trial, "y ~ z + g", "a ~ z", formula_rule="~ g", folds=quarters(trial))
    weights = pd.Series(result._fit.totals.stages[0].decision[1])
    assert weights.groupby([trial["g"], quarters(trial) // 2]).std().max() < 1e-12
    assert weights.std() > 0.01


def test_decisions_may_be_a_list_and_may_leave_out_dropped_rows(trial):
    result = fit(trial.assign(g=trial["g"].mask(trial.index < 5)), missing="drop")
    chosen = trial["x"] > 0
    rules = {
        "text": "x > 0",
        "list": chosen.tolist(),
        "kept": chosen[5:],
        "array": chosen.array[5:],
    }
    assert len(result.compare(rules).loc[list(rules)].drop_duplicates()) == 1
    assert result.compare(chosen.tolist()).iloc[-1].equals(result.compare("x > 0").iloc[-1])
    assert "195 left after dropping 5" in refusal(result.compare, chosen.tolist()[1:])


@pytest.mark.parametrize("rule", ["Drug", "usual-care", "usual  care"])
def test_a_misspelt_arm_is_answered_with_the_arms(trial, rule):
    result = fit(trial.assign(a=trial["a"].map({0: "usual care", 1: "drug"})))
    assert "'drug', 'usual care'" in refusal(result.compare, rule)


@pytest.mark.parametrize("column", ["u + v", "u * v", "u:v", ["u", "v"], "(x > 0) + (z > 0)"])
def test_two_variables_give_their_combinations(trial, column):
    data = trial.assign(u=trial["x"] > 0, v=trial["z"] > 0)
    result = fit(data, folds=quarters(data))
    expected = result.scores.groupby([data["u"], data["v"]]).mean()
    assert result.by(column)["estimate"].to_dict() == pytest.approx(expected.to_dict())
    assert len(result.by("I(u + v)")) == 3
