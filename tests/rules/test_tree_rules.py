"""What a tree splits on, what it keeps, and where it may be valued."""

import copy
import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from otrinfer import Stage, dtr_value
from otrinfer.rules.trees import search
from otrinfer.rules.trees.rule import TreeRule
from tests.support import CLOSING, fit, make_arms, make_closed, make_trial, refusal, warned_once


def helped(condition, n=600):
    """Treatment adds 3 where the condition holds, and takes 3 off elsewhere."""
    data = make_trial(n).assign(k=np.arange(n) % 3 + 1, sex=np.arange(n) % 2)
    return data.assign(y=data["y"] + 3 * data["a"] * (2 * data.eval(condition) - 1))


@pytest.mark.parametrize(
    ("condition", "formula", "expression"),
    [
        ("k == 2", "~ factor(k)", "ifelse(k == 2, 1, 0)"),
        ("sex == 0", "~ sex", "ifelse(sex == 0, 1, 0)"),
        ("sex * k > 1", "~ I(sex * k)", "ifelse(sex * k <= 1, 0, 1)"),
        ("k == 2", "~ abs(k - 2)", "ifelse(abs(k - 2) == 0, 1, 0)"),
        ("x > 0", "~ I(x > 0)", "ifelse(!(x > 0), 0, 1)"),
        ("k > 1", "~ log(k)", "ifelse(k <= 1, 0, 1)"),
        ("k > 1", ["k", "sex"], "ifelse(k <= 1, 0, 1)"),
    ],
)
def test_its_formula_means_what_it_says(condition, formula, expression):
    data = helped(condition)
    tree = fit(data).tree(formula, depth=1)
    assert tree.expression == expression
    assert tree.predict(data).tolist() == tree.predict().tolist() == data.eval(condition).tolist()


def test_by_default_it_takes_the_factors_and_products_of_the_fit():
    tree = fit(helped("k == 2"), "y ~ factor(k) + I(x^2)").tree(depth=1)
    assert tree.expression == "ifelse(k == 2, 1, 0)"
    assert "never saw" in refusal(tree.predict, {"k": 2.5})
    assert "x * z <=" in fit(helped("x * z > 0"), "y ~ I(x * z)").tree(depth=1).expression
    assert "other rows" in refusal(fit(make_trial()).tree, "~ I(scale(x) * z)")


def test_a_pickle_holds_nothing_about_any_row():
    trees = [fit(helped("k == 2", n).assign(name="somebody")).tree("~ k") for n in (300, 9000)]
    small, large = map(pickle.dumps, trees)
    assert b"somebody" not in large
    assert len(large) - len(small) < 50
    loaded = pickle.loads(large)
    assert repr(loaded) == repr(trees[1])
    assert loaded.predict({"k": [1, 2, 3]}).tolist() == [0, 1, 0]
    assert "keeps no rows" in refusal(loaded.predict)
    for twin in (copy.copy(trees[0]), copy.deepcopy(trees[0])):
        assert twin.predict().equals(trees[0].predict())


@pytest.mark.parametrize("closing", [{"propensity": CLOSING}, {"choices_by": "shut"}])
def test_a_stored_rule_still_knows_the_closed_arms(closing):
    data = make_closed()
    stages = [Stage("~ x + z", "a ~ 1", **closing)]
    tree = dtr_value("y", stages, data, repeats=1, seed=1).tree("~ x + z + I(z > 0.5)")
    rule = TreeRule.from_dict(json.loads(json.dumps(tree._rule.to_dict())))
    assert np.array(rule.labels)[rule.predict(data)].tolist() == tree.predict().tolist()
    assert "closed to them" in refusal(rule.predict, data.assign(shut=True, p=0.5, p_high=0.0))


def test_it_is_not_valued_on_its_own_rows_in_silence():
    data = make_trial(400, 77).eval("y = z")
    result = fit(data, "y ~ x")
    tree = result.tree("~ x + g")
    for rule in (tree, tree.expression, tree.predict(), lambda rows: tree.predict(rows)):
        assert "too good" in warned_once(result.compare, rule)[1]
    refitted = fit(data[::-1], "y ~ g", seed=2)
    assert "too good" in warned_once(refitted.compare, tree.expression)[1]
    assert "tree" in fit(make_trial(400, 78)).compare(tree).index
    result.compare("x > 0")


def test_minimising_is_the_mirror_of_maximising():
    data = make_arms(600, arms=3)
    up = fit(data, "y ~ x + z", weights="w").tree()
    down = fit(data.eval("y = -y"), "y ~ x + z", weights="w", maximize=False).tree()
    assert up.gain > 3 * up.gain_std_error
    assert (down.gain, down.gain_std_error) == pytest.approx((up.gain, up.gain_std_error))
    assert (down.estimate, down.expression) == (pytest.approx(-up.estimate), up.expression)


def test_a_label_stays_on_its_line_and_opens_no_mathematics():
    data = helped("k > 1").assign(a=lambda d: d["a"].map({0: "$5\ngift", 1: "$9\u2028gift"}))
    tree = fit(data).tree("~ k", depth=1)
    assert r"  if k <= 1: give '$5\ngift' (200 rows)" in repr(tree).splitlines()
    assert r"  if k > 1: give '$9\u2028gift' (400 rows)" in repr(tree).splitlines()
    assert tree._repr_html_().count("<span>$</span>") == 2
    assert tree.predict({"k": 1}).item() == "$5\ngift"


@pytest.mark.filterwarnings("ignore:The arms of a differ at baseline")
def test_blocks_of_cuts_give_the_same_tree(monkeypatch):
    result = fit(make_arms(), "y ~ x + z + g")
    whole = result.tree()
    monkeypatch.setattr(search, "_PAIRS_AT_ONCE", 1000)
    assert result.tree().expression == whole.expression


@pytest.mark.parametrize(
    ("formula", "cuts", "cause"),
    [("~ rank", 32, "ordered levels"), ("~ . - rank", 1000, "too much memory")],
)
def test_a_search_is_refused_before_it_takes_its_memory(formula, cuts, cause):
    noise = pd.DataFrame(np.random.default_rng(1).random((8000, 200))).add_prefix("u")
    data = make_trial(8000).join(noise).assign(rank=pd.Categorical(range(8000), ordered=True))
    result = fit(data, repeats=1)
    tracemalloc.start()
    message = refusal(result.tree, formula, cuts=cuts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cause in message
    assert peak < 50e6
