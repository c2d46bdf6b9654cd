"""Live parity through rpy2, and reading speff2trial."""

import doctest
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from otrinfer import Online, OTRError, Smoothing, Stage, rbridge
from otrinfer.formulas.syntax import parse_expression
from otrinfer.formulas.terms import expand
from otrinfer.rbridge import check_parity, run_reference
from tests.support import (
    CLOSING,
    assert_mentions,
    fit,
    make_arms,
    make_awkward,
    make_closed,
    make_followed,
    make_trial,
    make_two_stages,
    refusal,
    run,
    run_python,
)

needs_r = pytest.mark.r
TIES = ["propensity", "variance", 0.5]


@needs_r
@pytest.mark.parametrize("tie", TIES)
def test_plain_terms_agree_on_actg175(rpy2, actg, tie):
    formulas = "cd420 ~ age + factor(race)", "arms ~ age"
    options = {"treated": 1, "method": Smoothing(tie=tie), "repeats": 2, "seed": 1}
    assert check_parity(*formulas, actg, **options)["difference"].abs().max() < 1e-6
    scores = run_reference(*formulas, actg, **options)["scores"]
    np.testing.assert_allclose(fit(actg, *formulas, **options).scores, scores, rtol=0, atol=1e-6)


@needs_r
@pytest.mark.parametrize("tie", TIES)
def test_plain_terms_agree_with_two_stages(rpy2, tie):
    data = make_two_stages()
    data.loc[data["again"] == 0, ["a2", "z"]] = np.nan
    stages = [Stage("~ x + g", "a1 ~ x"), Stage("~ a2 * z + x2", "a2 ~ 1", eligible="again")]
    table = check_parity("y", stages, data, method=Smoothing(tie=tie), seed=1)
    assert table["difference"].abs().max() < 1e-6
    assert "bandwidth 2" in table.index


@needs_r
@pytest.mark.parametrize("terms", ["s(x) + z", "s(x, by=g, k=5)", "te(x, z, k=4)", "s(x, by=a)"])
def test_smooths_agree_with_mgcv(rpy2, terms):
    table = check_parity(f"y ~ {terms}", "a ~ s(x)", make_trial(600), seed=1)
    assert abs(table.loc["estimate", "difference"]) < table.loc["std_error", "r"] / 4


@needs_r
def test_names_and_labels_reach_r_as_text(rpy2, trial, tmp_path):
    label = f'"); file.create("{tmp_path}/ran"); ("'
    data = trial.rename(columns={"x": "größe); stop(1"}).replace({"g": {"west": label}})
    data["a"] = data["a"].map({0: "Placebo", 1: "Drüg"})
    table = check_parity(f"y ~ `größe); stop(1` + I(g == '{label}')", "a ~ g", data, seed=1)
    assert table["difference"].abs().max() < 1e-6
    assert not (tmp_path / "ran").exists()


@needs_r
def test_a_failure_in_r_is_a_refusal(rpy2):
    message = refusal(check_parity, "y ~ s(x, k=30)", "a ~ 1", make_trial(100), seed=1)
    assert_mentions(message, "The R reference failed", "v0 is x")


def test_the_reference_refuses_what_it_lacks(trial):
    assert "Smoothing" in refusal(check_parity, "y ~ x", "a ~ 1", trial, method=Online())


def test_without_rpy2_the_remedy_is_named(trial, monkeypatch):
    monkeypatch.setitem(sys.modules, "rpy2", None)
    assert "pip install" in refusal(check_parity, "y ~ x", "a ~ 1", trial, seed=1)


@needs_r
def test_actg175_comes_from_an_installed_speff2trial(rpy2, shared, tmp_path):
    """speff2trial is not in Debian. This installs a stand-in of that name, with just the data."""
    source, library = tmp_path / "speff2trial", tmp_path / "library"
    (source / "data").mkdir(parents=True)
    library.mkdir()
    shutil.copy(shared("ACTG175.txt"), source / "data")
    (source / "NAMESPACE").touch()
    (source / "DESCRIPTION").write_text(
        "Package: speff2trial\nVersion: 1.0.5\nTitle: A Stand-In\nDescription: Just the data.\n"
        "License: GPL-2\nAuthor: otrinfer developers\n"
        "Maintainer: otrinfer developers <otrinfer@example.org>\n"
    )
    run("R", "CMD", "INSTALL", "-l", library, source)
    run_python(
        "import doctest; from otrinfer.r import speff2trial;"
        "assert doctest.testmod(speff2trial) == (0, 1);"
        f"import otrinfer; otrinfer.load_actg175(download=False).to_pickle(r'{tmp_path}/frame')",
        R_LIBS=str(library),
        PYTHONWARNINGS="error::RuntimeWarning",
        OTRINFER_ACTG175="",
        OTRINFER_CACHE=str(tmp_path / "empty"),
    )
    frame = pd.read_pickle(tmp_path / "frame")
    assert frame["cd496"].isna().sum() == 797
    pd.testing.assert_frame_equal(frame, pd.read_csv(shared("ACTG175.txt"), sep=" "))


@needs_r
def test_starting_r_leaves_the_environment_as_it_was(rpy2):
    run_python(
        "import os, subprocess, sys\n"
        "from otrinfer.rbridge import check_parity\n"
        "from tests.support import make_trial\n"
        "code = 'import os, ssl; print(os.getenv(\"LD_LIBRARY_PATH\"))'\n"
        "state = lambda: (dict(os.environ), subprocess.check_output([sys.executable, '-c', "
        "code]))\nbefore = state()\ncheck_parity('y ~ s(x)', 'a ~ 1', make_trial(400), seed=1)\n"
        "assert state() == before"
    )


@needs_r
def test_a_smooth_of_a_skewed_variable_agrees_with_mgcv(rpy2):
    data = make_trial(1000).eval("y = y + a * sin(2 * z)").eval("lab = exp(2 * z)")
    table = check_parity("y ~ s(lab) + x", "a ~ 1", data, seed=1)
    assert abs(table.loc["estimate", "difference"]) < table.loc["std_error", "r"] / 4


@needs_r
def test_random_formulas_have_the_terms_that_r_gives(rpy2):
    rng = np.random.default_rng(0)

    def side(depth):
        if depth == 0:
            return rng.choice(list("abcde"))
        symbol = rng.choice(["+", "+", "*", ":", "/", "%in%", "-"])
        text = f"{side(depth - 1)} {symbol} {side(rng.integers(depth))}"
        shapes = ["{}", "({})", "({} + e)^2", "({} + d - 1)", "(1 + c + {})", "(0 + {} + b)"]
        return rng.choice(shapes).format(text)

    compared = 0
    for text in (side(3) for _ in range(300)):
        try:
            ours = expand(parse_expression(text, "formula"), "formula", None)
        except OTRError:
            continue
        theirs = rpy2.r(f'with(attributes(terms(~ {text})), c(intercept, term.labels, ""))')
        products = {frozenset(ours.atoms[key].name for key in each) for each in ours.products}
        assert products == {frozenset(label.split(":")) for label in list(theirs)[1:-1]}, text
        assert ours.intercept == (theirs[0] == "1"), text
        compared += 1
    assert compared > 250


@needs_r
@pytest.mark.parametrize(
    ("formulas", "options"),
    [
        (("y ~ x + z", "a ~ 1"), {"repeats": 2}),
        (("y ~ x + g", "a ~ z + x"), {"maximize": False}),
        (("y ~ a * x + z", "a ~ z"), {"weights": "w", "cluster": "site"}),
        (("I(y > 0) ~ x", "a ~ 1"), {"method": Smoothing(tie="variance")}),
        (("y ~ x + z", "a ~ z"), {"formula_rule": "~ x"}),
    ],
)
@pytest.mark.filterwarnings("ignore:The arms of a differ at baseline")
def test_more_arms_agree(rpy2, formulas, options):
    table = check_parity(*formulas, make_arms(), seed=1, **options)
    assert table["difference"].abs().max() < 1e-6
    assert {"sharpened_estimate", "gain_high"} <= set(table.index)


@needs_r
@pytest.mark.parametrize("rule", [None, "~ x"])
def test_closed_arms_and_choices_agree(rpy2, rule):
    data = make_closed().assign(a1=np.arange(900) % 2)
    options = {"propensity": CLOSING, "formula_rule": rule, "seed": 1}
    assert check_parity("y ~ x + z", "a ~ 1", data, **options)["difference"].abs().max() < 1e-6
    stages = [
        Stage("~ g", "a1 ~ 1"),
        Stage("~ x + z", "a ~ x", choices_by="shut", formula_rule=rule),
    ]
    table = check_parity("y", stages, data, method=Smoothing(tie="variance"), seed=1)
    assert table["difference"].abs().max() < 1e-6


@needs_r
def test_fitted_propensities_equal_those_of_nnet(rpy2, whole_actg):
    result = fit(whole_actg, "cd420 ~ 1", "arms ~ age + wtkg", repeats=1)
    columns = (rpy2.FloatVector(whole_actg[name].tolist()) for name in ("arms", "age", "wtkg"))
    call = "function(a, x, z) fitted(nnet::multinom(factor(a) ~ x + z, trace = FALSE))"
    theirs = np.reshape(list(rpy2.r(call)(*columns)), (4, -1)).T
    ours = result.models["propensity"].predict_proba(result.features("propensity"))
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@needs_r
@pytest.mark.parametrize("name", ["ACTG175", "lung", "veteran"])
@pytest.mark.parametrize("measure", ["rmst", "survival"])
@pytest.mark.filterwarnings("ignore:A few extreme values")
def test_completed_times_are_the_pseudo_values_of_survival(rpy2, whole_actg, name, measure):
    """veteran's times are rounded to weeks, so that events and losses tie."""
    data, horizon = whole_actg.rename(columns={"days": "time", "cens": "status", "arms": "a"}), 1000
    if name != "ACTG175":
        columns = {"lung": "time, status, sex", "veteran": "7 * ceiling(time / 7), status, trt"}[
            name
        ]
        values = list(rpy2.r(f"with(survival::{name}, as.double(c({columns})))"))
        data, horizon = (
            pd.DataFrame(np.reshape(values, (3, -1)).T, None, ["time", "status", "a"]),
            182,
        )
    result = fit(data, "Surv(time, status) ~ 1", horizon=horizon, measure=measure, repeats=1)
    theirs = rpy2.r("""function(time, status, h, type) {
      curve <- eval(bquote(survival::survfit(survival::Surv(.(time), .(status)) ~ 1)))
      at <- summary(curve, times = h, rmean = h)
      c(if (type == "rmst") at$table[["rmean"]] else at$surv, survival::pseudo(curve, h, type))
    }""")
    for rows in data.groupby("a").indices.values():
        columns = (rpy2.FloatVector(data[c].iloc[rows].tolist()) for c in ("time", "status"))
        mean, *pseudo = theirs(*columns, horizon, measure)
        ours = result._fit.sample.outcome.values[rows]
        np.testing.assert_allclose(ours, pseudo, rtol=0, atol=1e-8)
        assert ours.mean() == pytest.approx(mean, abs=1e-8)


@needs_r
@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("Surv(time, event)", {"horizon": 20, "weights": "w", "cluster": "site"}),
        ("Surv(time, event)", {"horizon": 20, "formula_censoring": "~ z + g", "weights": "w"}),
        ("Surv(time, event)", {"horizon": 20, "formula_censoring": "~ z", "measure": "survival"}),
        ("holed", {"formula_missing": "~ later", "weights": "w"}),
        ("I(holed > 0)", {"formula_missing": "~ later"}),
    ],
)
@pytest.mark.filterwarnings("ignore:The chance of staying uncensored")
@pytest.mark.filterwarnings("ignore:Censoring follows the covariates")
def test_censored_and_missing_outcomes_agree(rpy2, outcome, options):
    table = check_parity(f"{outcome} ~ x + z", "a ~ 1", make_followed(), seed=1, **options)
    assert table["difference"].abs().max() < 1e-6


@needs_r
def test_gaps_in_covariates_agree(rpy2):
    data = make_trial(600)
    data = data.assign(x=data["x"].mask(data.index % 3 == 0), g=data["g"].mask(data.index % 5 == 0))
    table = check_parity("y ~ x * z + g", "a ~ 1", data, missing="indicator", seed=1)
    assert table["difference"].abs().max() < 1e-6


@needs_r
def test_r_evaluates_the_expression_of_a_tree(rpy2):
    data = make_awkward()
    tree = fit(data, "y ~ z").tree("~ `if` + `a b` + flag", depth=3, cuts=4)
    columns = {
        "if": rpy2.FloatVector(data["if"].tolist()),
        "a b": rpy2.StrVector(data["a b"].fillna("").tolist()),
        "flag": rpy2.BoolVector(data["flag"].tolist()),
    }
    run_it = rpy2.r("""function(text, columns) {
      columns[["a b"]][columns[["a b"]] == ""] <- NA
      eval(str2lang(text), columns, baseenv())
    }""")
    assert list(run_it(tree.expression, rpy2.ListVector(columns))) == tree.predict().tolist()
    assert all(name in tree.expression for name in ("`if`", "`a b`", "flag"))


def test_the_examples_run(rpy2):
    failed, attempted = doctest.testmod(rbridge)
    assert failed == 0 < attempted
