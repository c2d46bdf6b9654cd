"""Each comparison method against its definition, written out one fit at a time."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from otrinfer import Online, PlugIn, SampleSplit, Smoothing, Subagging
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import bracket
from tests.support import (
    assert_mentions,
    fit,
    least_squares,
    make_trial,
    quarters,
    refusal,
    warned_once,
)


def scores(data, train, deciding=None):
    """Every row's score, with mu and p from `train` and the hard rule from `deciding`."""
    y, a, x = (data[name].to_numpy() for name in "yax")
    mu0, mu1 = (least_squares(x, y, train & (a == arm)) for arm in (0, 1))
    rows, p = train if deciding is None else deciding, a[train].mean()
    d = least_squares(x, y, rows & (a == 1)) > least_squares(x, y, rows & (a == 0))
    return np.where(d, mu1 + a * (y - mu1) / p, mu0 + (1 - a) * (y - mu0) / (1 - p))


def cells(result):
    return result._fit.analysis.cells(range(result.repeats))


def test_plug_in(trial):
    first = quarters(trial) < 2
    psi = np.where(first, scores(trial, ~first), scores(trial, first))
    result = fit(trial, "y ~ x", method=PlugIn(), folds=quarters(trial))
    assert (result.estimate, result.std_error) == pytest.approx((psi.mean(), stats.sem(psi)))


def test_sample_split(trial):
    first = quarters(trial) < 2
    psi = scores(trial, first)[~first]
    result = fit(trial, "y ~ x", method=SampleSplit(), folds=quarters(trial))
    assert (result.estimate, result.std_error) == pytest.approx((psi.mean(), stats.sem(psi)))
    assert result.scores[first].isna().all()


def test_subagging(trial):
    result, warning = warned_once(fit, trial, "y ~ x", method=Subagging(k0=2), repeats=30)
    psi = np.full((30, len(trial)), np.nan)
    for row, cell in zip(psi, cells(result), strict=True):
        assert np.sum(cell == 0) == math.floor(2 * 200 / math.log(200))
        assert abs(np.sum(cell == 1) - np.sum(cell == 2)) <= 1
        for part in (1, 2):
            row[cell == part] = scores(trial, cell != part, cell == 0)[cell == part]
    assert result.estimate == pytest.approx(np.nanmean(psi))
    assert result.std_error == pytest.approx(stats.sem(np.nanmean(psi, axis=0)))
    assert "1000 or more" in warning


def test_a_subsample_has_ten_rows_in_each_arm(trial):
    trial["a"] = (np.arange(200) < 24).astype(int)
    result = fit(trial, "y ~ x", method=Subagging(k0=1), repeats=1000)
    assert ((cells(result) == 0) @ trial["a"]).min() == 10


@pytest.mark.parametrize("blocks", [3, 150])
def test_online(blocks):
    larger = set()
    for trial in (make_trial(seed=seed) for seed in range(10)):
        result = fit(trial, "y ~ x", method=Online(burn_in=50, blocks=blocks), repeats=1)
        (cell,), psi, weights = cells(result), [], []
        for block in range(1, blocks + 1):
            every = scores(trial, cell < block)
            psi += list(every[cell == block])
            weights += [1 / every[cell < block].std(ddof=1)] * np.sum(cell == block)
        assert len(psi) == 150
        assert result.estimate == pytest.approx(np.average(psi, weights=weights))
        from_training = 1 / (np.mean(weights) * math.sqrt(150))
        own = stats.sem(np.multiply(weights, np.array(psi) - result.estimate)) / np.mean(weights)
        assert result.std_error == pytest.approx(max(from_training, own))
        larger.add(own > from_training)
    assert larger == {True, False}


def test_a_tiny_fixed_bandwidth_gives_the_hard_rule_of_the_other_half(trial):
    folds, psi = quarters(trial), np.empty(len(trial))
    for q in range(4):
        psi[folds == q] = scores(trial, folds != q, folds // 2 != q // 2)[folds == q]
    result = fit(trial, "y ~ x", method=Smoothing(bandwidth=1e-12), folds=folds)
    np.testing.assert_allclose(result.scores, psi)


def test_random_splits_are_balanced_within_each_arm():
    data = make_trial(203)
    for cell in cells(fit(data, repeats=10)):
        for arm in (0, 1):
            assert np.ptp(np.bincount(cell[data["a"] == arm])) <= 1


def test_random_splits_keep_clusters_whole(trial):
    trial["site"] = np.arange(200) % 100
    for method in (Smoothing(), SampleSplit(), Subagging(k0=3)):
        drawn = cells(fit(trial, "y ~ x", cluster="site", method=method, repeats=None))
        assert (drawn.reshape(-1, 2, 100) == drawn[:, None, :100]).all()


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_the_wald_interval_and_test(trial, level):
    result = fit(trial)
    normal = stats.norm(result.estimate, result.std_error)
    assert result.conf_int(level) == pytest.approx(normal.interval(level))
    lower = result.conf_int(level)[0]
    assert result.test(lower).p_value == pytest.approx(1 - level)
    assert result.test(lower, "greater").p_value == pytest.approx((1 - level) / 2)
    assert result.test(lower, "less").p_value == pytest.approx((1 + level) / 2)


@pytest.mark.parametrize("high", [-1, 0, 0.5, 30])
def test_the_bracket_of_a_low_and_a_high_estimate(high):
    gap = max(high, 0) / 1.5
    c = optimize.fsolve(lambda c: stats.norm.cdf(c + gap) - stats.norm.cdf(-c) - 0.95, 2)[0]
    expected = -c, max(c, high + 1.5 * c)
    assert bracket(Estimate(0, 1), Estimate(high, 1.5), 0.95) == pytest.approx(expected)


def test_refusals(trial):
    assert "Smoothing" in refusal(fit(trial, method=PlugIn()).conf_int, kind="conservative")
    assert "Leave out folds" in refusal(fit, trial, method=Online(), folds=quarters(trial))
    assert_mentions(refusal(fit, trial, method=Online(burn_in=195)), "195", "burn_in")
    assert_mentions(refusal(fit, trial, method=Subagging(k0=6)), "226", "k0")
    assert "weights" in refusal(fit, trial.assign(w=1), method=Online(), weights="w")
