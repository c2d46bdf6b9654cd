"""Estimators from scikit-learn and pygam as learners."""

import pickle

import numpy as np
import pygam
import pytest
from sklearn.ensemble import (
    RandomForestRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.linear_model import Lasso, LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeRegressor

from otrinfer import Online
from tests.support import assert_same, fit, make_trial, plain_logistic, refusal, warned_once

LOGISTIC = plain_logistic()


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("outcome", ["y ~ x + z", "y ~ a * x + z", "event ~ x"])
def test_linear_estimators_equal_the_plain_terms(outcome, weights):
    data = make_trial(400).eval("event = z > 0").eval("w = 1 + abs(z)")
    last = LOGISTIC if outcome.startswith("event") else LinearRegression()
    learners = {"learner": make_pipeline(StandardScaler(), last), "learner_treat": LOGISTIC}
    theirs = fit(data, outcome, "a ~ x", weights=weights, repeats=1, **learners)
    assert_same(theirs, fit(data, outcome, "a ~ x", weights=weights, repeats=1), 1e-6)
    assert theirs.contrast(se=True)["std_error"].isna().all()


def test_an_estimator_is_copied_and_seeded(trial):
    forest = RandomForestRegressor(3)
    before = pickle.dumps(forest)
    first, second = (fit(trial, learner=forest, repeats=1) for _ in range(2))
    assert first.estimate == second.estimate
    assert pickle.dumps(forest) == before
    assert len(first.models["mu1"].estimators_) == 3


def test_a_pygam_model_keeps_its_terms_and_forgets_an_earlier_fit(trial, capfd):
    def learner():
        return pygam.LinearGAM(pygam.s(0, n_splines=6))

    used = learner().fit(trial[["z"]] * 50, trial["y"])
    options = {"learner_treat": pygam.LogisticGAM(pygam.l(0)), "repeats": 1}
    fresh, refitted = (
        fit(trial, "y ~ x", "a ~ z", learner=m, **options) for m in (learner(), used)
    )
    assert_same(fresh, refitted)
    assert np.corrcoef(fresh.contrast(), trial["x"])[0, 1] > 0.95
    assert fresh.diagnostics["n_clipped"][1] == 0
    assert capfd.readouterr() == ("", "")


def test_the_warnings_of_an_estimator_come_once(trial):
    slow = Lasso(1e-9, max_iter=1, tol=1e-14)
    assert "ConvergenceWarning" in warned_once(fit, trial, learner=slow)[1]


def test_online_is_not_fooled_by_a_learner_that_fits_its_own_rows():
    data = make_trial(1000).eval("y = z")
    result = fit(data, "y ~ x", learner=DecisionTreeRegressor(), method=Online(), repeats=1)
    assert result.std_error == pytest.approx(result.scores.sem(), rel=0.1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"learner": LOGISTIC}, "is a classifier"),
        ({"learner_treat": LinearSVC()}, "no probabilities"),
        ({"learner": KNeighborsRegressor(), "weights": "w"}, "does not take sample weights"),
        ({"learner": KNeighborsRegressor(60)}, "one arm of a quarter"),
    ],
)
def test_an_estimator_that_does_not_suit(trial, options, cause):
    assert cause in refusal(fit, trial.eval("w = 1 + abs(z)"), treat="a ~ x", **options)


@pytest.mark.parametrize("kind", [StackingRegressor, VotingRegressor])
@pytest.mark.parametrize("weights", [None, "w"])
def test_an_ensemble_of_linear_models_is_near_one(kind, weights):
    data = make_trial(400).assign(w=lambda d: np.exp(d["z"] / 2))
    learner = kind([("one", LinearRegression()), ("two", LinearRegression())])
    ours, plain = (fit(data, learner=each, weights=weights, repeats=1) for each in (learner, None))
    tolerance = 1e-9 if kind is VotingRegressor else plain.std_error / 4
    assert ours.estimate == pytest.approx(plain.estimate, abs=tolerance)


def test_a_stack_of_classifiers_gives_chances():
    data = make_trial(400).assign(y=lambda d: 1 * (d["y"] > 0))
    ours = fit(data, "y ~ x", learner=StackingClassifier([("one", plain_logistic())]), repeats=1)
    assert ours.contrast().nunique() == 400
    assert ours.estimate == pytest.approx(fit(data, "y ~ x").estimate, abs=ours.std_error)
