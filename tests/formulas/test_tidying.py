"""Frames as files give them, and new rows as people type them."""

import io
import unicodedata

import numpy as np
import pandas as pd
import pytest

from otrinfer import OTRWarning
from tests.support import assert_mentions, assert_same, fit, make_trial, refusal, warned_once

CLEAN = make_trial().assign(
    a=lambda d: d["a"].map({0: "control", 1: "médicament"}),
    g=lambda d: d["g"].replace({"west": "Zürich"}),
)
TEXT = CLEAN.to_csv(index=False)


def in_some_rows(column, change):
    return CLEAN[column].where(CLEAN.index % 3 > 0, CLEAN[column].map(change))


def decomposed(text):
    return unicodedata.normalize("NFD", text)


@pytest.mark.parametrize("column", ["a", "g"])
@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize(
    ("change", "cause"),
    [(" {}".format, "spaces"), ("{}\u00a0".format, "spaces"), (decomposed, "Unicode form")],
)
def test_a_label_in_two_spellings_is_one(column, declared, change, cause):
    values = in_some_rows(column, change)
    data = CLEAN.assign(**{column: values.astype("category") if declared else values})
    result, note = warned_once(fit, data, treated="médicament")
    assert_mentions(note, f"{column} has labels", cause)
    assert_same(result, fit(CLEAN))
    assert result.arms == ["control", "médicament"]


def test_utf8_bytes_are_text():
    result, note = warned_once(fit, CLEAN.assign(g=CLEAN["g"].str.encode("utf-8")))
    assert "UTF-8 bytes" in note
    assert_same(result, fit(CLEAN))


@pytest.mark.parametrize("written", ["x", "`x `"])
def test_a_padded_name_answers_to_either_spelling(written):
    data = CLEAN.rename(columns={"x": "x "})
    result, note = warned_once(fit, data, f"y ~ {written} + g")
    assert "'x '" in note
    assert_same(result, fit(CLEAN))
    table = result.compare({"text": "x > 0", "function": lambda rows: rows["x "] > 0})
    assert table.loc["text"].equals(table.loc["function"])


def test_a_padded_outcome_is_still_hidden_from_a_function():
    result, _ = warned_once(fit, CLEAN.rename(columns={"y": " y"}))
    assert "KeyError" in refusal(result.compare, lambda rows: rows[" y"] > 0)


def test_an_unused_column_gets_no_note():
    assert fit(CLEAN.assign(**{"remark ": " none"})).warnings == []


def test_names_that_would_be_one_are_refused():
    assert "several columns named x ('x', 'x ')" in refusal(fit, CLEAN.assign(**{"x ": 1}))


@pytest.mark.parametrize("blank", [np.nan, ""])
def test_empty_rows_are_nobody(blank):
    data = CLEAN.reindex([-1, *range(100), -2, *range(100, 200)]).fillna({"a": blank, "g": blank})
    result, note = warned_once(fit, data)
    assert "2 rows of data are wholly empty" in note
    assert_same(result, fit(CLEAN))
    assert (result.n, result.to_dict()["n_dropped"]) == (200, 0)
    for rule in (result, result.tree("~ x")):
        arms, _ = warned_once(rule.predict, data)
        assert arms.dropna().tolist() == rule.predict().tolist()


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (TEXT.replace(",", ";"), ["wrong separator", 'sep=";"']),
        (TEXT.replace(",", "\t"), ["wrong separator", r'sep="\t"']),
        (TEXT.replace(",", " "), ["wrong separator", r'sep=r"\s+"']),
        (f"The trial\n{TEXT}", ["title above", "skiprows=1"]),
        (f"The trial,,,,\n,,,,\n{TEXT}", ["title above", "skiprows=2"]),
        (TEXT.replace("y,a", "Y,a", 1), ["'Y', differs only in case"]),
    ],
    ids=range(6),
)
def test_a_misread_file_is_refused_with_its_cause(text, parts):
    assert_mentions(refusal(fit, pd.read_csv(io.StringIO(text))), *parts)


def test_a_label_that_is_a_columns_name_is_no_header():
    assert "title" not in refusal(fit, CLEAN, "y ~ north")


@pytest.fixture(scope="module")
def coded():
    data = make_trial(400).assign(sex=np.arange(400) % 2, grade=np.arange(400) % 3)
    return data.eval("y = z + a * (2 * sex - 1) + x / 9")


@pytest.mark.parametrize("codes", [[1, 2], [-1, 1]])
def test_a_changed_coding_is_noticed(coded, codes):
    result = fit(coded, "y ~ z + sex")
    for rule in (result, result.tree("~ sex")):
        assert rule.predict({"sex": [0, 1], "z": [0, 0]}).tolist() == [0, 1]
        _, warning = warned_once(rule.predict, {"sex": codes, "z": [0, 0]})
        assert "sex took only the values 0, 1" in warning


def test_among_more_codes_only_one_outside_is_noticed(coded):
    result = fit(coded, "y ~ z + grade")
    assert len(result.predict({"grade": [0.5, 2], "z": [0, 0]})) == 2
    with pytest.warns(OTRWarning, match="is 3 in newdata"):
        result.contrast({"grade": [1, 2, 3], "z": [0, 0, 0]})


def test_one_person_is_a_dict_or_a_series():
    result = fit(CLEAN)
    for rule in (result, result.tree()):
        expected = rule.predict().iloc[[7]]
        pd.testing.assert_series_equal(rule.predict(CLEAN.iloc[7]), expected)
        assert rule.predict(CLEAN.iloc[7].to_dict()).tolist() == expected.tolist()
        assert "one column" in refusal(rule.predict, CLEAN["x"])
