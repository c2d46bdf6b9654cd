"""What must not change a result, and what must change it in one known way."""

import json
import pickle
import random

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from otrinfer import Smoothing, Stage, dtr_value
from otrinfer.inference.recursion import fit_stages
from otrinfer.learners.base import Training
from tests.support import (
    assert_same,
    figures,
    fit,
    make_trial,
    make_two_stages,
    quarters,
    run_python,
)

FORMULAS = "y ~ s(x) + z + g", "a ~ s(z)"


@pytest.fixture(params=[(0, "propensity"), (1, "variance"), (2, 0.5)])
def case(request):
    """A data set, and a way to analyse any version of it on the same folds."""
    seed, tie = request.param
    data = make_trial(400, seed)
    options = {"method": Smoothing(tie=tie), "folds": quarters(data)}
    return data, lambda version, **more: fit(version, *FORMULAS, **options, **more)


@pytest.mark.parametrize(("factor", "shift"), [(1000, 0), (1e-6, 0), (1, 1e9), (3, -7)])
def test_the_result_follows_the_units_of_the_outcome(case, factor, shift):
    data, analyse = case
    moved = figures(analyse(data.assign(y=factor * data["y"] + shift)))
    back = (moved - shift * np.array([1, 0, 1, 1])) / factor
    np.testing.assert_allclose(back, figures(analyse(data)), atol=1e-6)


@pytest.mark.parametrize("column", ["x", "z"])
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1, 1e6), (-1e8, 0)])
def test_the_units_of_a_covariate_do_not_matter(case, column, factor, shift):
    data, analyse = case
    assert_same(
        analyse(data.assign(**{column: factor * data[column] + shift})), analyse(data), 1e-7
    )


def test_the_names_of_levels_do_not_matter(case):
    data, analyse = case
    assert_same(analyse(data.replace({"g": {"north": "zz", "west": "aa"}})), analyse(data))


def test_it_does_not_matter_which_arm_is_treated(case):
    data, analyse = case
    swapped, usual = analyse(data, treated=0), analyse(data)
    assert_same(swapped, usual)
    np.testing.assert_allclose(swapped.contrast(), -usual.contrast(), atol=1e-9)
    assert swapped.predict().equals(usual.predict())


def test_minimising_is_maximising_the_negative(case):
    data, analyse = case
    low, high = analyse(data, maximize=False), analyse(data.assign(y=-data["y"]))
    np.testing.assert_allclose(figures(low), figures(high)[[0, 1, 3, 2]] * [-1, 1, -1, -1])
    assert low.predict().equals(high.predict())
    gains = [column for column in low.compare() if column.startswith("gain")]
    pd.testing.assert_frame_equal(low.compare()[gains], high.compare()[gains])


def test_the_order_of_rows_does_not_matter_given_the_folds():
    data, order = make_trial(400), np.random.default_rng(0).permutation(400)
    usual = fit(data, *FORMULAS, folds=quarters(data))
    shuffled = fit(data.iloc[order], *FORMULAS, folds=quarters(data)[order])
    assert_same(shuffled, usual)
    pd.testing.assert_series_equal(shuffled.scores.sort_index(), usual.scores)


def test_equal_weights_and_clusters_of_one_change_just_the_degrees_of_freedom(case):
    data, analyse = case
    labelled = data.assign(w=7.0, person=np.arange(len(data)))
    assert_same(analyse(labelled, weights="w"), analyse(data))
    records = [x.to_dict() for x in (analyse(labelled, cluster="person"), analyse(data))]
    for key in (key for key in records[0] if key.endswith(("estimate", "std_error", "conf_int"))):
        assert records[0][key] == pytest.approx(records[1][key], abs=1e-9)
    assert records[0]["df"] == min(min(x["counts"]) for x in records[1]["stages"]) - 1


def predictions_that_score(data, row, **options):
    stages = [Stage("~ s(x)", "a1 ~ s(z)"), Stage("~ s(x2) + z", "a2 ~ x", formula_rule="~ z")]
    analysis = dtr_value("y", stages, data, folds=quarters(data), seed=1, **options)._fit.analysis
    plan = analysis.method.plan(analysis.problem)
    fits = fit_stages(analysis.problem, Training(analysis.folds, plan.sets), plan.with_propensity)
    parts = [
        part for f in fits for part in (*f.nuisance_for(plan.scoring), f.merit_for(plan.deciding))
    ]
    return np.concatenate(parts)[:, 0, row]


@pytest.mark.parametrize("learner", [None, ExtraTreesRegressor(3)])
def test_a_row_never_reaches_the_predictions_that_score_it(learner):
    data = make_two_stages()
    changed = data.copy()
    changed.loc[5, ["y", "a1", "a2"]] = data.loc[5, "y"] + 3, *(1 - data.loc[5, ["a1", "a2"]])
    before, after = (predictions_that_score(d, [5, 6], learner=learner) for d in (data, changed))
    np.testing.assert_allclose(after[:, 0], before[:, 0], rtol=0, atol=1e-10)
    assert np.abs(after[:, 1] - before[:, 1]).max() > 1e-4


def test_a_seed_gives_the_same_numbers_in_a_new_process(trial):
    code = (
        "import json; from tests.support import *; "
        f"print(json.dumps(fit(make_trial(), *{FORMULAS}).to_dict()))"
    )
    assert json.loads(run_python(code, PYTHONHASHSEED="7")) == fit(trial, *FORMULAS).to_dict()


@pytest.mark.parametrize("seed", [None, np.random.default_rng(3)])
def test_the_recorded_seed_repeats_the_fit(trial, seed):
    first = fit(trial, seed=seed)
    assert fit(trial, seed=first.seed).estimate == first.estimate
    assert fit(trial, seed=first.seed + 1).estimate != first.estimate


def test_no_global_random_state_is_touched(trial):
    def states():
        return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002

    before = states()
    fit(trial, seed=None).compare()
    fit(trial, learner=ExtraTreesRegressor(2), repeats=1)
    assert states() == before


def test_the_data_are_neither_changed_nor_watched(trial):
    trial.loc[3, "x"] = np.nan
    before = trial.copy()
    result = fit(trial, missing="drop")
    table = result.compare(lambda data: data.pop("x") > 0)
    pd.testing.assert_frame_equal(trial, before)
    trial.loc[:, ["x", "y"]] = 0.0
    pd.testing.assert_frame_equal(result.compare(lambda data: data["x"] > 0), table)
