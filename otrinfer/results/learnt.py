"""A learnt rule beside what it was worth, as a user gets it."""

import copy
import math
import os
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import pandas as pd

from otrinfer import arguments
from otrinfer.errors import OTRError
from otrinfer.paths import write_whole
from otrinfer.questions import provenance
from otrinfer.questions.held_out import Appraisal
from otrinfer.results import figures
from otrinfer.results.printing import Grid, as_text, escape
from otrinfer.results.saving import files
from otrinfer.results.setting import Setting
from otrinfer.rules.rule import Rule, with_labels

Twin = TypeVar("Twin", bound="ValuedRule")


class ValuedRule:
    """It holds no column of the data. The `arms` of the rows analysed are not pickled."""

    _noun: ClassVar[str] = "rule"
    _made: ClassVar[str] = "learnt"

    def __init__(
        self, rule: Rule, appraisal: Appraisal, arms: pd.Series | None, setting: Setting
    ) -> None:
        self._rule = rule
        self._appraisal = appraisal
        self._arms = arms
        self._setting = setting
        self.estimate = appraisal.value.value
        self.std_error = appraisal.value.std_error
        self.gain = appraisal.gain.value
        self.gain_std_error = appraisal.gain.std_error
        self.apparent = appraisal.apparent
        self.agreement = appraisal.agreement
        self.expression = rule.expression
        spending = appraisal.spending
        self.lottery = spending and spending.lottery.value
        self.spent = spending and spending.spent

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_arms": None}

    def __copy__(self: Twin) -> Twin:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self: Twin, memo: dict[int, Any]) -> Twin:
        twin = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval of the honest value, as (lower, upper).

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> tree = scenario("K3").fit(repeats=2, seed=1).tree("~ x2")
        >>> [round(limit, 2) for limit in tree.conf_int()]
        [0.52, 0.66]
        """
        return self._appraisal.value.wald(arguments.between("level", level, 0, 1))

    def gain_conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval of the honest gain, as (lower, upper).

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> tree = scenario("K3").fit(repeats=2, seed=1).tree("~ x2")
        >>> tree.gain_conf_int()[0] > 0
        True
        """
        return self._appraisal.gain_limits(arguments.between("level", level, 0, 1))

    def predict(self, newdata: Any = None) -> pd.Series:
        """The arm for each new row, or for each row analysed, in your own labels.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> tree = scenario("K3").fit(repeats=2, seed=1).tree("~ x2")
        >>> tree.predict({"x2": [0]}).tolist()
        [0]
        """
        arms = self._arms if newdata is None else self._rule.predict(newdata)
        if arms is None:
            raise OTRError(
                f"A {self._noun} that was saved, pickled or learnt from imputations keeps no rows. "
                "Pass them as newdata."
            )
        return with_labels(arms.rename(self._setting.treatment), self._rule.labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file that `load_rule` reads, in Python or R. It has nothing about any row.

        If the save fails, any earlier file is left whole.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from otrinfer import load_rule
        >>> from otrinfer.simulation import scenario
        >>> tree = scenario("K3").fit(repeats=2, seed=1).tree("~ x2")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tree.save(pathlib.Path(folder, "tree.json"))
        ...     load_rule(pathlib.Path(folder, "tree.json")).expression == tree.expression
        True
        """
        write_whole(path, files.as_text(self._document()).encode())

    def _document(self) -> dict[str, Any]:
        raise OTRError(f"This kind of {self._noun} has no saved form.")

    def _in_words(self) -> str:
        """The rule itself, for printing."""
        return f"  {self.expression}"

    def _to_compare(self) -> Any:
        return self.expression

    def _has_gain(self, level: float) -> bool:
        return self._appraisal.tailors and self.gain_conf_int(level)[0] > 0

    def _verdict(self, level: float = 0.95) -> str:
        rival = "a lottery within the budget" if self._appraisal.spending else "one arm for all"
        if math.isnan(self.gain) and self._appraisal.spending:
            return "No arm is both open to everybody and within the budget, so there is no lottery."
        if math.isnan(self.gain):
            return "No arm is open to everybody, so there is no single arm to gain over."
        if self._has_gain(level):
            return f"The {self._noun} does better than {rival}."
        return f"These data do not show that the {self._noun} is any better than {rival}."

    def _figures(self, level: float = 0.95) -> Grid:
        def line(name: str, value: float, limits: tuple[float, float]) -> list[str]:
            return [
                name,
                figures.number(value, self.std_error),
                figures.span(limits, self.std_error),
            ]

        lines = [line("honest value", self.estimate, self.conf_int(level))]
        rival = "the best arm"
        if spending := self._appraisal.spending:
            rival = "the lottery"
            lines.append(line("best lottery", spending.lottery.value, spending.lottery.wald(level)))
        lines.append(line(f"gain over {rival}", self.gain, self.gain_conf_int(level)))
        if self.gain_std_error == 0:
            lines[-1][-1] = "it never differed"
        return Grid(["", "Estimate", figures.interval(level)], lines)

    def _title(self) -> str:
        title = f"A {self._noun} for the {self._setting.quantity} ({self._setting.better})"
        if spending := self._appraisal.spending:
            title += f", which spends {spending.spent:.3g} of a budget of {spending.budget:g}"
        return title

    def _how_valued(self) -> str:
        also = "" if self._appraisal.spending else ", as is the choice of the best arm"
        apparent = figures.number(self.apparent, self.std_error)
        return (
            f"The honest figures come from {self._appraisal.rules} {self._noun}s, each "
            f"{self._made} without the rows that score it{also}. They "
            f"agree with this one for {figures.share(self.agreement)} of people. On its own rows "
            f"this {self._noun} scores {apparent}, which is too good."
        )

    def __repr__(self) -> str:
        head = as_text([self._title(), self._figures(), self._verdict()])
        foot = as_text([self._how_valued(), *self._setting.notes])
        return "\n\n".join([head, self._in_words(), foot])

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{escape(repr(self))}</pre>'


def with_expressions(rules: Any) -> Any:
    """The rules of `compare`, with each learnt one in the form that it reads."""
    if isinstance(rules, ValuedRule):
        rules = {rules._noun: rules}
    if isinstance(rules, Mapping):
        return {name: as_expression(rule) for name, rule in rules.items()}
    return [as_expression(rule) for rule in rules] if isinstance(rules, list | tuple) else rules


def as_expression(rule: Any) -> Any:
    if not isinstance(rule, ValuedRule):
        return rule
    provenance.remember(rule._appraisal.origin)
    return rule._to_compare()
