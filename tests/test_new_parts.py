"""A new outcome, rule or question is one file and one line. Each section here is such a file."""

import inspect
import json
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from otrinfer import OTRResult
from otrinfer.design.outcome import Outcome, OutcomeColumns, Words
from otrinfer.formulas.expressions import Evaluator
from otrinfer.formulas.syntax import Call, columns_in, deparse
from otrinfer.outcomes import kinds
from otrinfer.r import host
from otrinfer.results.learnt import ValuedRule
from otrinfer.results.members.binding import asked, learnt
from otrinfer.results.migrations import upgraded
from otrinfer.results.summary import summarise
from otrinfer.rules.rule import Learnt, Rule, RuleLearner
from tests.support import assert_same, fit, make_trial, refusal, warned_once


@dataclass(frozen=True, kw_only=True)
class Share(Outcome):
    key = "share"

    @classmethod
    def claims(cls, request):
        return isinstance(request.node, Call) and request.node.function == "Share"

    @classmethod
    def columns(cls, request, table):
        return OutcomeColumns(request.node, request.node.args, columns_in(request.node))

    @classmethod
    def read(cls, request, table):
        successes, tries = map(Evaluator(table).numbers, request.node.args)
        y = successes / tries
        return cls(name=deparse(request.node), values=y, observed=y, extent=(0, 1))

    @classmethod
    def words(cls, record):
        return Words("Share of successes", "share of successes")


def test_a_new_outcome(monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", [Share, *kinds.KINDS])
    data = make_trial().assign(won=lambda d: (d["y"] + 3).round().clip(0, 8), tried=8)
    result = fit(data, "Share(won, tried) ~ x")
    assert_same(result, fit(data, "I(won / tried) ~ x"))
    stored = upgraded(json.loads(json.dumps(result.to_dict())))
    assert summarise(stored, 0.9).startswith("Share of successes")
    assert "share of successes" in repr(result.tree())
    assert result.plot("report").get_xlabel() == "share of successes"
    assert "uses the outcome" in refusal(result.by, "won > 3")


@dataclass(frozen=True)
class BySign(Rule):
    column: str
    below: int
    above: int

    def arms(self, table):
        return np.where(table[self.column] > 0, self.above, self.below)


class SignLearner(RuleLearner):
    """The best arm on each side of zero."""

    def __init__(self, policy, column):
        self.policy, self.column = policy, column

    def learn(self, scores, training):
        stage = self.policy.sample.stages[0]
        positive = stage.table[self.column] > 0
        totals = [self.policy.problem.sign * scores @ (training * x) for x in (~positive, positive)]
        below, above = (int(total.argmax()) for total in totals)
        labels = stage.treatment.labels
        text = f"ifelse({self.column} > 0, {labels[above]}, {labels[below]})"
        rule = BySign(text, labels, self.column, below, above)
        return Learnt(rule, rule.arms(stage.table))


def test_a_new_rule(monkeypatch):
    monkeypatch.setattr(OTRResult, "by_sign", learnt(SignLearner, ValuedRule), raising=False)
    result = fit(make_trial(500).eval("side = 2 * (x > 0) - 1"))
    rule, tree = result.by_sign("side"), result.tree("~ side", depth=1)
    for figure in ("estimate", "std_error", "gain", "gain_std_error", "apparent", "agreement"):
        assert getattr(rule, figure) == pytest.approx(getattr(tree, figure))
    assert pickle.loads(pickle.dumps(rule)).predict({"side": [-1, 1]}).tolist() == [0, 1]
    assert "The rule does better" in repr(rule)
    assert "too good" in warned_once(result.compare, rule)[1]


def mean_of_two(fit, first=0, second=1):
    """The value of a coin toss between two arms."""

    def tallies(scores):
        return {None: scores.tally((scores.arms[first] + scores.arms[second]) / 2)}

    estimate = fit.tally(tallies)[None].pooled()
    return pd.Series([estimate.value, *estimate.wald(0.95)], ["estimate", "low", "high"])


def test_a_new_question(monkeypatch):
    monkeypatch.setattr(OTRResult, "coin", asked(mean_of_two), raising=False)
    result = fit(make_trial())
    arms = result.compare().loc[["treat none", "treat all"], ["estimate", "conf.low", "conf.high"]]
    assert result.coin()["estimate"] == pytest.approx(arms["estimate"].iloc[:2].mean())
    assert result.coin(1, second=1).tolist() == pytest.approx(arms.iloc[1].tolist())
    assert str(inspect.signature(result.coin)) == "(first=0, second=1)"
    from_r = {"kind": "dict", "text": b"fit\0", "items": [{"kind": "python", "object": result}]}
    assert np.frombuffer(host.call("coin", from_r)["value"]["bytes"]).tolist() == list(
        result.coin()
    )
