"""The path of the decision weights, against the weights worked out afresh at each shadow price."""

import numpy as np
import pytest

from otrinfer.inference.scores import chosen
from otrinfer.inference.shadow_prices import path, shadow_prices
from otrinfer.inference.weights import decision_weight


@pytest.mark.parametrize("seed", range(24))
def test_the_path_is_the_decision_weight_and_spends_each_budget(seed):
    rng = np.random.default_rng(seed)
    arms, shape = (2, 2, 3, 7)[seed % 4], (3, 50)
    # Whole numbers make ties, of merits and of prices.
    merit = rng.normal(0, 2, (arms, *shape)).round(8 * (seed % 3))
    prices = rng.uniform(0, 3, (arms, 1, 50)).round(8 * (seed % 5 > 1))
    t = rng.dirichlet(np.full(arms, 3), shape).transpose(2, 0, 1)
    h = rng.uniform(0.01, 2, (3, 1))
    is_open = None
    if seed % 8 in (1, 2, 7):
        is_open = (rng.random((arms, 50)) < 0.6) | (
            np.arange(arms)[:, None] == np.arange(50) % arms
        )
    scores, shares = rng.normal(size=merit.shape), rng.dirichlet(np.ones(50))

    def afresh(eta, amounts):
        return chosen(amounts, decision_weight(merit - eta * prices, h, t, is_open))

    found = path(merit, prices, h, t, is_open, [scores, prices])
    for eta in (np.zeros(shape), rng.exponential(size=shape), np.full(shape, 1e4)):
        expected = [afresh(eta, scores), afresh(eta, prices)]
        np.testing.assert_allclose(found.at(eta), expected, atol=1e-8)

    most, least = (afresh(eta, prices) @ shares for eta in (0, 1e4))
    budgets = np.array([0.9 * least.max() + 0.1 * most.min(), most.mean(), most.max() + 1])
    etas = shadow_prices(path(merit, prices, h, t, is_open, [prices]), shares, budgets)
    for budget, eta in zip(budgets, etas, strict=True):
        spent = afresh(eta[:, None], prices) @ shares
        np.testing.assert_allclose(spent, np.minimum(budget, most), atol=1e-9)
    assert not etas[-1].any()
