"""Several stages."""

import numpy as np
import pandas as pd
import pytest

from otrinfer import Online, PlugIn, SampleSplit, Smoothing, Stage, Subagging, dtr_value
from tests.support import (
    assert_mentions,
    assert_same,
    fit,
    least_squares,
    make_two_stages,
    quarters,
    refusal,
)

FIRST, SECOND = Stage("~ x", "a1 ~ 1"), Stage("~ x2 + z", "a2 ~ 1")
SOME = Stage("~ x2 + z", "a2 ~ 1", eligible="again == 1")
METHODS = [Smoothing(), Smoothing(tie="variance"), Subagging(), SampleSplit(), PlugIn(), Online()]


@pytest.fixture
def data():
    return make_two_stages()


def analyse(data, *stages, **options):
    return dtr_value("y", stages, data, seed=1, **options)


@pytest.mark.parametrize("method", METHODS)
def test_one_stage_is_otr_value(trial, method):
    staged = analyse(trial, Stage("~ s(x)", "a ~ z"), method=method)
    assert (
        staged.to_dict() == fit(trial, "y ~ s(x)", "a ~ z", method=method, repeats=None).to_dict()
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_value(method):
    """The value is E[x2 at the better first treatment] + E max(z, 0)."""
    stages = Stage("~ s(x) + z + g", "a1 ~ 1"), SECOND
    result = analyse(make_two_stages(3000), *stages, method=method)
    truth = 0.4 / 3 + 0.5 + 1 / np.sqrt(2 * np.pi)
    assert result.estimate == pytest.approx(truth, abs=3 * result.std_error)
    assert result.std_error < 0.07


def test_an_earlier_stage_regresses_the_best_later_mean(data):
    result, again = analyse(data, FIRST, SOME, repeats=1), data["again"] == 1
    later = [least_squares(data[["x2", "z"]], data["y"], again & (data["a2"] == a)) for a in (0, 1)]
    target = np.where(again, np.maximum(*later), data["y"])
    mu0, mu1 = (least_squares(data["x"], target, data["a1"] == a) for a in (0, 1))
    np.testing.assert_allclose(result.contrast(stage=1), mu1 - mu0)
    np.testing.assert_allclose(
        result.contrast(stage=2), np.where(again, later[1] - later[0], np.nan)
    )


def test_ineligible_rows_stay_and_need_no_later_values(data):
    blank = data.copy()
    blank.loc[data["again"] == 0, ["a2", "x2", "z"]] = np.nan
    result = analyse(blank, FIRST, SOME)
    assert_same(result, analyse(data, FIRST, SOME))
    assert result.diagnostics["n"].tolist() == [400, data["again"].sum()]
    assert result.scores.notna().all()
    assert result.predict(blank, stage=2).isna().equals(data["again"] == 0)
    assert_mentions(str(result), "Stage 1", "Stage 2", "again == 1")


def test_a_known_propensity_serves_its_own_stage(data):
    known = Stage("~ x2 + z", "a2 ~ 1", propensity=0.5)
    assert list(analyse(data, FIRST, known).models) == [
        "stage1.mu0", "stage1.mu1", "stage1.propensity", "stage2.mu0", "stage2.mu1",
    ]  # fmt: skip


def test_minimising_is_maximising_the_negative(data):
    low = analyse(data, FIRST, SOME, maximize=False, folds=quarters(data))
    high = analyse(data.assign(y=-data["y"]), FIRST, SOME, folds=quarters(data))
    pd.testing.assert_series_equal(low.scores, -high.scores)


def test_fixed_regimes_and_subgroups_have_their_true_values():
    data = make_two_stages(20_000)
    result = analyse(data, Stage("~ s(x) + z + g", "a1 ~ 1"), SECOND, repeats=1)
    table, half = result.compare({"mine": ["x > 0", "z > 1"]}), 1 / np.sqrt(2 * np.pi)
    truths = {"treat all": 0, "treat none": 0, "mine": 0.5 + half * np.exp(-0.5)}
    for name, truth in truths.items():
        row = table.loc[name]
        assert row["estimate"] == pytest.approx(0.4 / 3 + truth, abs=3 * row["std.error"])
    west = result.by("g").loc["west"]
    assert west["estimate"] == pytest.approx(0.9 + half, abs=3 * west["std.error"])


@pytest.mark.parametrize(
    ("stages", "parts"),
    [
        ([Stage("~ x + a2", "a1 ~ 1"), SECOND], ["stage 1", "treatment a2"]),
        ([Stage("~ x", "a1 ~ a2"), SECOND], ["formula_treat at stage 1", "a2"]),
        ([FIRST, Stage("~ y", "a2 ~ 1")], ["stage 2", "the outcome"]),
        ([FIRST, Stage("~ z", "a2 ~ 1", eligible="y > 0")], ["eligible", "the outcome"]),
        ([FIRST, Stage("~ z", "a2 ~ 1", eligible="z > 2.2")], ["too few", "stage 2", "0: ", "1: "]),
        ([FIRST, Stage("~ z", "a2 ~ 1", eligible="z > 99")], ["No row is eligible"]),
        ([FIRST, Stage("~ z", "a2 ~ 1", eligible="z")], ["true or false"]),
        ([FIRST, Stage("~ .", "a2 ~ 1")], ["'.'", "Name the columns"]),
        ([FIRST, FIRST], ["a1", "its own column"]),
        ([], ["list of Stage"]),
    ],
)
def test_refusals(data, stages, parts):
    assert_mentions(refusal(analyse, data, *stages), *parts)


def test_an_eligible_row_must_have_a_treatment(data):
    data.loc[data.query("again == 1").index[:2], "a2"] = np.nan
    assert_mentions(refusal(analyse, data, FIRST, SOME), "2 rows are eligible at stage 2", "a2")


def test_stages_are_counted_from_one(data):
    result = analyse(data, FIRST, SECOND, repeats=1)
    assert "from 1 to 2" in refusal(result.predict, stage=0)
    assert "2 stages" in refusal(result.compare, "x > 0")
    assert "a2" in refusal(result.compare, ["a2", "z > 0"])
