"""Competing risks and results over time, against R's survival and the equations."""

import numpy as np
import pandas as pd
import pytest

from otrinfer import OTRError, OTRWarning, Stage, dtr_value, otr_value
from otrinfer.outcomes.survival.kaplan_meier import AalenJohansen
from otrinfer.rbridge import check_parity
from otrinfer.results.plots.choose import chart
from tests.support import assert_mentions, assert_same, quarters, warned_once

FORMULA = "Surv(time, status) ~ x + z"


def trial(n=800, seed=0):
    """Times are whole, so that they tie. Above x = 0 the treatment trades cause 1 for cause 2."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 2)), columns=["x", "z"])
    data = data.assign(a=rng.integers(2, size=n), b=rng.integers(2, size=n), w=rng.uniform(1, 2, n))
    swing = np.exp(1.5 * data["a"] * data["x"])
    times = np.ceil(rng.exponential([np.full(n, 40), 20 * swing, 30 / swing]))
    status = 2 - times[::-1].argmin(axis=0)
    return data.assign(time=times.min(axis=0), status=status, ward=np.arange(n) % 80)


DATA = trial()


def fit(data=DATA, formula=FORMULA, treat="a ~ 1", **options):
    return otr_value(
        formula, treat, data, **{"cause": 1, "horizon": 12, "repeats": 2, "seed": 1, **options}
    )


@pytest.mark.r
@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("risk", [0.43725728, 0.38287122, 0.42452629, 0.03813114, 0.4301817, 0.0383098]),
        (
            "time lost",
            [688.91437821, 675.86026994, 738.69742042, 64.76924451, 753.1992153, 63.78266902],
        ),
    ],
)
def test_the_known_values(rpy2, measure, expected):
    names = ["time", "status", "trt", "age", "bili"]
    pbc = pd.DataFrame({x: list(rpy2.r(f"as.double(survival::pbc${x}[1:312])")) for x in names})
    options = {"cause": 2, "horizon": 3000, "measure": measure, "folds": quarters(pbc)}
    result = otr_value("Surv(time, status) ~ age + log(bili)", "trt ~ 1", pbc, **options)
    means = pd.Series(result._fit.problem.y).groupby(pbc["trt"]).mean()
    values = (
        result.estimate,
        result.std_error,
        result.sharpened_estimate,
        result.sharpened_std_error,
    )
    assert [*means, *values] == pytest.approx(expected, abs=1e-6)


@pytest.mark.r
@pytest.mark.parametrize(("measure", "kind"), [("risk", "pstate"), ("time lost", "sojourn")])
def test_with_tied_times_it_is_the_pseudo_value_of_survival(rpy2, measure, kind):
    theirs = rpy2.r("""function(time, status, type) {
      curve <- eval(bquote(survival::survfit(survival::Surv(.(time), factor(.(status))) ~ 1)))
      at <- summary(curve, times = 12, rmean = 12)
      mean <- if (type == "pstate") at$pstate[2] else at$table[2, "rmean"]
      c(mean, matrix(survival::pseudo(curve, 12, type), ncol = 3)[, 2])
    }""")
    completed = fit(measure=measure)._fit.problem.y
    for rows in DATA.groupby("a").indices.values():
        columns = (rpy2.FloatVector(DATA[c].iloc[rows].tolist()) for c in ("time", "status"))
        mean, *pseudo = theirs(*columns, kind)
        np.testing.assert_allclose(completed[rows], pseudo, rtol=0, atol=1e-8)
        assert completed[rows].mean() == pytest.approx(mean, abs=1e-10)


@pytest.mark.r
def test_the_curve_and_its_errors_are_those_of_survfit(rpy2):
    theirs = rpy2.r("""function(time, status, w) {
      curve <- survival::survfit(survival::Surv(time, factor(status)) ~ 1, weights = w)
      kept <- rowSums(curve$n.event) > 0
      c(curve$pstate[kept, 2], curve$std.err[kept, 2])
    }""")(*(rpy2.FloatVector(DATA[c].tolist()) for c in ("time", "status", "w")))
    time, status, w = DATA[["time", "status", "w"]].to_numpy().T
    curve = AalenJohansen(time, status > 0, status == 1, w)
    steps = np.arange(len(curve.times))
    np.testing.assert_allclose(
        [*curve.heights, *curve.errors(steps, None)], list(theirs), atol=1e-9
    )
    low, high = curve.limits(steps[:20], None)
    np.testing.assert_allclose((high - low) / 3.92, curve.errors(steps[:20], None), rtol=0.03)


@pytest.mark.r
def test_r_agrees_with_a_model_of_censoring(rpy2):
    options = {"cause": 2, "horizon": 12, "measure": "time lost", "formula_censoring": "~ z"}
    table = check_parity(FORMULA, "a ~ 1", DATA, weights="w", seed=1, **options)
    assert table["difference"].abs().max() < 1e-6


def test_without_a_cause_the_new_measures_mirror_the_old():
    options = {"formula": "Surv(time, status > 0) ~ x + z", "cause": None}
    for new, old, whole in (("risk", "survival", 1), ("time lost", "rmst", 12)):
        mirrored = whole - fit(measure=old, **options).report()["estimate"][:3]
        assert fit(measure=new, **options).report()["estimate"][:3].tolist() == pytest.approx(
            mirrored.tolist()
        )


def test_lower_is_better_unless_the_user_says():
    assert [fit(maximize=x).to_dict()["maximize"] for x in (None, False, True)] == [
        False,
        False,
        True,
    ]


def test_every_coding_of_the_status():
    text = DATA["status"].map({0: "censored", 1: "relapse", 2: "death"})
    assert_same(fit(DATA.assign(status=text), cause="relapse"), fit())
    factor = pd.Categorical.from_codes(DATA["status"], ["well", "relapse", "death"])
    assert_same(fit(DATA.assign(status=factor), cause="relapse"), fit())
    assert_same(fit(formula="Surv(time, status, type = 'mstate') ~ x + z", cause="1"), fit())


def test_a_first_level_that_nobody_has_is_still_the_censored():
    seen = DATA.query("status > 0")
    result, warning = warned_once(fit, seen)
    assert "nobody is censored" in warning
    declared = seen.assign(status=pd.Categorical(seen["status"], [0, 1, 2]))
    assert_same(fit(declared), result)


def test_a_column_that_tells_one_cause_is_no_covariate():
    data = DATA[["time", "status", "a", "x", "z"]].assign(died=DATA["status"] == 2)
    result, _ = warned_once(fit, data, "Surv(time, status) ~ .")
    assert_same(result, fit())


def test_the_summary_shows_that_the_rule_trades_one_risk_for_the_other():
    result = fit()
    counts = pd.crosstab(DATA.query("time <= 12")["status"], DATA["a"])
    text = " ".join(str(result).split())
    for cause in (1, 2):
        assert f"status = {cause} by 12: {counts[0][cause]} on 0, {counts[1][cause]} on 1" in text
    table = result.competing_risk()
    assert table.iloc[-1]["conf.low"] > 0
    assert f"the fitted rule {table.loc['the fitted rule', 'estimate']:.4f}" in text
    np.testing.assert_allclose(table.iloc[:2], fit(cause=2).report().iloc[:2, :4])


def test_the_competing_risk_of_the_rule_has_the_rule_s_own_decisions():
    """Everybody has one cause or the other by the horizon, so the two risks add up to 1."""
    ended = DATA.query("status > 0 and time <= 12")
    ended = ended.assign(status=pd.Categorical(ended["status"], [0, 1, 2]))
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x + z", "b ~ 1")]
    options = {"cause": 1, "horizon": 12, "repeats": 2, "seed": 1}
    for result in (
        fit(ended, "Surv(time, status) ~ z"),
        dtr_value("Surv(time, status)", stages, ended, **options),
    ):
        of_the_rule = result.competing_risk().loc["the fitted rule", "estimate"]
        assert of_the_rule + result.sharpened_estimate == pytest.approx(1)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w", "cluster": "ward", "strata": "b"},
        {"treat": "a ~ z", "formula_censoring": "~ z"},
        {"data": [DATA, DATA.eval("z = z + w / 10")]},
        {"cost": 0.01},
    ],
    ids=range(4),
)
def test_it_works_with_all_that_a_fit_offers(options):
    result = fit(**options)
    new = {"x": [-0.8, 0.8], "z": [0, 0]}
    for rule in (result.rule(), result.tree(depth=1), result.rule(budget=0.4)):
        assert rule.predict(new).tolist() == [0, 1]
    effects = result.subgroup_effects("x > 0")
    assert effects["conf.high"][2] < 0 < effects["conf.low"][1]
    assert effects["events.arm"][0] == len(DATA.query("a == 1 and status == 1 and time <= 12"))
    assert result.competing_risk().iloc[-1]["estimate"] > 0.02
    assert len(result.over_time([8, 12])) == 8


def test_a_rule_for_another_cause_gets_a_warning():
    with pytest.warns(OTRWarning, match="status = 1 .* status = 2"):
        fit(trial(seed=1), cause=2).validate(fit().tree())


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        ("x = x", {"cause": 3}, "cause is 3.* Event codes: 1, 2"),
        ("x = x", {"cause": 0}, "Censoring codes: 0"),
        ("x = x", {"cause": [1, 2]}, "Name one of the event codes"),
        ("time = time + 12 * (status == 1)", {}, "no events of that cause"),
        ("x = x", {"measure": "rmst"}, '"risk" or "time lost"'),
        ("x = x", {"cause": None}, "cause="),
        ("status = status - 1", {}, "argument censored"),
        ("status = time", {}, "the limit is 20"),
        ("x = x", {"formula": "Surv(time) ~ x"}, "needs a status"),
    ],
)
def test_refusals_name_their_cause(change, options, cause):
    with pytest.raises(OTRError, match=cause):
        fit(DATA.eval(change), **options)


def test_a_status_that_leaves_the_censored_in_doubt_is_refused():
    for status in (
        DATA["status"].map({0: "well", 1: "relapse", 2: "death"}),
        pd.Categorical.from_codes(2 - DATA["status"], ["death", "relapse", "censored"]),
    ):
        with pytest.raises(OTRError, match="with the argument censored"):
            fit(DATA.assign(status=status), cause="relapse")


def test_a_third_status_gives_one_warning_that_names_cause():
    _, warning = warned_once(fit, formula="Surv(time, status == 1) ~ x", cause=None)
    assert "cause=" in warning


def test_over_time_is_the_report_at_each_horizon():
    table = fit().over_time([12, 6], level=0.9)
    assert table.columns[:2].tolist() == ["horizon", "term"]
    for horizon, rows in table.groupby("horizon"):
        report = pd.DataFrame(fit(horizon=horizon).report(0.9))
        assert rows.drop(columns="horizon").set_index("term").equals(report)
    assert "chosen anew" in repr(table)
    drawn = chart(fit(), "over time", 1, horizons=[6, 12])
    assert "chosen anew" in drawn.title
    assert list(drawn.layers[-1].y) == table.query("term == 'optimal rule'")["estimate"].tolist()


def test_over_time_refuses_and_warns_by_horizon():
    for horizons, cause in (
        ([6, 999], "999 is past"),
        ([0], "above 0"),
        (range(1, 200), "1 to 100"),
    ):
        with pytest.raises(OTRError, match=cause):
            fit().over_time(horizons)
    with pytest.raises(OTRError, match=r"Surv\(time, event\)"):
        otr_value("time ~ x", "a ~ 1", DATA, repeats=1).over_time([3])
    with pytest.warns(OTRWarning, match="At the horizon 1: .* few events"):
        fit(DATA[:240]).over_time([1, 12])


def test_the_plot_has_the_incidence_and_the_numbers_at_risk():
    pytest.importorskip("matplotlib").use("agg")
    result = fit()
    drawn = chart(result, "survival", 1)
    assert_mentions(drawn.y_label, "Cumulative incidence", "status = 1")
    line = drawn.layers[3]
    height = line.y[np.searchsorted(line.x, 12.5) - 1]
    assert height == pytest.approx(result._fit.problem.y[DATA["a"] == 1].mean())
    followed = [str(len(DATA.query(f"a == 1 and time >= {time}"))) for time in drawn.foot.x]
    assert drawn.foot.rows[1].texts == followed
    assert {"At risk", followed[0]} <= {text.get_text() for text in result.plot("survival").texts}


@pytest.mark.parametrize(
    "options", [{"treat": "a ~ z"}, {"formula_censoring": "~ z", "strata": "b"}]
)
def test_where_something_is_modelled_the_curves_are_the_report_s(options):
    line = chart(fit(**options), "survival", 1).layers[3]
    for place in (4, -1):
        report = fit(horizon=line.x[place], **options).report()
        assert line.y[place] == pytest.approx(report.loc["all on 1", "estimate"])
