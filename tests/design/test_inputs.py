"""Untidy data: the same numbers, a warning, or a refusal that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from otrinfer import GAM, Online, Smoothing, Subagging
from tests.support import (
    assert_mentions,
    assert_same,
    figures,
    fit,
    least_squares,
    make_trial,
    quarters,
    refusal,
    warned_once,
)


@pytest.mark.parametrize(
    "recode",
    [
        lambda a: a == 1,
        lambda a: 2 * a - 1,
        lambda a: a + 1.0,
        lambda a: a.map({0: "control", 1: "drug"}),
        lambda a: a.map({0: "placebo", 1: "drug"}),
        lambda a: pd.Categorical.from_codes(2 * a, ["z", "unused", "b"]),
    ],
)
@pytest.mark.parametrize("outcome", ["y ~ x + g", "y ~ a * x + g"])
def test_any_coding_of_the_treatment(trial, recode, outcome):
    recoded, usual = fit(trial.assign(a=recode(trial["a"])), outcome), fit(trial, outcome)
    assert_same(recoded, usual)
    assert recoded.predict().tolist() == list(recode(usual.predict()))


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.set_axis([0] * 200),
        lambda d: d.set_axis([f"p{i}" for i in range(200)]),
        lambda d: d.set_axis(np.random.default_rng(0).permutation(200)),
        lambda d: d.set_index(["g", "a"], drop=False),
        lambda d: d.convert_dtypes(),
        lambda d: d.astype(object),
        lambda d: d.astype({"g": "string"}),
        lambda d: d.astype({"g": "category"}),
        lambda d: d.to_dict("list"),
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: d.assign(unused=np.nan, when=pd.Timestamp("2020"), odd=[[1]] * 200),
    ],
)
def test_any_container(trial, convert):
    assert_same(fit(convert(trial)), fit(trial))


def test_rows_sorted_by_arm(trial):
    result, usual = fit(trial.sort_values("a"), repeats=100), fit(trial, repeats=100)
    assert result.estimate == pytest.approx(usual.estimate, abs=usual.std_error / 10)


def changed(data, column, value, rows=(3,)):
    values = data[column].tolist()
    for row in rows:
        values[row] = value
    return data.assign(**{column: values})


@pytest.mark.parametrize(
    ("spoil", "parts"),
    [
        (lambda d: changed(d, "a", 2), ["3 levels", "2: 1", "query"]),
        (lambda d: d.assign(a=["Drug", "drug "] * 100), ["'Drug': 100", "'drug ': 100"]),
        (lambda d: d.assign(a=["Drug", "drug ", "no", "no"] * 50), ["'drug ': 50", "Recode"]),
        (lambda d: d[:100].assign(a=np.arange(100) < 3), ["True: 3", "False: 97", "at least 8"]),
        (lambda d: d.assign(a=1), ["a has too few"]),
        (lambda d: changed(d, "x", np.inf), ["x is infinite", "1 of 200"]),
        (lambda d: changed(d, "y", -np.inf), ["y is infinite"]),
        (lambda d: d.assign(x=d["x"].astype(str)), ["x holds numbers as text", "to_numeric"]),
        (lambda d: d.assign(x=["12,5", "3,25"] * 100), ["'12,5'", "decimal="]),
        (lambda d: changed(d.astype({"x": str}), "x", "."), ["x holds numbers", "'.'"]),
        (lambda d: changed(d, "x", "."), ["x is neither", "'.'"]),
        (lambda d: d.astype({"y": str}), ["y holds numbers as text"]),
        (lambda d: d.assign(g=[f"P{i}" for i in range(200)]), ["200 levels", "'P0'", "ID"]),
        (lambda d: d.assign(x=pd.date_range("2020", periods=200)), ["x holds dates"]),
        (lambda d: d.rename(columns={"x": "X"}), ["no column 'x'", "'X', differs only in case"]),
        (lambda d: d.rename(columns={"z": "x"}), ["several columns named x"]),
        (lambda d: d.assign(y=2.0), ["outcome y is the same"]),
        (lambda d: d.assign(y=d["g"]), ["outcome y has 3 levels"]),
        (lambda d: d[:0], ["no rows"]),
        (lambda d: d.to_numpy(), ["ndarray", "data frame"]),
    ],
)
def test_bad_data_are_refused_with_the_cause(trial, spoil, parts):
    assert_mentions(refusal(fit, spoil(trial)), *parts)


def test_a_term_that_is_not_finite_is_named(trial):
    assert "log(abs(x))" in refusal(fit, changed(trial, "x", 0.0), "y ~ log(abs(x))")


@pytest.mark.parametrize(
    "options",
    [{"outcome": "y ~ x + I(y > 0)"}, {"treat": "a ~ y"}, {"formula_rule": "~ s(y)"}],
)
def test_the_outcome_is_refused_as_a_covariate(trial, options):
    assert "uses the outcome" in refusal(fit, trial, **options)


def test_a_change_from_baseline_may_adjust_for_the_baseline(trial):
    assert_same(fit(trial, "I(y - z) ~ z"), fit(trial.assign(d=trial["y"] - trial["z"]), "d ~ z"))


@pytest.mark.parametrize("term", ["z", "scale(z)", "I(z > 1)"])
def test_one_mask_of_missing_values_serves_all_formulas(trial, term):
    data = changed(changed(trial, "y", np.nan), "z", np.nan, [8]).set_axis([0] * 200)
    message = refusal(fit, data, treat=f"a ~ {term}")
    assert_mentions(message, "2 of 200", "y: 1", "z: 1", 'missing="drop"')
    result = fit(data, treat=f"a ~ {term}", missing="drop")
    assert_same(result, fit(trial.drop([3, 8]), treat=f"a ~ {term}"))
    assert (result.n, len(result.scores)) == (198, 198)
    assert "after dropping 2" in str(result)


def test_given_folds_follow_their_rows_when_some_are_dropped(trial):
    result = fit(changed(trial, "x", np.nan), missing="drop", folds=quarters(trial))
    assert_same(result, fit(trial.drop(3), folds=np.delete(quarters(trial), 3)))


def test_the_integer_na_of_r_is_missing(trial):
    assert "x: 1" in refusal(fit, changed(trial.assign(x=np.arange(200)), "x", -(2**31)))


def test_two_spellings_of_a_level_give_one_warning(trial):
    _, warning = warned_once(fit, trial.assign(g=["Male", "male ", "F", "F"] * 50), treat="a ~ g")
    assert_mentions(warning, "'Male'", "'male '")


def test_a_level_in_one_row_does_not_act_through_its_name(trial):
    results = []
    for name in ("aaa", "other", "zzz"):
        result, warning = warned_once(fit, changed(trial, "g", name), "y ~ g * x")
        assert f"'{name}': 1" in warning
        results.append(figures(result))
    assert np.isfinite(results).all()
    np.testing.assert_allclose(results[1:], [results[0]] * 2, atol=1e-9)


@pytest.mark.parametrize("extra", ["constant", "s(constant)", "copy", "I(2 * x - 1)"])
def test_a_column_that_adds_nothing_changes_nothing(trial, extra):
    data = trial.assign(constant=3.7, copy=trial["x"])
    assert_same(fit(data, f"y ~ x + {extra}", f"a ~ x + {extra}"), fit(data, "y ~ x", "a ~ x"))


@pytest.mark.parametrize("term", ["u", "s(u)"])
def test_a_column_that_is_constant_in_a_fit_is_left_out_of_it(trial, term):
    trial["u"] = np.where(trial["a"] == 1, trial["z"], 5.0)
    result, warning = warned_once(fit, trial, f"y ~ x + {term}")
    assert "None of the" in warning
    mu0 = result._policy.fits[0].mu[0, 0, 0]
    np.testing.assert_allclose(
        mu0, least_squares(trial["x"], trial["y"], trial["a"] == 0), atol=1e-7
    )


def test_a_smooth_of_three_values_has_a_smaller_basis(trial):
    result = fit(trial.assign(x=np.sign(trial["x"].round())), "y ~ s(x)")
    assert result.models["mu1"].terms[0].n_splines <= 3
    assert np.isfinite(figures(result)).all()


def test_no_overlap_gives_one_warning_and_no_output(trial, capfd):
    result, warning = warned_once(fit, trial.assign(a=trial["x"] > 0), "y ~ x", "a ~ x")
    assert f"{result.diagnostics['n_clipped'][1]:.0f} of 200 fitted propensities" in warning
    assert np.isfinite(figures(result)).all()
    assert capfd.readouterr() == ("", "")


def test_few_treated_with_three_smooths_gives_one_warning(trial, capfd):
    data = trial.assign(a=np.arange(200) % 10 == 0, u=make_trial(seed=1)["x"])
    terms = "s(x) + s(z) + s(u)"
    result, warning = warned_once(fit, data, f"y ~ {terms}", f"a ~ {terms}", repeats=100)
    assert "propensities of a were clipped" in warning
    assert np.isfinite(figures(result)).all()
    assert capfd.readouterr() == ("", "")


def test_a_code_for_missing_values_is_noticed(trial):
    assert "Row 4 of the data" in warned_once(fit, changed(trial, "y", 9999.0))[1]


def test_a_copy_of_the_outcome_is_noticed(trial):
    trial["y"] -= trial["a"] * trial["x"]
    assert "exactly" in warned_once(fit, trial.assign(u=2 * trial["y"]), "y ~ u")[1]


def test_a_warning_points_at_the_caller(trial):
    with pytest.warns(UserWarning) as caught:
        fit(changed(trial, "g", "rare"))
    assert caught[0].filename.endswith("support.py")


def test_any_coding_of_a_two_valued_outcome(trial):
    event = trial["z"] + trial["y"] > 0.5
    usual = fit(trial.assign(y=event))
    assert_same(fit(trial.assign(y=event.map({False: "no", True: "yes"}))), usual)
    assert fit(trial.assign(y=1 + 4 * event)).estimate == pytest.approx(1 + 4 * usual.estimate)


def test_whole_numbers_may_come_as_floats(trial):
    assert fit(trial, seed=1.0, repeats=20.0).estimate == fit(trial, seed=1, repeats=20).estimate


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("repeats", 1.5),
        ("repeats", 0),
        ("repeats", 10**15),
        ("n_jobs", 10**400),
        ("repeats", True),
        ("seed", -1),
        ("seed", "1"),
        ("clip", 0.5),
        ("maximize", "False"),
        ("missing", "omit"),
        ("propensity", 1),
        ("propensity", np.nan),
        ("propensity", "z"),
        ("treated", 2),
        ("method", Smoothing),
        ("learner", "forest"),
        ("learner_treat", GAM),
        ("n_jobs", 0),
        ("weights", "z"),
        ("weights", np.ones(200)),
        ("cluster", "g"),
        ("folds", np.arange(200) % 4 + 1),
        ("folds", np.arange(199) % 4),
        ("folds", np.arange(200) % 2),
        ("folds", pd.Series(np.arange(200) % 4, np.arange(200)[::-1])),
    ],
)
def test_a_bad_argument_is_refused_by_name(trial, name, value):
    assert name in refusal(fit, trial, **{name: value})


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (Smoothing, "c0", 0),
        (Smoothing, "tie", 1.5),
        (Smoothing, "scale", -1),
        (Smoothing, "bandwidth", np.inf),
        (Subagging, "k0", "4"),
        (Online, "burn_in", 0.5),
        (GAM, "solver", "fast"),
    ],
)
def test_a_bad_setting_is_refused_by_name(kind, name, value):
    assert name in refusal(kind, **{name: value})


def test_folds_must_keep_a_cluster_whole(trial):
    data = trial.assign(site=np.arange(200) // 4)
    assert "splits a cluster" in refusal(fit, data, cluster="site", folds=quarters(data))
