"""Nothing enters a decision that came after it, and no argument is silently idle."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from otrinfer import Smoothing, Stage, dtr_value
from otrinfer.simulation import run_study
from tests.support import (
    assert_mentions,
    fit,
    make_two_stages,
    plain_logistic,
    refusal,
    warned_once,
)


@pytest.fixture
def data(trial):
    """Both parts of the outcome would pass as weights, clusters and propensities."""
    return trial.assign(y=trial["y"].rank() / 300, z=trial["z"].rank() / 300)


@pytest.mark.parametrize("outcome", ["y ~ x", "log(y) ~ x", "I(y - z) ~ z", "I(y / z) ~ s(z)"])
@pytest.mark.parametrize(
    "options",
    [{"weights": "y"}, {"cluster": "y"}, {"propensity": "y"}, {"treat": "a ~ y"}],
    ids=lambda options: next(iter(options)),
)
def test_the_outcome_gets_in_by_no_argument(data, outcome, options):
    assert "uses the outcome" in refusal(fit, data, outcome, **options)


@pytest.mark.parametrize("name", ["weights", "cluster", "propensity"])
def test_nor_does_the_treatment(data, name):
    assert f"{name} uses the treatment a" in refusal(fit, data, **{name: "a"})


def test_the_parts_of_a_change_cannot_get_in_one_at_a_time(data):
    result = fit(data, "I(y - z) ~ x + z")
    assert_mentions(refusal(result.compare, "y > 0.3"), "reads y", "formula_outcome reads z")
    assert "uses the outcome" in refusal(result.by, "y > 0.3")
    assert "uses the outcome" in refusal(result.compare, data["y"] > 0.3)
    assert "without a, y" in refusal(result.compare, lambda rows: rows["y"] > 0.3)
    table = result.compare({"text": "z > 0.3", "function": lambda rows: rows["z"] > 0.3})
    assert table.loc["text"].equals(table.loc["function"])


def test_a_part_that_the_fit_did_not_vouch_for(data):
    result = fit(data, "I(y - z) ~ x")
    for rule in ("z > 0.3", lambda rows: rows["z"] > 0.3):
        assert "reads z, which is part of the outcome" in warned_once(result.compare, rule)[1]
    assert "failed" in refusal(result.compare, lambda rows: rows["y"] > rows["z"])


def test_the_treatment_as_given_is_no_rule(data):
    assert "observed care" in refusal(fit(data).compare, data["a"].to_numpy())


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({}, {"eligible": "is.na(y) | y > 0"}, "uses the outcome"),
        ({"eligible": "!is.na(a2)"}, {}, "treatment a2"),
        ({}, {"eligible": "!is.na(a2) & a2 >= 0"}, "treatment a2"),
        ({"propensity": "a2"}, {}, "propensity at stage 1 uses the treatment a2"),
    ],
)
def test_with_several_stages(first, second, cause):
    stages = [Stage("~ x", "a1 ~ 1", **first), Stage("~ z", "a2 ~ 1", **second)]
    assert cause in refusal(dtr_value, "y", stages, make_two_stages())


def test_a_stage_may_be_for_those_who_were_treated_at_it():
    data = make_two_stages()
    data["a2"] = data["a2"].where(data["again"] == 1)
    stages = [Stage("~ x", "a1 ~ 1"), Stage("~ x2", "a2 ~ 1", eligible="!is.na(a2)")]
    result = dtr_value("y", stages, data, repeats=1, seed=1)
    assert result.diagnostics["n"][2] == np.sum(data["again"])
    assert "x2 enters the formulas only after" in warned_once(result.by, "x2 > 0")[1]


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"propensity": 0.5, "learner_treat": plain_logistic()}, "learner_treat is not used"),
        ({"learner_treat": plain_logistic()}, "learner_treat is not used"),
        ({"outcome": "y ~ 1", "learner": Ridge()}, "learner is not used"),
        ({"propensity": 0.5, "clip": 0.1}, "clip is not used"),
        ({"propensity": 0.5, "treat": "a ~ x"}, "~ x, are not used"),
        ({"method": Smoothing(c0=0.01, bandwidth=1)}, "c0 is not used"),
        ({"method": Smoothing(scale=1, bandwidth=1)}, "scale is not used"),
    ],
)
def test_an_argument_with_no_effect(trial, options, idle):
    assert idle in warned_once(fit, trial, **options)[1]


def test_a_setting_of_a_study_with_no_effect():
    settings = {"n": 100, "replications": 1, "repeats": 1, "seed": 1}
    assert "gains is not used" in warned_once(run_study, "A", gains=True, **settings)[1]
    both = {"methods": Smoothing(), "method": Smoothing(0.01)}
    assert "method is not used" in warned_once(run_study, "A", **both, **settings)[1]
