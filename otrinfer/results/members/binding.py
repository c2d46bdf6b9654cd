"""Make a member of the result from a question or a learner, with its arguments and docstring."""

import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import pandas as pd

from otrinfer.questions.fit import Fit
from otrinfer.questions.held_out import appraise
from otrinfer.results.learnt import ValuedRule
from otrinfer.results.setting import Setting
from otrinfer.rules.policy import Policy
from otrinfer.rules.rule import RuleLearner

Options = ParamSpec("Options")
Answer = TypeVar("Answer")
Shown = TypeVar("Shown", bound=ValuedRule)


def _described_as(source: Callable[..., Any], member: Any, returns: Any) -> None:
    signature = inspect.signature(source)
    first, *options = signature.parameters.values()
    first = first.replace(name="self", annotation=first.empty)
    member.__signature__ = inspect.Signature([first, *options], return_annotation=returns)
    member.__name__ = member.__qualname__ = source.__name__
    member.__doc__ = source.__doc__


def asked(
    question: Callable[Concatenate[Fit, Options], Answer],
) -> Callable[Concatenate[Any, Options], Answer]:
    """For a function whose first argument is the fit."""

    def member(self: Any, /, *args: Options.args, **options: Options.kwargs) -> Answer:
        return question(self._one(question.__name__.capitalize()), *args, **options)

    _described_as(question, member, inspect.signature(question).return_annotation)
    return member


def learnt(
    learner: Callable[Concatenate[Policy, Options], RuleLearner],
    shown_as: Callable[..., Shown],
) -> Callable[Concatenate[Any, Options], Shown]:
    """For a learner whose first argument is the policy. It gets a held-out value."""

    def member(self: Any, /, *args: Options.args, **options: Options.kwargs) -> Shown:
        source = self._source
        (rule, arms, _), appraisal = appraise(source, learner(source.policy, *args, **options))
        setting = Setting.of(source, self._record, appraisal)
        own_arms = None if self.imputations else pd.Series(arms, self._index)
        return shown_as(rule, appraisal, own_arms, setting)

    _described_as(learner, member, shown_as)
    return member
