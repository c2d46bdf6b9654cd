"""Few events, and many terms for the rows."""

import numpy as np
import pytest

from tests.support import assert_mentions, fit, make_trial, warned_once


def with_events(counts, n=400):
    data = make_trial(n)
    return data.assign(y=(data.groupby("a").cumcount() < data["a"].map(counts)).astype(int))


@pytest.mark.parametrize(
    ("recode", "rest"),
    [
        (lambda d: d["y"], "0"),
        (lambda d: 1 - d["y"], "1"),
        (lambda d: d["y"].map({0: "alive", 1: "dead"}), "'alive'"),
        (lambda d: d["y"] * np.exp(d["z"]), "0"),
    ],
)
@pytest.mark.parametrize("few", [0, 1, 9])
def test_few_events_are_counted(recode, rest, few):
    data = with_events({0: 30, 1: few})
    warning = warned_once(fit, data.assign(y=recode(data)), "y ~ 1", maximize=False)[1]
    assert_mentions(warning, "few events", f"{few} of {data['a'].sum()} rows with a = 1", rest)


def test_a_single_event_is_not_called_an_outlier():
    assert "9999" not in warned_once(fit, with_events({0: 1, 1: 0}), "y ~ x")[1]


def test_ten_events_an_arm_pass_until_they_are_split_into_subgroups():
    result = fit(with_events({0: 10, 1: 10}), "y ~ 1")
    assert "rows with g = 'north'" in warned_once(result.by, "g")[1]


@pytest.mark.parametrize(("n", "terms"), [(120, 20), (200, 12), (1000, 40)])
def test_many_terms_are_counted(n, terms):
    rng = np.random.default_rng(n)
    data = make_trial(n).eval("y = a + z")[["y", "a"]]
    data[[f"u{j}" for j in range(terms)]] = rng.normal(size=(n, terms))
    rows = data["a"].value_counts().min()
    assert f"{terms + 1} coefficients for {rows} rows" in warned_once(fit, data, "y ~ .")[1]
