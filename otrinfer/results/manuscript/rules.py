"""A learnt rule or a tree in the written report: its honest figures, or else its validation."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from otrinfer.errors import OTRError, collected_warnings
from otrinfer.formulas.factors import as_text
from otrinfer.questions.held_out import apparent_value
from otrinfer.questions.imputed import Source
from otrinfer.results import benefit_tables, notes
from otrinfer.results.manuscript.methods import WANG
from otrinfer.results.manuscript.parts import Caption, Heading, Lines, Note, Part
from otrinfer.results.manuscript.pictures import picture
from otrinfer.results.rule import Rule
from otrinfer.results.setting import Target
from otrinfer.results.tree import Tree

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult

_GROUPS = 4
# In standard errors. The same analysis on another machine agrees far more closely.
_ROUNDING = 1e-5


def _has_the_same_scores(source: Source, rule: Rule | Tree) -> bool:
    """Return whether these scores give the rule the value that it had on the scores that made it.

    Other weights, formulas, folds, treatments or costs all give another value.
    """
    try:
        with collected_warnings():
            arms = rule._rule.arms(source.policy.sample.stages[0].table)
            value = apparent_value(source, arms)
    except OTRError:
        return False
    return abs(value - rule.apparent) <= _ROUNDING * rule.std_error


def _was_learnt_here(result: OTRResult, rule: Any) -> bool:
    if not isinstance(rule, Rule | Tree):
        return False
    record = result._record
    source = result._source
    setting = rule._setting
    treatment = source.sample.stages[0].treatment
    here = record["n"], Target.of(record), record["maximize"], treatment.name
    if (setting.rows, setting.target, setting.maximize, setting.treatment) != here:
        return False
    if list(map(as_text, rule._rule.labels)) != list(map(as_text, treatment.labels)):
        return False
    # The cost of an arm that the rule gives to nobody changes its gain, but not its value.
    gives_every_arm = len(treatment.labels) == 2 and rule._appraisal.tailors
    has_this_cost = gives_every_arm or set(notes.cost(record["stages"][0])) <= set(setting.notes)
    return has_this_cost and _has_the_same_scores(source, rule)


def _learnt(rule: Rule, level: float) -> Iterator[Part]:
    yield (
        "A rule was learnt from the scores, as a sum of single effects "
        f"({WANG}) over lines, steps, curves and their products. Whether the benefit varies was "
        f"tested by flipping signs. {rule._how_valued()}"
    )
    yield from (rule._answers(level), Caption(rule._title()), rule._figures(level))
    if groups := rule._appraisal.groups.get(_GROUPS):
        grid, note = benefit_tables.group_blocks(rule._rule, groups, level)
        yield from (Caption("The effect in groups of predicted benefit"), grid, Note(note))
        yield picture(
            "Predicted and held-out effects.", rule._chart("groups", None, _GROUPS, level)
        )


def _grown(tree: Tree, level: float) -> Iterator[Part]:
    yield (
        f"A small tree was grown on the scores. {tree._how_valued()} The method rests on "
        f"simulation. {tree._verdict(level)}"
    )
    yield from (
        Caption(tree._title()),
        tree._figures(level),
        Lines(textwrap.dedent(tree._in_words())),
    )
    yield picture("The tree, and the arm that each leaf gives.", tree._chart(level))


def _validated(result: OTRResult, rule: Any, level: float) -> Iterator[Part]:
    found = result.validate(rule, level)
    yield (
        f"A {rule._noun} from another analysis, of {rule._setting.rows:,} rows, was held fixed and "
        "judged on these scores. Its intervals rest on simulation."
    )
    if isinstance(rule, Tree):
        yield Lines(textwrap.dedent(rule._in_words()))
    yield found._answers()
    yield from (Caption(f"The {rule._noun}'s value, and its gains"), found._values())
    yield from (Caption("Predicted and observed effects"), found._effects())
    with suppress(OTRError):
        yield picture("Observed against predicted effects.", found._chart())


def of_a_rule(result: OTRResult, rule: Any, level: float) -> Iterator[Part]:
    yield Heading("Who benefits")
    if not _was_learnt_here(result, rule):
        yield from _validated(result, rule, level)
        return
    yield from _learnt(rule, level) if isinstance(rule, Rule) else _grown(rule, level)
    yield from notes.sign_of_the_gain(result._record)
    if (spending := rule._appraisal.spending) and spending.one_price:
        yield from notes.one_price(result._record, None if spending.in_shares else 1)
