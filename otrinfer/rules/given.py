"""Read a user's fixed rules, on the rows analysed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import spelling
from otrinfer.arrays import Integers
from otrinfer.design.hindsight import Timeline
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.expressions import Evaluator, as_factor
from otrinfer.formulas.frames import as_frame
from otrinfer.formulas.syntax import Name, columns_in, parse_expression
from otrinfer.formulas.table import Table
from otrinfer.formulas.tidying import plain_label, tidy
from otrinfer.rules.rule import Rule, with_labels
from otrinfer.spelling import listed, show

MOST_RULES = 1_000


@dataclass(frozen=True)
class Computed:
    """The decisions of an R function, and the parts of the outcome that it was shown."""

    decisions: Any
    shown: Any = ()


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _with_arrays(rule: Any, stages: int) -> Any:
    """Turn lists of decisions into arrays. A list of rules never has the same one twice."""
    if not _is_list(rule):
        return rule
    are_scalars = all(value is None or np.isscalar(value) for value in rule)
    if are_scalars and len(rule) > max(stages, 8) and 2 * len(set(rule)) <= len(rule):
        return pd.Series(rule).to_numpy()
    return [_with_arrays(part, stages) for part in rule]


def _name(rule: Any) -> str:
    if isinstance(rule, Rule):
        return "rule"
    if _is_list(rule):
        return ", then ".join(map(_name, rule))
    if np.ndim(rule) == 0 and not callable(rule):
        return str(rule)
    return str(getattr(rule, "__name__", None) or getattr(rule, "name", None) or "rule")


def named_rules(rules: Any, stages: int) -> list[tuple[str, Any]]:
    """From a rule, a list of rules or a dict of them."""
    rules = _with_arrays(rules, stages)
    if isinstance(rules, Mapping):
        named = [(str(name), _with_arrays(rule, stages)) for name, rule in rules.items()]
    elif _is_list(rules) and (stages == 1 or all(map(_is_list, rules))):
        named = [(_name(rule), rule) for rule in rules]
    else:
        named = [] if rules is None else [(_name(rules), rules)]
    if len(named) > MOST_RULES:
        raise OTRError(f"There are {len(named):,} rules, and the limit is {MOST_RULES:,} a call.")
    return named


def read_regimes(
    named: Sequence[tuple[str, Any]], sample: Sample, taken: Sequence[str]
) -> dict[str, list[Integers]]:
    """Each regime's arm for the eligible rows of each stage. `taken` are names in use."""
    stages = len(sample.stages)
    timeline = sample.timeline.copy()
    regimes = {}
    for name, rule in named:
        if name in regimes or name in taken:
            raise OTRError(
                f"Two rules are called {name!r}. Pass a {spelling.name('dict')}, with a name for "
                "each."
            )
        parts = rule if _is_list(rule) else [rule]
        if len(parts) != stages:
            raise OTRError(
                f"The rule {name!r} has {len(parts)} parts, and the fit has {stages} stages. Give "
                "one part for each stage, and a decision for each row as an array or a column."
            )
        source = f"The rule {name!r}"
        regimes[name] = [
            _Part(source, sample, k, timeline).decisions(part) for k, part in enumerate(parts)
        ]
    return regimes


class _Part:
    """Reads what a rule does at stage k."""

    def __init__(self, source: str, sample: Sample, k: int, timeline: Timeline) -> None:
        self.source = source
        self.sample = sample
        self.k = k
        self.timeline = timeline
        self.stage = sample.stages[k]
        self.treatment = sample.stages[k].treatment

    def decisions(self, rule: Any) -> Integers:
        """With two arms, True means the second. Anything else must be one of the labels."""
        if isinstance(rule, Rule):
            return self._of_a_learnt_rule(rule)
        rule = plain_label(rule)
        columns = self.stage.table.frame.columns
        if isinstance(rule, str) and (rule in columns or self.treatment.position(rule) is None):
            return self._codes(self._evaluate(rule))
        column = self._call(rule) if callable(rule) else self._given(rule)
        codes = self._codes(Table(tidy(as_frame(column.to_frame("rule"))).frame)["rule"])
        if np.ndim(rule) and np.array_equal(codes, self.treatment.codes):
            raise OTRError(
                f"{self.source} is the treatment {self.treatment.name} as it was given, which is "
                "not known before the decision. The row 'observed care' has that value."
            )
        return codes

    def _of_a_learnt_rule(self, rule: Rule) -> Integers:
        """Its arms are matched to this fit's by label."""
        self.timeline.admit_after_fit(self.source, rule.columns, self.k)
        labels = with_labels(pd.Series(rule.arms(self.stage.table)), rule.labels)
        return self._codes(Table(tidy(as_frame(labels.to_frame("rule"))).frame)["rule"])

    def _evaluate(self, text: str) -> Any:
        table = self.stage.table
        try:
            node = (
                Name(text) if text in table.frame.columns else parse_expression(text, self.source)
            )
            self.timeline.admit_after_fit(self.source, columns_in(node), self.k)
            for column in columns_in(node):
                table.require(column)
        except OTRError as error:
            if text in table.frame.columns or set(text) & set("<>=%"):
                raise
            raise OTRError(f"{error} As a treatment it is not one of {self._arms()}.") from None
        values = Evaluator(table)(node)
        if np.any(pd.isna(values)):
            gaps = [f"{c}: {n}" for c in columns_in(node) if (n := table.missing(c).sum())]
            self._refuse_gaps(values, f" (missing in {', '.join(gaps)})" if gaps else "")
        return values

    def _arms(self) -> str:
        return f"the levels of {self.treatment.name}: {listed(self.treatment.labels)}"

    def _call(self, rule: Any) -> pd.Series:
        """The function was written for the user's own frame, so it gets that frame's spelling."""
        table = self.stage.table
        failures = []
        for hidden, shown in (hidings := self.timeline.hidings(self.k)):
            try:
                values = rule(table.as_given.drop(columns=table.given_names(hidden)))
            except MemoryError:
                raise
            except Exception as error:
                failures.append(error)
                continue
            self.timeline.admit_after_fit(self.source, shown, self.k)
            return self._aligned(values, table.frame.index)
        raise OTRError(
            f"{self.source} failed ({type(failures[0]).__name__}: {failures[0]}). It is given the "
            f"data without {', '.join(hidings[0][0])}, and must return a decision for each row."
        ) from failures[0]

    def _given(self, rule: Any) -> pd.Series:
        """Decisions for the rows that were passed to the fit, or for just those analysed."""
        sample = self.sample
        if isinstance(rule, Computed):
            self.timeline.admit_after_fit(self.source, np.ravel(rule.shown).tolist(), self.k)
            rule = rule.decisions
        elif (name := plain_label(getattr(rule, "name", None))) in columns_in(
            sample.timeline.outcome
        ):
            self.timeline.admit_after_fit(self.source, [name], self.k)
        if np.shape(rule) == (len(sample.table),):
            return self._aligned(rule, sample.table.frame.index).iloc[self.stage.rows]
        dropped = int((~sample.kept).sum())
        note = f", or of the {len(sample.table)} left after dropping {dropped}" if dropped else ""
        return self._aligned(rule, sample.given_index, note)[sample.kept].iloc[self.stage.rows]

    def _aligned(self, values: Any, index: pd.Index, note: str = "") -> pd.Series:
        if np.shape(values) not in ((), (len(index),)):
            raise OTRError(
                f"{self.source} has shape {np.shape(values)}. Give one decision for each of the "
                f"{len(index)} rows{note}."
            )
        if isinstance(values, pd.Series) and not values.index.equals(index):
            raise OTRError(
                f"{self.source} has another index than the data. Keep the rows in their order."
            )
        return pd.Series(values, index)

    def _refuse_gaps(self, values: Any, cause: str = "") -> None:
        if count := int(np.sum(pd.isna(values))):
            raise OTRError(
                f"{self.source} gives no decision for {count} rows{cause}. Give one for every row."
            )

    def _codes(self, values: Any) -> Integers:
        self._refuse_gaps(values)
        factor = as_factor(values, Name(self.source))
        labels = self.treatment.labels
        codes = []
        for level in factor.categories.tolist():
            is_flag = isinstance(level, bool) and not isinstance(labels[0], bool)
            if is_flag and len(labels) > 2:
                raise OTRError(
                    f"{self.source} is a condition, which cannot choose among {self._arms()}. Give "
                    f"labels, as in ifelse(x > 0, {listed(labels[:2])})."
                )
            if is_flag and level == factor.categories[0]:
                warn(self.treatment.guess_cautions(f"{self.source}, where it is true, gives"))
            codes.append(level if is_flag else self.treatment.position(level))
            if codes[-1] is None:
                other = f", or a condition that is true for those who get {show(labels[1])}"
                raise OTRError(
                    f"{self.source} gives {show(level)}, which is not a level of "
                    f"{self.treatment.name}. Give one of "
                    f"{listed(labels)}{other if len(labels) == 2 else ''}."
                )
        return np.array(codes, dtype=np.int8)[factor.codes]
