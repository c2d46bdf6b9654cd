"""Which statuses mean censored, which direction is better, and outcomes given as costs."""

import numpy as np
import pandas as pd
import pytest

from tests.support import assert_mentions, assert_same, fit, make_trial, refusal, warned_once


@pytest.fixture(scope="module")
def data():
    """The status is 0 for the censored, 1 for a relapse and 2 for a death."""
    times = np.random.default_rng(1).exponential([[8], [4], [5]], (3, 600))
    return make_trial(600).assign(time=times.min(axis=0), status=times.argmin(axis=0))


def timed(data, status=None, formula="Surv(time, status) ~ x", **options):
    return fit(
        data if status is None else data.assign(status=status), formula, horizon=2, **options
    )


@pytest.mark.parametrize(
    "codes", [[2, 1, 3], [-1, 5, 0], ["A", "B", "C"], ["gone", "relapse", "death"]]
)
def test_any_coding_gives_the_same_risks_once_the_censored_are_named(data, codes):
    status = np.array(codes)[data["status"]]
    assert_same(timed(data, status, cause=codes[1], censored=codes[0]), timed(data, cause=1))
    any_event = timed(data, formula="Surv(time, status > 0) ~ x")
    assert_same(timed(data, status, censored=[codes[0]]), any_event)


def test_several_codes_can_mean_censored(data):
    status = data["status"].mask((data["status"] == 0) & (data.index % 2 == 0), 9)
    assert_same(timed(data, status, cause=1, censored=[0, 9]), timed(data, cause=1))


def test_codes_without_a_zero_are_warned_of(data):
    _, warning = warned_once(timed, data, data["status"] + 1, cause=2)
    assert_mentions(warning, "no 0", "argument censored", "censored=[]")


def test_a_first_level_that_is_an_event_is_warned_of_and_the_advice_works(data):
    events = data.query("status > 0")
    status = pd.Categorical(events["status"].map({1: "relapse", 2: "death"}))
    assert "censored=[]" in warned_once(timed, events, status, cause="relapse")[1]
    result = timed(events, status, "Surv(time, status) ~ 1", cause="relapse", censored=[])
    risks = events.eval("status == 1 and time <= 2").groupby(events["a"]).mean()
    np.testing.assert_allclose(result.report()["estimate"][:2], risks, atol=0.002)


@pytest.mark.parametrize("as_factor", [False, True])
def test_lost_to_follow_up_is_censored_and_withdrawal_is_left_to_the_user(data, as_factor):
    def labelled(second):
        status = data["status"].map({0: "alive", 1: "relapse", 2: "death"})
        status = status.mask((data["status"] == 0) & (data.index % 2 == 0), second)
        return status.astype("category") if as_factor else status

    expected = timed(data, cause=1)
    result, warning = warned_once(timed, data, labelled("lost"), cause="relapse")
    assert_same(result, expected)
    assert "censored=['alive', 'lost']" in warning
    _, warning = warned_once(timed, data, labelled("withdrew"), cause="relapse")
    assert "competing events: 'death', 'withdrew'" in warning


def test_a_wrong_use_of_censored_is_refused_or_warned_of(data):
    assert_mentions(refusal(timed, data, cause=1, censored=7), "7", "0, 1, 2")
    assert "no row" in refusal(timed, data, cause=1, censored=[0, 1])
    assert "needs a status" in refusal(timed, data, formula="Surv(time) ~ x", censored=0)
    assert "censored is not used" in warned_once(fit, data, censored=0)[1]


def test_a_blank_status_is_to_be_coded_and_not_dropped(data):
    blank = data["status"].where(data["status"] > 0)
    assert "must not be dropped" in refusal(timed, data, blank, cause=1)
    assert (
        "must not be dropped"
        in warned_once(timed, data, blank, cause=1, censored=[], missing="drop")[1]
    )


def test_the_advice_for_an_offset_that_is_already_a_log_works(data):
    data = data.assign(log_time=np.log(data["time"] + 1), years=data["time"] + 1)
    advised = "offset(log(exp(log_time)))"
    assert advised in refusal(fit, data, "status ~ x + offset(log_time)")
    assert_same(fit(data, f"status ~ x + {advised}"), fit(data, "status ~ x + offset(log(years))"))


@pytest.mark.parametrize(
    ("name", "outcome"),
    [("death", "death"), ("MajorBleed", "I(MajorBleed == 1)"), ("n_falls", "log1p(n_falls)")],
)
def test_a_harm_that_is_maximised_by_default_is_warned_of(data, name, outcome):
    data = data.assign(**{name: 1 * (data["status"] == 2)})
    assert "maximize=False" in warned_once(fit, data, f"{outcome} ~ x")[1]
    for maximize in (True, False):
        assert not fit(data, f"{outcome} ~ x", maximize=maximize).warnings


@pytest.mark.parametrize(
    "outcome", ["time_to_death", "pain_relief", "relapse_free", "I(1 - death)", "I(death == 0)"]
)
def test_a_good_outcome_that_mentions_a_harm_is_not(data, outcome):
    flag = 1 * (data["status"] == 2)
    data = data.assign(time_to_death=flag, pain_relief=flag, relapse_free=flag, death=flag)
    assert not fit(data, f"{outcome} ~ x").warnings


def test_a_recovery_that_is_delayed_by_default_is_warned_of(data):
    data = data.assign(healed=data["status"] > 0)
    assert "maximize=False" in warned_once(timed, data, formula="Surv(time, healed) ~ x")[1]


@pytest.mark.parametrize(("column", "size"), [("bleed", 3), ("b", 1)])
def test_an_outcome_given_as_a_cost_is_warned_of_and_the_advice_shows_no_gain(column, size):
    rng = np.random.default_rng(1)
    data = make_trial(2000).assign(**{column: size * (rng.random(2000) < 0.3)})
    data["y"] = 0.5 * data["a"] + rng.normal(size=2000)
    _, warning = warned_once(fit, data, "y ~ x", cost=column)
    advised = f"I(y - 2 * {column})"
    assert advised in warning
    assert fit(data, f"{advised} ~ x").gain().conf_int()[0] == 0
    assert not fit(data, f"y ~ x + {column}", cost=column).warnings


def test_a_stray_mark_does_not_silently_turn_the_censored_into_events(data):
    status = (
        data["status"].map({0: "alive", 1: "relapse", 2: "death"}).mask(data.index == 0, "alive.")
    )
    assert "'alive', 'alive.'" in warned_once(timed, data, status, censored="alive")[1]
