"""How an event is read, which remedy is offered, and the model of being censored."""

import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from otrinfer import OTRError, OTRWarning
from otrinfer.outcomes.survival import cox
from otrinfer.outcomes.survival.kaplan_meier import KaplanMeier
from otrinfer.rbridge import check_parity
from tests.support import assert_mentions, assert_same, fit, make_followed, refusal, warned_once

DATA = make_followed().rename(columns={"time": "days"})
EVENT, ODD = DATA["event"], DATA.index.to_numpy() % 2


def timed(outcome="Surv(days, event)", data=DATA, terms="x", **options):
    return fit(data, f"{outcome} ~ {terms}", **{"horizon": 20, **options})


def complaint(name, values):
    """The suite turns warnings into errors."""
    with pytest.raises((OTRError, OTRWarning)) as caught:
        timed(f"Surv(days, {name})", DATA.assign(**{name: values}))
    return str(caught.value)


def words(event, no_event):
    return EVENT.map({1: event, 0: no_event})


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("censor", 1 - EVENT),
        ("OS_CNSR", 2 - EVENT),
        ("isCensored", EVENT == 0),
        ("CNSR", (1 - EVENT) * (1 + ODD)),
        ("censored", words("no", "yes")),
        ("died", words("Y", "N")),
        ("status", words("Event", "No event")),
        ("status", words("Dead", "Living")),
        ("status", pd.Categorical(words("Dead", "Alive"), ["Dead", "Alive"])),
        ("status", words("relapse", "censored").mask(EVENT * ODD == 1, "death")),
        ("status", words("death", "lost").mask(EVENT + ODD == 0, "alive")),
        ("status", EVENT * (1 + ODD)),
    ],
)
def test_the_remedy_runs_and_counts_the_events(name, values):
    (offer,) = re.findall(r"Surv\(.*?\)", complaint(name, values))
    assert_same(timed(offer, DATA.assign(**{name: values})), timed())


@pytest.mark.parametrize(
    ("name", "values"),
    [("alive", words("no", "yes")), ("state", words("A", "B")), ("code", 1 + EVENT * (1 + ODD))],
)
def test_where_the_event_is_in_doubt_none_is_proposed(name, values):
    message = complaint(name, values)
    assert "with the argument censored" in message
    assert "Surv(" not in message


@pytest.mark.parametrize("name", ["cens", "uncensored", "not_censored"])
def test_names_that_do_not_mark_the_censored(name):
    assert_same(timed(f"Surv(days, {name})", DATA.assign(**{name: EVENT})), timed())


@pytest.mark.parametrize("event", ["status == 1", "status %in% c(1)", "status == 1 & days > 0"])
def test_a_third_status_may_be_a_competing_risk(event):
    data = DATA.assign(status=EVENT * (1 + ODD))
    _, warning = warned_once(timed, f"Surv(days, {event})", data)
    assert_mentions(warning, "status of 0, 2", "competing")
    timed("Surv(days, status != 0)", data)


@pytest.mark.parametrize("horizon", [2.0, 0.3 * 7])
def test_times_that_differ_by_rounding_are_tied(horizon):
    one_way = DATA.eval("days = days / 10")
    both_ways = DATA.assign(days=np.where(EVENT, DATA["days"] * 0.1, DATA["days"] / 10))
    assert (one_way["days"] != both_ways["days"]).any()
    options = {"horizon": horizon, "measure": "survival"}
    assert_same(timed(data=both_ways, **options), timed(data=one_way, **options))


def test_a_time_at_the_horizon_but_for_rounding_is_at_it():
    data = DATA.assign(days=DATA["days"] * 0.1)
    assert 12 * 0.1 > 1.2
    assert_same(
        timed(data=data, horizon=1.2, measure="survival"), timed(horizon=12, measure="survival")
    )


@pytest.mark.parametrize("echo", ["days / 30", "2 - event", "event * (1 + (z > 0))"])
def test_a_column_that_repeats_the_outcome_is_no_covariate(echo):
    data = DATA[["days", "event", "a", "x", "z"]].eval(f"copy = {echo}")
    assert "copy, which repeats a part" in refusal(timed, data=data, terms="x + copy")
    assert "repeats a part" in refusal(timed(data=data).by, "copy > 1")
    result, note = warned_once(timed, data=data, terms=".", formula_censoring="~ z")
    assert "'.' leaves out" in note
    assert_same(result, timed(terms="x + z", formula_censoring="~ z"))


def test_each_stratum_has_its_own_curve():
    result = timed(terms="1", formula_censoring="~ strata(g)", measure="survival")
    completed = DATA.assign(value=result._fit.sample.outcome.values)
    for _, rows in completed.groupby(["a", "g"]):
        curve = SurvfuncRight(rows["days"], rows["event"])
        assert rows["value"].mean() == pytest.approx(curve.surv_prob[curve.surv_times <= 20][-1])


def test_strata_share_their_coefficients():
    x, time = DATA[["x", "z"]].to_numpy(), DATA["days"].to_numpy() + (1 - EVENT.to_numpy()) / 2
    strata = list(DATA.groupby("g").indices.values())
    ours = cox.relative_hazards(x, time, EVENT.to_numpy() > 0, np.ones(600), strata)
    theirs = PHReg(DATA["days"], x, EVENT, strata=DATA["g"], ties="breslow").fit().params
    centred = x - DATA.groupby("g")[["x", "z"]].transform("mean").to_numpy()
    np.testing.assert_allclose(np.log(ours), centred @ theirs, atol=1e-6)


def closed_early():
    cut = (DATA["g"] == "west") & (DATA["days"] > 15)
    return DATA.assign(days=DATA["days"].mask(cut, 15), event=EVENT.mask(cut, 0))


def test_a_stratum_that_ends_early_borrows_from_its_arm():
    result, warning = warned_once(timed, data=closed_early(), formula_censoring="~ strata(g)")
    assert "fewer strata" in warning
    assert result.estimate == pytest.approx(timed().estimate, abs=result.std_error / 2)


@pytest.mark.r
@pytest.mark.filterwarnings("ignore:The chance of staying")
@pytest.mark.parametrize("data", [DATA, closed_early()])
def test_strata_are_those_of_r(rpy2, data):
    options = {"horizon": 20, "formula_censoring": "~ z + strata(g)", "weights": "w", "seed": 1}
    table = check_parity("Surv(days, event) ~ x", "a ~ 1", data, **options)
    assert table["difference"].abs().max() < 1e-6


def test_the_band_of_a_curve_is_greenwoods_and_counts_a_cluster_once():
    time, event = DATA["days"].to_numpy(), EVENT.to_numpy() > 0
    theirs, steps = SurvfuncRight(time, event), np.arange(40)
    errors = KaplanMeier(time, event, np.ones(600)).log_errors(steps, None)
    np.testing.assert_allclose(errors, (theirs.surv_prob_se / theirs.surv_prob)[steps])
    doubled = KaplanMeier(time.repeat(2), event.repeat(2), np.ones(1200))
    np.testing.assert_allclose(doubled.log_errors(steps, np.arange(1200) // 2), errors)


def test_the_legend_keeps_a_name_that_starts_with_an_underscore():
    data = DATA.rename(columns={"a": "_arm"})
    ax = fit(data, "Surv(days, event) ~ x", "`_arm` ~ 1", horizon=20).plot("survival")
    assert {"_arm = 0", "_arm = 1"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert ax.get_yticks().max() <= 1
