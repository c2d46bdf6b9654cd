"""The default learner against pygam, against REML by brute force, and on hard folds."""

import numpy as np
import pygam
import pytest
from scipy import optimize

from otrinfer import GAM, Smoothing
from otrinfer.learners import gam
from tests.support import assert_same, figures, fit, least_squares, make_trial, plain_logistic


@pytest.fixture
def pygam_fits(monkeypatch):
    """Counts the fits that go through pygam."""
    calls, original = [], gam.fit_with_pygam
    monkeypatch.setattr(gam, "fit_with_pygam", lambda *a: calls.append(1) or original(*a))
    return calls


@pytest.mark.parametrize(
    ("outcome", "treat", "options"),
    [
        ("y ~ x + g", "a ~ x", {}),
        ("y ~ s(x) + z", "a ~ s(x)", {}),
        ("y ~ s(x) + s(z, k=6)", "a ~ 1", {"method": Smoothing(tie="variance")}),
        ("y ~ g + s(x, by=g)", "a ~ 1", {}),
        ("y ~ te(x, z)", "a ~ 1", {}),
        ("y ~ s(x, by=a) + z", "a ~ 1", {"weights": "w"}),
        ("event ~ s(x)", "a ~ z", {}),
    ],
)
def test_the_two_solvers_agree(outcome, treat, options, pygam_fits):
    data, rng = make_trial(800), np.random.default_rng(1)
    data["event"] = rng.random(800) < 0.5 + 0.3 * np.sin(2 * data["x"])
    data["w"] = rng.integers(1, 4, 800)
    batched = fit(data, outcome, treat, repeats=1, **options)
    assert not pygam_fits
    slow = GAM(solver="pygam")
    through = fit(data, outcome, treat, repeats=1, learner=slow, learner_treat=slow, **options)
    # Ten training sets and all rows, for the outcome; seven of them for the propensity.
    assert len(pygam_fits) >= 11 * (1 if "by=a" in outcome else 2) + 7
    assert_same(batched, through, 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_smoothness_is_at_the_reml_optimum(seed):
    data = make_trial(400, seed)
    data["y"] += np.sin(3 * data["x"])
    model, arm = fit(data, "y ~ s(x)").models["mu0"], data.query("a == 0")
    term, y = model.terms[0], arm["y"].to_numpy()
    x = term.build_columns(arm[["x"]].to_numpy()).toarray()
    penalty = term.build_penalties().toarray() / term.lam[0]

    def criterion(log_lam):
        matrix = x.T @ x + np.exp(log_lam) * penalty
        left = y @ y - y @ x @ np.linalg.solve(matrix, x.T @ y)
        return (len(y) - 2) * np.log(left) + np.linalg.slogdet(matrix)[1] - 8 * log_lam

    best = optimize.minimize_scalar(criterion, bounds=(-8, 14))
    # The grid has three steps to a factor of ten.
    assert abs(np.log10(term.lam[0]) - best.x / np.log(10)) < 1 / 3


def test_a_smooth_can_reach_a_straight_line(trial):
    """The noise has nothing in common with any cubic spline on these knots."""
    for _, arm in trial.groupby("a"):
        term = pygam.s(0, n_splines=10, edge_knots=np.array([trial["x"].min(), trial["x"].max()]))
        basis = term.build_columns(arm[["x"]].to_numpy()).toarray()
        noise = arm["z"] - least_squares(basis, arm["z"], slice(None))
        trial.loc[arm.index, "y"] = 2 * arm["a"] * arm["x"] + noise
    np.testing.assert_allclose(fit(trial, "y ~ s(x)").contrast(), 2 * trial["x"], atol=1e-8)


def test_a_smooth_follows_a_curve():
    data = make_trial(4000)
    data["y"] = data["a"] * np.sin(2 * data["x"]) + 0.2 * data["z"]
    assert np.std(fit(data, "y ~ s(x)").contrast() - np.sin(2 * data["x"])) < 0.03


def test_models_are_pygam_objects_that_give_the_contrast(trial):
    result = fit(trial, "y ~ s(x) + g", "a ~ z")
    models = result.models
    assert [type(m) for m in models.values()] == [pygam.LinearGAM] * 2 + [pygam.LogisticGAM]
    mu0, mu1 = (models[name].predict(result.features(name)) for name in ("mu0", "mu1"))
    np.testing.assert_allclose(mu1 - mu0, result.contrast(), atol=1e-6)
    glm = plain_logistic().fit(trial[["z"]], trial["a"])
    ours = models["propensity"].predict_proba(result.features("propensity"))
    np.testing.assert_allclose(ours, glm.predict_proba(trial[["z"]])[:, 1], atol=1e-6)


@pytest.mark.filterwarnings("ignore::otrinfer.OTRWarning")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("outcome", ["y ~ s(x) + s(z) + g", "I(y > 1.5) ~ s(x) + s(z)"])
def test_tiny_and_separated_folds_stay_finite(outcome, seed, capfd):
    result = fit(make_trial(40, seed), outcome, "a ~ s(x) + g")
    assert np.isfinite([*figures(result), *result.scores, *result.contrast()]).all()
    assert capfd.readouterr() == ("", "")


def test_many_rows_give_the_same_fit_in_pieces():
    data = make_trial(20_000)
    x, y, a = data[["x", "z"]].to_numpy(), data["y"], data["a"].to_numpy()
    expected = least_squares(x, y, a == 1) - least_squares(x, y, a == 0)
    np.testing.assert_allclose(fit(data, "y ~ x + z", repeats=1).contrast(), expected, atol=1e-9)
