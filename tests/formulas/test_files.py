"""Columns as other programs' files give them, in terms, conditions, arms and outcomes."""

import numpy as np
import pandas as pd
import pytest

from otrinfer import otr_value
from tests.support import assert_mentions, assert_same, fit, refusal, warned_once

# How pandas reads a zero from a SAS transport file.
ZERO = 16.0**-65


@pytest.fixture
def data(trial):
    return trial.assign(k=trial["g"].map({"north": 1, "south": 2, "west": 3}))


@pytest.mark.parametrize("kind", [float, "Float64", object, "category"])
def test_a_sas_zero_is_zero(data, kind):
    read = data.assign(a=data["a"].where(data["a"] == 1, ZERO).astype(kind))
    result = fit(read, treated=0)
    assert_same(result, fit(data, treated=0))
    assert set(result.predict()) == {0, 1}


def test_a_sas_zero_in_a_term(data):
    read = data.assign(u=np.where(data["k"] == 1, ZERO, data["k"]))
    assert_same(fit(read, "y ~ I(u > 0)"), fit(data, "y ~ I(k > 1)"))
    assert "log(u) is infinite" in refusal(fit, read, "y ~ log(u)")


@pytest.mark.parametrize("condition", ["{} == 0.3", "{} > 0.1", "{} %in% c(0.1, 0.3)"])
def test_single_precision_keeps_its_decimals(data, condition):
    data = data.assign(single=(data["k"] / 10).astype("float32"), double=data["k"] / 10)
    assert_same(*(fit(data, f"y ~ I({condition.format(c)})") for c in ("single", "double")))


def test_numbers_that_rounding_keeps_apart(data):
    data["dose"] = np.where((data["k"] == 3) & (data["z"] > 0), 0.1 * 3, data["k"] / 10)
    assert_same(fit(data, "y ~ factor(dose)"), fit(data, "y ~ g"))
    assert "0.30000000000000004" in warned_once(fit, data, "y ~ I(dose <= 0.3)")[1]
    assert "no row has" in warned_once(fit(data).compare, "dose == 30")[1]


def test_text_that_ends_like_a_number_is_still_text(data):
    data["version"] = data["k"].map({1: "v2", 2: "v2.0", 3: "v3"})
    assert_same(fit(data, "y ~ I(version %in% 'v2')"), fit(data, "y ~ I(k == 1)"))


def test_a_missing_value_is_in_no_set_and_equals_nothing(data):
    result = fit(data.assign(site=data["g"].mask(data["k"] == 1)))
    table = result.compare(["site %in% 'west'", "k == 3"])
    assert table.iloc[-1].equals(table.iloc[-2])
    assert "missing in site" in refusal(result.compare, "site == 'west'")


def test_ordered_levels_compare_in_their_order(data):
    levels = ["none", "some", "unseen", "much"]
    data["pain"] = pd.Categorical.from_codes(data["k"].map({1: 0, 2: 1, 3: 3}), levels, True)
    usual = fit(data, "y ~ I(k == 3)")
    for condition in ("pain > 'some'", "'unseen' <= pain"):
        result = fit(data, f"y ~ I({condition})")
        assert_same(result, usual)
        assert result.contrast({"pain": ["much"]})[0] == pytest.approx(
            usual.contrast({"k": [3]})[0]
        )
    assert "'lots'" in refusal(fit, data, "y ~ I(pain > 'lots')")


@pytest.mark.parametrize(("odd", "cause"), [(" ", "missing value"), ("West", "case or spacing")])
def test_a_stray_level_is_noticed_wherever_it_is_read(data, odd, cause):
    data["g"] = data["g"].mask(data.index < 9, odd)
    assert cause in warned_once(fit, data, "y ~ I(g == 'west')")[1]
    assert cause in warned_once(fit(data, "y ~ x").compare, "g %in% 'west'")[1]
    assert cause in refusal(fit, data.assign(y=data["g"].replace({"north": "south"})), "y ~ x")


@pytest.mark.parametrize(
    "bands", [("<40", "40 to 59", "≥60"), ("0", "1", "2+"), ("[1,2)", "[2,5)", "[5,9)")]
)
def test_bands_are_a_factor(data, bands):
    assert_same(fit(data.assign(g=np.array(bands)[data["k"] - 1])), fit(data))


def test_a_detection_limit_does_not_make_a_measurement_a_factor(data):
    lab = (50 + 10 * data["z"]).round().astype(int).astype(str).mask(data["z"] < -1, "<40")
    assert "'<40' is not a number" in refusal(fit, data.assign(x=lab))


def test_a_score_with_a_labelled_end(data):
    score = pd.Categorical(np.arange(200) % 5).rename_categories({4: "very much"})
    assert "'very much'" in warned_once(fit, data.assign(g=score))[1]


@pytest.mark.parametrize(
    ("column", "parts"),
    [
        (lambda d: (d["g"] + "é").str.encode("latin-1"), ["bytes", "decode"]),
        (lambda d: (d["g"] + "é").str.encode("latin-1").astype("category"), ["bytes", "decode"]),
        (lambda d: pd.to_timedelta(d["k"], unit="h"), ["durations", "total_seconds"]),
    ],
)
def test_a_column_that_needs_converting(data, column, parts):
    assert_mentions(refusal(fit, data.assign(g=column(data))), *parts)


def test_a_refusal_after_dropping_says_what_was_dropped(data):
    message = refusal(fit, data.assign(x=data["x"].where(data["a"] == 0)), missing="drop")
    assert_mentions(message, f"x: {data['a'].sum()}", "missing values", "too few rows")


def test_formulas_in_the_wrong_order(data):
    assert_mentions(refusal(otr_value, "a ~ 1", "y ~ x", data), "measurement", "comes first")
