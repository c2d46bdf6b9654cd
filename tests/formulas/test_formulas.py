"""R's spellings, against columns worked out by hand, and the limits on a formula."""

import tracemalloc

import numpy as np
import pytest

from otrinfer import otr_value
from tests.support import assert_mentions, assert_same, fit, make_trial, refusal


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("I(k^2)", lambda d: d["k"].astype(float) ** 2),
        ("I(k**2)", lambda d: d["k"].astype(float) ** 2),
        ("I((x + 1)^2)", lambda d: (d["x"] + 1) ** 2),
        ("I(z - x^2)", lambda d: d["z"] - d["x"] ** 2),
        ("I(-x^2 + z)", lambda d: d["z"] - d["x"] ** 2),
        ("I(2^x^2)", lambda d: 2 ** (d["x"] ** 2)),
        ("I(k %% 7 + k %/% 50)", lambda d: d["k"] % 7 + d["k"] // 50),
        ("log(k)", lambda d: np.log(d["k"].astype(float))),
        ("np.log(k)", lambda d: np.log(d["k"].astype(float))),
        ("sqrt(abs(x))", lambda d: d["x"].abs() ** 0.5),
        ("scale(x)", lambda d: d["x"]),
        ("pmax(x, z, 0)", lambda d: d[["x", "z"]].max(axis=1).clip(lower=0)),
        ("ifelse(x > 0, z, 1)", lambda d: np.where(d["x"] > 0, d["z"], 1)),
        ("I(x > 0 & z < 1 | k == 3)", lambda d: (d["x"] > 0) & (d["z"] < 1) | (d["k"] == 3)),
        ("I(!x > 1)", lambda d: d["x"] <= 1),
        ("I((x > 0) == TRUE)", lambda d: d["x"] > 0),
        ("I(g %in% c('north', 'west'))", lambda d: d["g"] != "south"),
        ("x:z", lambda d: d["x"] * d["z"]),
        ("base::sqrt(stats::scale(x)^2)", lambda d: (d["x"] - d["x"].mean()).abs()),
        ("as.integer(2 * x)", lambda d: np.trunc(2 * d["x"])),
        ("I(0 < x)", lambda d: d["x"] > 0),
        ("age.yrs", lambda d: d["z"]),
        ("`dose (mg)`", lambda d: d["z"]),
    ],
)
def test_a_term_means_what_it_means_in_r(trial, term, by_hand):
    trial["k"] = np.random.default_rng(0).integers(1, 120, 200).astype(np.int8)
    trial["age.yrs"] = trial["dose (mg)"] = trial["z"]
    assert_same(fit(trial, f"y ~ {term}"), fit(trial.assign(u=by_hand(trial)), "y ~ u"))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (".", "x + z + g + code"),
        (". - z - code", "x + g"),
        ("x * g", "x + g + x:g"),
        ("(x + z + g)^2", "x + z + g + x:z + x:g + z:g"),
        ("g / x", "g * x"),
        ("0 + g + x", "g + x"),
        ("factor(code)", "g"),
        ("as.factor(code)", "C(code)"),
        ("poly(x, 3)", "x + I(x^2) + I(x^3)"),
        ("bs(x)", "poly(x, 3, raw = TRUE)"),
        ("splines::ns(x, df = 1)", "x"),
        ("z %in% g", "z:g"),
        ("(x + z) %in% g", "x:g + z:g"),
        ("(z - 1 + x)^2", "0 + x * z"),
        ("g * (z + 1)", "g * z"),
        ("ifelse(z > 0, FALSE, x > 1):x", "I(z <= 0 & x > 1):x"),
        ("survival::strata(code)", "g"),
        ("strata(code, z > 0)", "g * I(z > 0)"),
        ("mgcv::s(z)", "s(z)"),
        ("a * x", "x"),
        ("s(x, k = 10)", "s(x)"),
    ],
)
def test_two_spellings_of_one_model(one, other):
    """With rows enough for every fit to have full rank, where two codings predict alike."""
    trial = make_trial(1000)
    trial["code"] = trial["g"].map({"north": 7, "south": 2, "west": 30})
    assert_same(fit(trial, f"y ~ {one}"), fit(trial, f"y ~ {other}"))


def test_a_joint_model_shares_its_coefficients(trial):
    design = np.column_stack([np.ones(200), trial[["a", "x"]]])
    effect = np.linalg.lstsq(design, trial["y"], rcond=None)[0][1]
    np.testing.assert_allclose(fit(trial, "y ~ a + x").contrast(), effect)


def test_the_dot_leaves_out_the_columns_with_another_role(trial):
    data = trial.assign(
        w=1 + trial["z"].abs(), site=np.arange(200) % 50, p=0.5 + trial["x"] ** 2 / 20
    )
    roles = {"weights": "w", "cluster": "site"}
    dot, named = (fit(data, f"y ~ {t}", propensity="p", **roles) for t in (".", "x + z + g"))
    assert_same(dot, named)
    data = data.drop(columns="p")
    assert_same(*(fit(data, treat=f"a ~ {t}", **roles) for t in (".", "x + z + g")))


def test_a_column_does_not_hide_a_function(trial):
    renamed = trial.rename(columns={"x": "s", "g": "C"})
    assert_same(fit(renamed, "y ~ s(s) + C(C)"), fit(trial, "y ~ s(x) + g"))


@pytest.mark.parametrize("term", ["scale(x)", "poly(x, 2)", "ns(x, 3)", "bs(x, df=5)", "s(x)", "g"])
def test_new_rows_get_the_knots_and_levels_of_the_fit(trial, term):
    result = fit(trial, f"y ~ {term}")
    assert result.contrast(trial.iloc[[7]])[7] == pytest.approx(result.contrast()[7])


@pytest.mark.parametrize(
    "term",
    [
        "I(__import__('os').getpid())",
        "I(open('{path}', 'w'))",
        "np.save('{path}', x)",
        "I(x.__class__)",
        "I(x.sum())",
        "eval('1')",
        "I([c for c in x])",
        "I(lambda: 1)",
        "{{x + 1}}",
        "outside",
    ],
)
def test_a_formula_or_rule_cannot_run_code(trial, term, tmp_path):
    outside = trial["z"]  # noqa: F841
    term = term.format(path=tmp_path / "made")
    assert refusal(fit, trial, f"y ~ {term}")
    assert refusal(fit(trial).compare, f"{term} > 0")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "parts"),
    [
        ("y x", ["has no ~", "y ~ s(age)"]),
        ("~ x", ["no left-hand side"]),
        ("y ~ x +", ["found the end"]),
        ("y ~ x > 1", ["inside I()"]),
        ("y ~ I(0 < x < 1)", ["chains comparisons"]),
        ("y ~ s(x, z)", ["te(x, z)"]),
        ("y ~ s(x, bs='tp')", ["not offered"]),
        ("y ~ s(x):g", ["by=g"]),
        ("y ~ s(g)", ["g", "numbers"]),
        ("y ~ offset(x)", ["offset(x) cannot be used", "subtract"]),
        ("y ~ x + (x | g)", ["Random effects", "cluster="]),
        ("y ~ x + cluster(g)", ["cluster="]),
        ("y ~ s(g, bs='re')", ["random effect", "cluster="]),
        ("y ~ d$x", ["$", "names of the columns"]),
        ("y ~ other::log(x)", ["other::log() cannot"]),
        ("y ~ as.numeric(g)", ["g is a factor", "codes"]),
        ("y ~ I(x == '1')", ["quotes"]),
        ("y ~ I(g > 'north')", ["order", "%in%"]),
        ("y ~ I(x == c(1, 2))", ["%in%"]),
        ("y ~ ifelse(x > 0, T, F)", ["Write TRUE"]),
        ("y ~ 1:x", ["no term on one side"]),
        ("y ~ bs(x, 5, Boundary.knots = c(7, 9))", ["boundary knots", "range"]),
        ("y ~ I(g == 'West')", ["'West'", "never occurs"]),
        ("y ~ log(x, 2, 3)", ["wrong arguments"]),
    ],
)
def test_a_formula_that_cannot_be_used_is_explained(trial, formula, parts):
    assert_mentions(refusal(fit, trial, formula), *parts)


@pytest.mark.parametrize(
    ("terms", "limit"),
    [
        ("x + " * 6000 + "x", "20,000"),
        ("(" * 500 + "x" + ")" * 500, "30 deep"),
        ("I(" + "-" * 500 + "x)", "30 deep"),
        (" * ".join(f"I(x + {j})" for j in range(40)), "1,000"),
        ("(" + " + ".join(f"I(x + {j})" for j in range(60)) + ")^8", "1,000"),
        ("factor(k):factor(k + 1):factor(k + 2)", "1,000"),
        ("te(x, z, k, k = 100)", "1,000"),
        ("s(x, by = factor(k), k = 100)", "1,000"),
        ("s(x, k = 1e9)", "3 to 100"),
        ("bs(x, df = 1e9)", "to 100"),
        ("poly(x, 1e9)", "to 20"),
        ("I(x %in% 1:1e12)", "short"),
        ("factor(x)", "200 levels"),
        ("/".join(f"I(x + {j})" for j in range(900)), "8 variables"),
        ("stats::" * 2000 + "poly(x, 2)", "one function"),
    ],
    ids=range(15),
)
def test_a_limit_is_stated_before_the_memory_is_taken(terms, limit):
    data = make_trial(2000).assign(k=np.arange(2000) % 150)
    fit(data)  # The libraries load here, outside the count.
    tracemalloc.start()
    try:
        message = refusal(otr_value, f"y ~ {terms}", "a ~ 1", data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert limit in message
    assert peak < 20e6


def test_curves_by_group_are_counted_before_their_columns_are_made():
    data = make_trial(100_000).assign(k=np.arange(100_000) % 150)
    tracemalloc.start()
    try:
        assert "1,500 columns" in refusal(fit, data, "y ~ s(x, by=factor(k))")
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["in", "not", "TRUE", "a`b", "back\\slash", ".5", "1x", "a\nb"])
def test_the_recorded_formula_reads_back(trial, name):
    quoted = name.replace("\\", "\\\\").replace("`", "\\`")
    data = trial.assign(**{name: trial["z"]}).replace({"g": {"west": "it's\u00a0\\"}})
    first = fit(data, f'y ~ `{quoted}` + I(g == "it\'s\u00a0\\\\")')
    assert_same(fit(data, "y " + first.to_dict()["stages"][0]["formula_outcome"]), first)
