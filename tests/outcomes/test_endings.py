"""Censored outcomes, missing outcomes and gaps in covariates."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from otrinfer import Stage, dtr_value
from otrinfer.outcomes.survival import censoring, cox
from otrinfer.outcomes.survival.follow_up import FollowUp
from tests.support import (
    assert_mentions,
    assert_same,
    fit,
    make_followed,
    make_trial,
    quarters,
    refusal,
    warned_once,
)
from validation.endings import ENDINGS

WHOLE = [slice(None)]
SURV = "Surv(time, event) ~ x + z"


@pytest.fixture
def data():
    return make_followed()


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("design", ENDINGS[::2], ids=lambda design: design.name)
def test_a_large_sample_has_the_true_values(design):
    table = design.fit(design.sample(30_000, seed=1), repeats=1, seed=1).report(0.999)
    for name, truth in {"optimal rule": design.value, **design.report_values}.items():
        assert table.loc[name, "conf.low"] < truth < table.loc[name, "conf.high"]


@pytest.mark.parametrize(
    "outcome",
    [
        "Surv(time, event + 1)",
        "Surv(time, event == 1)",
        "survival::Surv(event = event, time = time, type = 'right')",
        "Surv(time, status == 'dead')",
    ],
)
@pytest.mark.filterwarnings("ignore:Censoring follows the covariates")
def test_every_coding_of_the_event(data, outcome):
    data["status"] = data["event"].map({0: "alive", 1: "dead"})
    assert_same(fit(data, f"{outcome} ~ x + z", horizon=20), fit(data, SURV, horizon=20))


def test_with_nobody_lost_it_is_the_time_cut_at_the_horizon(data):
    assert_same(fit(data, "Surv(time) ~ x", horizon=20), fit(data, "pmin(time, 20) ~ x"))


def test_whole_weights_are_copies_of_rows(data):
    copies, x = 1 + np.arange(600) % 3, data[["z", "x"]].to_numpy()
    event = data["event"].to_numpy() > 0
    follow_up = FollowUp("time", data["time"].to_numpy(), event, counted=event)
    f = censoring.observed_measure(follow_up, 20, "rmst")
    rows = np.arange(600).repeat(copies)

    def completed(rows, weights):
        follow_up = data["time"].to_numpy()[rows], f[rows], weights
        hazard_ratios = censoring.censoring_hazard_ratios(*follow_up, x[rows], WHOLE)
        return censoring.complete(*follow_up, hazard_ratios, WHOLE)

    weighted = completed(slice(None), 1.0 * copies).values
    copied = completed(rows, np.ones(len(rows)))
    np.testing.assert_allclose(weighted[rows], copied.values)


def test_the_cox_model_is_that_of_statsmodels(data):
    # A row without the event is at risk of it just past its own time.
    x, time = data[["x", "z"]].to_numpy(), data.eval("time + (1 - event) / 2").to_numpy()
    ours = cox.relative_hazards(
        np.c_[x, x[:, 0], np.ones(600)], time, data["event"].to_numpy() > 0, np.ones(600), WHOLE
    )
    theirs = PHReg(data["time"], x, data["event"], ties="breslow").fit().params
    np.testing.assert_allclose(np.log(ours), (x - x.mean(axis=0)) @ theirs, atol=1e-6)


def test_interpolated_hazards_are_close_to_exact_ones(monkeypatch):
    data = make_followed(4000).eval("time = time + w / 3")
    exact = fit(data, SURV, horizon=20, formula_censoring="~ z", repeats=1)
    monkeypatch.setattr(censoring, "_IN_ALL", 0)
    near = fit(data, SURV, horizon=20, formula_censoring="~ z", repeats=1)
    assert 0 < np.abs(near.scores - exact.scores).max() < exact.std_error / 20


def test_the_summary_and_the_plot_of_a_time_to_an_event(data):
    result = fit(data, SURV, horizon=20, measure="survival", formula_censoring="~ z")
    events = data.query("event == 1 and time <= 20").groupby("a").size()
    lost = data.query("event == 0 and time < 20").groupby("a").size()
    counts = (f"{n[0]} on 0, {n[1]} on 1" for n in (events, lost))
    assert_mentions(words(result), "no event by time = 20", *counts, "terms z (a Cox model)")
    assert result.effects(scale="odds ratio")["estimate"].between(0.5, 2).all()
    unmodelled, _ = warned_once(fit, data, SURV, horizon=20)
    *curves, horizon = unmodelled.plot("survival").lines
    for curve, (_, arm) in zip(curves, data.groupby("a"), strict=True):
        theirs = SurvfuncRight(arm["time"], arm["event"]).surv_prob
        np.testing.assert_allclose(curve.get_ydata()[2::2], theirs)
    assert horizon.get_xdata()[0] == 20
    assert "Surv" in refusal(fit(data).plot, "survival")
    pyplot.close("all")


@pytest.mark.parametrize(
    ("outcome", "options", "parts"),
    [
        ("Surv(time, event)", {"horizon": None}, ["needs a horizon", "horizon="]),
        ("Surv(time, event)", {"horizon": 400}, ["past an arm's follow-up", "with a = 0"]),
        ("Surv(time, event)", {"horizon": 0.5}, ["no events before", "first is at 1"]),
        ("Surv(time, 0 * event)", {}, ["there are none"]),
        ("Surv(time - 3, event)", {}, ["negative"]),
        ("Surv(day, event)", {}, ["dates"]),
        ("Surv(time, event * (1 + (x > 0)))", {}, ["competing risks"]),
        ("Surv(time, 2 * event)", {}, ["not coded", "== 2"]),
        ("Surv(0, time, event)", {}, ["start-stop"]),
        ("Surv(time, later, type = 'interval2')", {}, ["interval"]),
        ("Surv(event, time)", {}, ["swapped"]),
        ("Surv(time, event)", {"measure": "median"}, ["'rmst'"]),
        ("Surv(time, event)", {"formula_missing": "~ x"}, ["formula_censoring"]),
        ("Surv(time, event)", {"formula_censoring": "~ s(x)"}, ["ns(x, 3)"]),
        ("Surv(time, event)", {"formula_censoring": "~ event"}, ["uses the outcome"]),
        ("Surv(time, event)", {"weights": "time"}, ["uses the outcome"]),
        ("log(Surv(time, event))", {"horizon": None}, ["whole outcome"]),
    ],
)
def test_a_time_that_cannot_be_analysed(data, outcome, options, parts):
    data["day"] = pd.Timestamp("2020") + pd.to_timedelta(data["time"], unit="D")
    assert_mentions(refusal(fit, data, f"{outcome} ~ z", **{"horizon": 20, **options}), *parts)


def test_warnings_about_a_time_to_an_event(data):
    flagged = data.rename(columns={"event": "CNSR"})
    assert "CNSR == 0" in warned_once(fit, flagged, "Surv(time, CNSR) ~ x", horizon=20)[1]
    cut = (data["time"] > 10) & (data.index % 8 > 0)
    thinned = data.assign(time=data["time"].mask(cut, 10), event=data["event"].mask(cut, 0))
    assert "under 0.15" in warned_once(fit, thinned, SURV, horizon=20)[1]
    assert "horizon is not used" in warned_once(fit, data, "event ~ x", horizon=20)[1]


@pytest.mark.filterwarnings("ignore:Censoring follows the covariates")
def test_the_time_and_the_event_are_each_the_outcome(data):
    result = fit(data[["time", "event", "a", "x", "z"]], "Surv(time, event) ~ .", horizon=20)
    assert_same(result, fit(data, SURV, horizon=20))
    for column in ("time", "event"):
        assert "uses the outcome" in refusal(fit, data, f"{SURV} + {column}", horizon=20)
        assert "uses the outcome" in refusal(result.compare, f"{column} > 0")
        assert "uses the outcome" in refusal(result.by, f"{column} > 0")
    assert "without a, time, event" in refusal(result.compare, lambda rows: rows["event"])


def test_terms_that_explain_missing_outcomes_enter_no_rule(data):
    options = {"formula_missing": "~ later + x"}
    result = fit(data, "holed ~ x", **options)
    assert result.n == 600
    assert f"{data.query('a == 0')['holed'].isna().sum()} on 0" in words(result)
    assert "x > 0" in result.compare("x > 0").index
    assert "formula_missing" in refusal(result.compare, "later > 0")
    assert "formula_missing" in refusal(result.by, "later > 0")
    assert "later" in refusal(result.compare, lambda rows: rows["later"] > 0)
    assert "formula_missing" in refusal(fit, data, "holed ~ x", formula_rule="~ later", **options)
    few = data[["holed", "a", "x", "later"]]
    dotted, warning = warned_once(fit, few, "holed ~ .", formula_missing="~ later")
    assert "leaves out later" in warning
    assert_same(dotted, result)


def test_missing_outcomes_that_cannot_be_completed(data):
    empty = data.assign(holed=data["holed"].where(data["a"] == 0))
    assert_mentions(refusal(fit, empty, "holed ~ x", formula_missing="~ z"), "none of", "a = 1")
    assert "uses the outcome" in refusal(fit, data, "holed ~ x", formula_missing="~ is.na(holed)")
    data["left"] = data["holed"].isna()
    assert "near zero" in warned_once(fit, data, "holed ~ x", formula_missing="~ left")[1]
    assert "is not used" in warned_once(fit, data, formula_missing="~ later")[1]


def test_the_refusal_offers_every_choice_and_dropping_much_is_warned_of(data):
    assert "indicator" not in refusal(fit, data, "holed ~ x")
    message = refusal(fit, data.assign(x=data["x"].mask(data.index < 2)), "holed ~ x")
    assert_mentions(message, 'missing="indicator"', "formula_missing", 'missing="drop"')
    assert "holed:" in refusal(fit, data, "holed ~ x", missing="indicator")
    assert "rows were dropped" in warned_once(fit, data, "holed ~ x", missing="drop")[1]
    data["y"] = data["y"].mask((data["a"] == 1) & (data.index < 40))
    assert "unequally" in warned_once(fit, data, missing="drop")[1]


@pytest.fixture
def gappy():
    data = make_trial(1200).eval("b = x > 0")
    for column, step in (("x", 3), ("g", 4), ("b", 5)):
        data[column] = data[column].astype(object).mask(data.index % step == 0)
    return data


@pytest.mark.parametrize(
    ("terms", "by_hand"),
    [
        ("x + z", "xf + xm + z"),
        ("s(x)", "s(xf) + xm"),
        ("poly(x, 2) + g", "poly(xf, 2) + xm + gf"),
        ("x * z", "(xf + xm) * z"),
        ("a * x", "xf + xm"),
        ("x * g", "(xf + xm) * gf"),
        ("s(z, by=g)", "s(z, by=gf)"),
        ("I(g == 'west')", "I(gf == 'west') + I(gf == 'unknown')"),
        ("b", "bf"),
    ],
)
def test_gaps_get_a_mean_and_an_indicator_or_a_level(gappy, terms, by_hand):
    x = gappy["x"].astype(float)
    filled = gappy.assign(xf=x.fillna(x.mean()), xm=x.isna(), gf=gappy["g"].fillna("unknown"))
    filled["bf"] = gappy["b"].map({True: "yes", False: "no"}).fillna("unknown")
    ours, theirs = fit(gappy, f"y ~ {terms}", missing="indicator"), fit(filled, f"y ~ {by_hand}")
    assert_same(ours, theirs, 1e-8)
    for rows in ([0], [1], list(range(20))):
        np.testing.assert_allclose(
            ours.contrast(gappy.iloc[rows]), theirs.contrast()[rows], atol=1e-8
        )


def test_gaps_in_a_rule_a_later_stage_and_a_propensity(gappy):
    result = fit(gappy, "y ~ z", formula_rule="~ x", missing="indicator", folds=quarters(gappy))
    assert result.contrast()[gappy["x"].isna()].std() == pytest.approx(0)
    assert "x: 400" in words(result)
    assert "z is missing" in refusal(
        fit(gappy, "y ~ z", missing="indicator").predict, {"z": [None]}
    )
    stages = [Stage("~ z", "a ~ 1"), Stage("~ x", "a2 ~ 1")]
    assert (
        dtr_value("y", stages, gappy.assign(a2=gappy.index % 2), missing="indicator", repeats=1).n
        == 1200
    )
    assert (
        "confounding remains" in warned_once(fit, gappy, "y ~ z", "a ~ x", missing="indicator")[1]
    )
