"""Every tally reaches the one variance, and its degrees of freedom reach every interval."""

import numpy as np
import pytest
from scipy import optimize, stats

from otrinfer.inference import problem
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import bracket
from otrinfer.inference.tally import JointTally, NestedTally, Tally
from otrinfer.inference.variance import Sampling
from tests.support import fit, make_trial


def by_hand(scores, weights, clusters):
    estimate = np.average(scores, axis=1, weights=weights).mean()
    totals = [np.bincount(clusters, weights * (split - estimate)) for split in scores]
    units = clusters.max() + 1
    variance = np.mean(np.sum(np.square(totals), axis=1)) / weights.sum() ** 2
    return estimate, np.sqrt(variance * units / (units - 1))


def in_two_batches(tally_of):
    tally = tally_of(slice(2))
    tally.absorb(tally_of(slice(2, None)))
    return tally


@pytest.mark.parametrize("clustered", [False, True])
def test_the_three_tallies_are_algorithm_3(clustered):
    rng = np.random.default_rng(1)
    scores = rng.normal(size=(2, 5, 60)) + rng.normal(size=(5, 1))
    weights, tiers = rng.uniform(1, 3, 60), rng.integers(3, size=60)
    units = np.arange(60) // (4 if clustered else 1)
    sampling = Sampling(weights, units if clustered else None, df=7)
    plain = in_two_batches(lambda b: Tally.of(scores[0, b], sampling)).pooled()
    joint = in_two_batches(lambda b: JointTally.of(scores[:, b], sampling))
    nested = in_two_batches(lambda b: NestedTally.of(scores[0, b], sampling, tiers, 3)).pooled()
    pairs = [(plain, scores[0]), (joint.pooled(np.array([2, -1])), 2 * scores[0] - scores[1])]
    pairs += [(estimate, scores[0] * (tiers <= j)) for j, estimate in enumerate(nested)]
    for estimate, values in pairs:
        assert (estimate.value, estimate.std_error) == pytest.approx(
            by_hand(values, weights, units)
        )
        assert estimate.df == 7


@pytest.mark.parametrize("df", [1, 6.5])
def test_limits_and_tests_are_students(df):
    estimate, t = Estimate(1, 0.5, df), stats.t(df)
    assert estimate.wald(0.9) == pytest.approx(stats.t.interval(0.9, df, 1, 0.5))
    assert estimate.one_sided_limit(0.9, -1) == pytest.approx(1 - 0.5 * t.ppf(0.9))
    assert estimate.p_value(0, "two-sided") == pytest.approx(2 * t.sf(2))
    c = optimize.brentq(lambda c: t.cdf(c + 1) - t.cdf(-c) - 0.95, 0, 99)
    limits = bracket(estimate, Estimate(1.5, 0.5, 50), 0.95)
    assert limits == pytest.approx((1 - c / 2, 1.5 + c / 2))


def half_widths(result):
    tables = result.report(), result.effects(), result.under_budget(0.5)
    tables += (result.confounding(0, 0, level=0.975),)
    widths = [(table["estimate"] - table["conf.low"]).to_numpy() for table in tables]
    for table in (result.by("g"), result.compare(), result.tidy()):
        widths.append((table["reported"] - table["reported.low"]).to_numpy())
    tree = result.tree()
    return np.concatenate([*widths, [tree.estimate - tree.conf_int()[0]]])


def test_the_degrees_of_freedom_are_set_in_one_place(monkeypatch):
    data = make_trial(400)
    normal = fit(data)
    monkeypatch.setattr(problem, "Sampling", lambda *rows: Sampling(*rows, df=5))
    student = fit(data)
    assert (student.estimate, student.std_error) == (normal.estimate, normal.std_error)
    assert (half_widths(student) > 1.15 * half_widths(normal)).all()
    assert (student.test(0), student.conf_int()) == (normal.test(0), normal.conf_int())
    assert student.gain().p_value > 1e-5 > normal.gain().p_value
