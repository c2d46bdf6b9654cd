"""A learnt rule or a tree in the written report: its honest figures, or else its validation."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from otrinfer.errors import OTRError
from otrinfer.questions.fingerprints import shares_rows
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


def _was_learnt_here(result: OTRResult, rule: Any) -> bool:
    if not isinstance(rule, Rule | Tree):
        return False
    record = result._record
    sample = result._source.sample
    setting = rule._setting
    here = record["n"], Target.of(record), record["maximize"]
    columns = rule._rule.columns
    return (
        (setting.rows, setting.target, setting.maximize) == here
        and all(column in sample.table.frame for column in columns)
        and shares_rows(sample, columns, rule._appraisal.fingerprint)
    )


def _learnt(rule: Rule, level: float) -> Iterator[Part]:
    yield (
        "A rule was learnt from the scores, as a sum of single effects "
        f"({WANG}) over lines, steps, curves and their products. Whether the benefit varies was "
        f"tested by flipping signs. {rule._how_valued()}"
    )
    yield from (rule._answers(), Caption(rule._title()), rule._figures())
    if groups := rule._appraisal.groups.get(_GROUPS):
        grid, note = benefit_tables.group_blocks(rule._rule, groups, level)
        yield from (Caption("The effect in groups of predicted benefit"), grid, Note(note))
        yield picture("Predicted and held-out effects.", rule._chart("groups", None, _GROUPS))


def _grown(tree: Tree) -> Iterator[Part]:
    yield (
        f"A small tree was grown on the scores. {tree._how_valued()} The method rests on "
        f"simulation. {tree._verdict()}"
    )
    yield from (Caption(tree._title()), tree._figures(), Lines(textwrap.dedent(tree._in_words())))
    yield picture("The tree, and the arm that each leaf gives.", tree._chart())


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
    yield from _learnt(rule, level) if isinstance(rule, Rule) else _grown(rule)
    if (spending := rule._appraisal.spending) and spending.one_price:
        yield from notes.one_price(result._record, None if spending.in_shares else 1)
