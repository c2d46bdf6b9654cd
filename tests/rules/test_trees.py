"""Trees: the search against brute force, the honest value by hand, and how a tree is written."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from otrinfer import Stage, dtr_value
from otrinfer.rules.trees.cuts import roundest
from otrinfer.rules.trees.pairs import values_of_first_cuts
from otrinfer.rules.trees.search import Search
from tests.support import (
    AWKWARD,
    CLOSING,
    fit,
    least_squares,
    make_arms,
    make_awkward,
    make_closed,
    make_trial,
    make_two_stages,
    quarters,
    refusal,
)


def every_split(column):
    """Each way to part the rows by one column, written without the package."""
    values, gaps = sorted(column.dropna().unique()), column.isna().to_numpy()
    if pd.api.types.is_numeric_dtype(column):
        sets = [values[: size + 1] for size in range(len(values))]
    else:
        sets = [s for size in range(len(values)) for s in itertools.combinations(values, size + 1)]
    sides = [column.isin(each).to_numpy() for each in sets]
    return sides + [side | gaps for side in sides if gaps.any()]


def brute_force(scores, rows, splits, depth, least):
    best = scores[rows].sum(axis=0).max()
    for side in splits if depth else []:
        parts = rows & side, rows & ~side
        if min(map(np.sum, parts)) >= least:
            best = max(best, sum(brute_force(scores, x, splits, depth - 1, least) for x in parts))
    return best


@pytest.mark.parametrize("depth", [1, 2, 3])
@pytest.mark.parametrize(("arms", "seed"), [(2, 0), (3, 1), (4, 2)])
@pytest.mark.filterwarnings("ignore:.*learnt from these same rows")
def test_the_search_is_exact(depth, arms, seed):
    data, sign = make_arms(160, seed, arms), (-1) ** seed
    data = data.assign(u=data["z"].round().clip(-1, 1).mask(data.index % 9 == 0), v=data["x"] // 1)
    result = fit(
        data.eval("y = y // 1"),
        "y ~ 1",
        weights="w",
        maximize=sign > 0,
        reference="usual",
        repeats=1,
    )
    tree = result.tree("~ u + v + g", depth, min_leaf=7)
    scores = sign * result.arm_scores.to_numpy() * data[["w"]].to_numpy() / data["w"].sum()
    splits = [side for name in "uvg" for side in every_split(data[name])]
    assert sign * tree.apparent == pytest.approx(
        brute_force(scores, np.ones(160, bool), splits, depth, 7)
    )
    assert tree.leaves["n"].min() >= 7
    assert result.compare({"tree": tree.expression}).loc["tree", "estimate"] == pytest.approx(
        tree.apparent
    )


@pytest.mark.parametrize(("sign", "weighted", "least"), [(1, False, 1), (-1, True, 160)])
def test_the_honest_value_comes_from_trees_that_never_saw_the_row(sign, weighted, least):
    data = make_trial(400).eval("u = x // 0.5").eval("y = z + 0.5 * a * (x - 0.4)")
    data["w"] = np.where(data["x"] > 1, 6, 1) if weighted else 1
    folds, (y, a, u, w) = quarters(data), data[["y", "a", "u", "w"]].to_numpy().T
    honest, single, same = np.empty((3, 400))
    result = fit(data, "y ~ z", folds=folds, propensity=0.5, weights="w", maximize=sign > 0)
    tree = result.tree("~ u", depth=1, min_leaf=least)
    for train in (folds != q for q in range(4)):
        mu = [least_squares(data["z"], y, train & (a == arm), w) for arm in (0, 1)]
        g0, g1 = (mu[arm] + 2 * (a == arm) * (y - mu[arm]) for arm in (0, 1))
        benefit = sign * w * (g1 - g0)
        cuts = [c for c in np.unique(u) if least * 0.75 <= sum(u[train] <= c) <= 300 - least * 0.75]
        rules = [side(u, cut) for cut in (*cuts, np.inf) for side in (np.less_equal, np.greater)]
        rule = max(rules, key=lambda rule: benefit[train & rule].sum())
        honest[~train] = np.where(rule, g1, g0)[~train]
        same[~train] = (rule == tree.predict())[~train]
        single[~train] = (g1 if benefit[train].sum() > 0 else g0)[~train]
    value, gain, agreement = np.average([honest, sign * (honest - single), same], 1, w)
    error = pd.Series(w * (honest - value) / w.mean()).sem()
    assert (tree.estimate, tree.std_error) == pytest.approx((value, error))
    assert (tree.gain, tree.agreement) == pytest.approx((gain, agreement))
    last = data.eval(tree.leaves["condition"][1])
    means = np.average(result.arm_scores[last], 0, w[last])
    assert tree.leaves.loc[1, ["mean[0]", "mean[1]"]].tolist() == pytest.approx(means)


@pytest.mark.parametrize("n", [150, 1200])
def test_each_first_cut_is_worth_its_two_best_trees_of_depth_two(n):
    """Few rows change sides at a cut of the small trial, and many at one of the large."""
    rng = np.random.default_rng(n)
    bins = rng.integers(4, size=(n, 3)).astype(np.int16)
    subsets = (np.arange(1, 8)[:, None] >> np.arange(4)) % 2 == 1
    search = Search(bins, [np.tri(3, 4, dtype=bool), subsets, np.tri(3, 4, dtype=bool)])
    sums = np.vstack([rng.normal(size=(3, n)), np.ones(n)])
    found = values_of_first_cuts(search, bins, sums, np.arange(13), n / 15, 0)
    splits = [search.lefts[v][cut][bins[:, v]] for v, cut in search.cuts]
    expected = [
        sum(brute_force(sums[:3].T, rows, splits, 2, n / 15) for rows in (side, ~side))
        for side in splits
    ]
    np.testing.assert_allclose(found, expected)


def test_a_split_that_changes_nothing_is_merged():
    data = make_trial(600).eval("u = x // 1")
    clear = fit(data.eval("y = z + 3 * a + x / 9"), "y ~ z + u").tree("~ u + g", depth=3)
    assert (clear.expression, len(clear.leaves)) == ("1", 1)
    assert "not show that the tree is any better" in repr(clear)
    step = fit(data.eval("y = z + a * (2 * (u >= 1) - 1) + x / 9"), "y ~ z + u").tree("~ u + g", 3)
    assert step.expression == "ifelse(u <= 0, 0, 1)"
    assert "does better" in repr(step)


@pytest.mark.parametrize("depth", [2, 3])
def test_of_trees_that_give_the_same_arms_the_smallest_is_taken(depth):
    for seed in range(5):
        data = make_trial(900, seed).eval("u = x * 3 // 1")
        data = data.eval("y = z / 5 + a * (2 * (abs(u) > 3) - 1)")
        assert len(fit(data, "y ~ I(abs(u) > 3)").tree("~ u", depth).leaves) == 3


@pytest.mark.parametrize(
    ("low", "high", "cut"),
    [(37, 38, 37), (37.2, 41.9, 40), (-0.3, 0.2, 0), (0.1234, 0.1251, 0.124), (-12.5, -11.7, -12)],
)
def test_a_cut_is_the_roundest_number_that_parts_the_rows(low, high, cut):
    assert roundest(low, high) == cut
    assert roundest(high, np.nextafter(high, np.inf)) == high


@pytest.mark.filterwarnings("ignore:.*learnt from these same rows")
def test_awkward_labels_stay_text_in_every_form():
    data = make_awkward()
    result = fit(data, "y ~ z", treated=AWKWARD)
    tree = result.tree("~ `if` + `a b` + flag", depth=3, cuts=4)
    table = result.compare({"text": tree.expression, "predicted": tree.predict(data)})
    assert table.loc["text"].equals(table.loc["predicted"])
    for condition, n in zip(tree.leaves["condition"], tree.leaves["n"], strict=True):
        assert result.by(f"I({condition})")["n"][True] == n
    assert f"give '{AWKWARD}'" in repr(tree)
    ax = tree.plot()
    ax.figure.canvas.draw()
    assert any(AWKWARD in " ".join(text.get_text().split()) for text in ax.texts)
    assert np.ptp(np.asarray(ax.figure.canvas.buffer_rgba())[..., :3], axis=-1).max() == 0
    pyplot.close("all")
    assert "never saw" in refusal(tree.predict, data.assign(**{"a b": "new"}))


def test_a_tree_never_gives_a_closed_arm():
    data = make_closed()
    result = fit(data, "y ~ x + z", propensity=CLOSING)
    tree, best_open = result.tree("~ x + shut"), result.report()["estimate"].iloc[:-2].max()
    assert tree.gain == pytest.approx(tree.estimate - best_open, abs=0.1)
    assert (tree.predict() == "high").any()
    assert (tree.predict()[data["shut"]] != "high").all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"formula": "~ x + y"}, "uses the outcome"),
        ({"formula": "~ a"}, "uses the treatment"),
        ({"formula": "~ 1"}, "needs a variable"),
        ({"formula": "~ id"}, "limit is 12"),
        ({"depth": 4}, "depth"),
        ({"min_leaf": 0.05}, "min_leaf"),
        ({"formula": "~ x + z", "depth": 3, "cuts": 1000}, "fewer cuts"),
    ],
)
def test_refusals(options, cause):
    data = make_trial(1000).assign(id=lambda d: "P" + d.index.astype(str))
    assert cause in refusal(fit(data).tree, **options)


def test_trees_and_budgets_are_for_one_decision():
    stages = [Stage("~ x", "a1 ~ 1"), Stage("~ x2 + z", "a2 ~ 1")]
    result = dtr_value("y", stages, make_two_stages(), repeats=1, seed=1)
    assert "A tree is for one decision" in refusal(result.tree)
    assert "A budget is for one decision" in refusal(result.under_budget, 0.5)


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_rounding_has_no_say_between_cuts_that_tie(depth):
    """The second variable mirrors the first, so each of its cuts ties with one of the first's."""
    rng = np.random.default_rng(depth)
    first = rng.integers(9, size=300)
    bins = np.column_stack([first, 8 - first, rng.integers(9, size=300)]).astype(np.int16)
    scores = rng.normal(size=(2, 300)) + np.outer([0, 1], np.sign(first - 3.5))
    lefts = [np.tri(8, 9, dtype=bool)] * 3
    orders = (rng.permutation(300) for _ in range(20))
    trees = {
        Search(bins[rows], lefts).best(scores[:, rows], np.ones(300), depth, 1, 1e-9)
        for rows in orders
    }
    assert len(trees) == 1
