"""Wide, rare and separated logistic fits: converged, soon over, and blind to the rows left out."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from otrinfer.formulas.layout import Design, Layout
from otrinfer.learners import curvature, logistic
from otrinfer.learners.base import Training
from otrinfer.learners.crossproducts import Block
from otrinfer.learners.gam import GAM
from otrinfer.learners.newton import RIDGE
from otrinfer.learners.regression import Regression
from tests.support import fit, least_squares, plain_logistic

WIDTH, EVERY = 40, slice(None)
QUARTERS = np.eye(4, dtype=bool)


def wide(n=1500, classes=2):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, WIDTH))
    scores = x[:, :8] @ rng.normal(0, 0.4, (8, classes)) + rng.gumbel(size=(n, classes))
    return x, scores.argmax(axis=1)


def regression(x):
    layout = Layout(tuple(map(str, range(x.shape[1]))), True, tuple(range(x.shape[1])), ())
    return Regression("learner", GAM(), Design(layout, x), 2, 0)


def left_out(x, y, weights=None, sets=~QUARTERS):
    """Each class's chance for every row, by default from the fits that leave a quarter out."""
    model = regression(x)
    training = Training(np.arange(len(y))[None] % 4, sets, weights)
    return model.fit_classes(y, training, EVERY).predict(model.x)[:, 0]


@pytest.mark.parametrize(("n", "classes"), [(1500, 2), (9000, 2), (1500, 3), (2500, 5)])
def test_a_wide_fit_is_scikit_learns(n, classes):
    (x, y), weights = wide(n, classes), np.random.default_rng(1).uniform(0.5, 2, n)
    train = np.arange(n) % 4 != 2
    peer = plain_logistic().fit(x[train], y[train], sample_weight=weights[train])
    found = left_out(x, y, weights)[:, 2].T
    np.testing.assert_allclose(found, peer.predict_proba(x), atol=3e-5)


def separated():
    """Two rare indicators whose rows have one outcome, and one that only quarter 0 has."""
    x, y = wide()
    x[:, -3:] = 0
    x[np.flatnonzero(y == 1)[:12], -1] = x[np.flatnonzero(y == 0)[:9], -2] = x[[400, 404], -3] = 1
    return x, y


def test_a_separated_fit_ends_at_its_limit():
    x, y = separated()
    sure, train = x[:, -2:].any(axis=1), np.arange(len(y)) % 4 != 0
    peer = plain_logistic().fit(x[train & ~sure, :-3], y[train & ~sure])
    expected = np.where(sure, y, peer.predict_proba(x[:, :-3])[:, 1])
    np.testing.assert_allclose(left_out(x, y)[1, 0], expected, atol=3e-5)


def high_leverage(kind, seed):
    """Rare events, and rows that a short step in the coefficients moves a long way."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(6000, 32))
    if kind != "outliers":
        x[:, 8:] = rng.random((6000, 24)) < np.geomspace(4e-4, 0.05, 24)
    y = 1 * (rng.random(6000) < expit(x[:, :8] @ rng.normal(0, 0.3, 8) - 2))
    if kind == "outliers":
        x[:48, 8:] *= 1 + 300 * np.eye(24).repeat(2, axis=0)
    return x, y + y * (rng.random(6000) < 0.4) * (kind == "three classes")


@pytest.mark.parametrize("kind", ["outliers", "rare levels", "three classes"])
def test_rows_of_high_leverage_leave_no_fit_short_of_its_maximum(kind):
    for seed in range(12):
        x, y = high_leverage(kind, seed)
        residuals = (y == np.arange(y.max() + 1)[:, None, None]) - left_out(x, y, sets=QUARTERS)
        scores = (residuals * QUARTERS[:, np.arange(len(y)) % 4]) @ (
            x / abs(x).max(axis=0, initial=1)
        )
        assert abs(scores).max() < 1e-3, seed


@pytest.mark.parametrize("outlier", [1e4, 1e6, 1e7, 1e8])
def test_a_column_that_is_all_but_constant_beside_its_outlier_is_fitted_in_full(outlier):
    x, y = wide()
    x[0, 0] = outlier
    matrix = regression(x).x.matrix
    train = np.arange(len(y)) % 4 != 0
    coef = np.zeros(WIDTH + 1)
    for _ in range(12):
        p = expit(matrix @ coef)
        hessian = (matrix.T * train * p * (1 - p)) @ matrix + RIDGE * np.eye(WIDTH + 1)
        coef += np.linalg.solve(hessian, (train * (y - p)) @ matrix - RIDGE * coef)
    np.testing.assert_allclose(left_out(x, y)[1, 0], expit(matrix @ coef), atol=3e-5)


def test_a_rough_mend_never_takes_curvature_away():
    x, _ = wide()
    x[:, 1:20] += 3 * x[:, :1]
    change = np.random.default_rng(4).uniform(-0.2, 0.05, len(x))
    mended = np.zeros((WIDTH, WIDTH))
    curvature._mend(mended, Block(x), np.arange(len(x)), change, rough=True)
    errors = np.linalg.eigvalsh(mended - (x.T * change) @ x)
    assert 0 < errors.min() < errors.max() < 1e-5 * abs(mended).max()


def test_the_outcomes_left_out_have_no_say():
    x, y = separated()
    flipped = np.where(np.arange(len(y)) % 4 == 1, 1 - y, y)
    np.testing.assert_allclose(left_out(x, y)[1, 1], left_out(x, flipped)[1, 1], atol=1e-6)


def test_a_wide_linear_fit_leaves_out_a_column_that_its_rows_lack():
    x, _ = separated()
    data = pd.DataFrame(x).add_prefix("x").assign(a=np.arange(len(x)) // 4 % 2)
    data["y"] = x.sum(axis=1) + np.random.default_rng(2).normal(size=len(x))
    folds, treated = np.arange(len(x)) % 4, data["a"].to_numpy() == 1
    scores = fit(data, "y ~ .", folds=folds).arm_scores[1]
    expected = least_squares(x[:, np.r_[:37, 38, 39]], data["y"], treated & (folds != 0))
    rows = ~treated & (folds == 0)
    assert x[rows, -3].any()
    np.testing.assert_allclose(scores[rows], expected[rows], atol=1e-8)


@pytest.fixture
def passes(monkeypatch):
    """Counts the fits that each pass over the rows serves."""
    counts = []
    for name in ("derivatives", "loss"):
        original = getattr(logistic._Bernoulli, name)
        monkeypatch.setattr(
            logistic._Bernoulli,
            name,
            lambda self, fits, *a, f=original: counts.append(len(fits)) or f(self, fits, *a),
        )
    return counts


def test_separation_takes_few_steps(passes):
    left_out(*separated())
    assert sum(passes) < 4 * 6


@pytest.mark.filterwarnings("ignore::otrinfer.OTRWarning")
def test_rare_events_take_few_more_passes_than_common_ones(passes):
    rng, totals = np.random.default_rng(3), []
    x, a = rng.uniform(-2, 2, 600), rng.integers(2, size=600)
    for log_odds in (-0.7, -4):
        fit(
            {"x": x, "a": a, "y": rng.random(600) < expit(log_odds + x / 2)}, "y ~ s(x)", repeats=20
        )
        totals.append(sum(passes))
        passes.clear()
    assert totals[1] < 3 * totals[0]
