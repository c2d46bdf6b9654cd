"""A grown tree as a rule: it gives new people an arm, and holds nothing about any row."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Integers
from otrinfer.design.arms import position
from otrinfer.design.sample import StageSample
from otrinfer.errors import OTRError
from otrinfer.formulas.expressions import as_factor
from otrinfer.formulas.syntax import (
    Node,
    parse_expression,
)
from otrinfer.formulas.table import Table
from otrinfer.rules.intake import Intake
from otrinfer.rules.rule import Rule


def parsed(expression: str) -> Node:
    return parse_expression(expression, "The tree", any_length=True)


class Leaf(NamedTuple):
    """`conditions` are for evaluating, and `words` for reading. `means` has each arm's score."""

    conditions: tuple[str, ...]
    words: tuple[str, ...]
    n: int
    arm: int
    means: tuple[float, ...]

    @property
    def condition(self) -> str:
        """A part that allows for gaps has an "or" in it, and so needs brackets beside others."""
        if len(self.conditions) <= 1:
            return "".join(self.conditions) or "TRUE"
        return " & ".join(f"({x})" if x.startswith("is.na") else x for x in self.conditions)


@dataclass(frozen=True)
class TreeRule(Rule):
    """Its `expression` gives one of the `labels`. Its `leaves` are for display."""

    intake: Intake
    leaves: Sequence[Leaf] = ()

    @classmethod
    def of(
        cls,
        expression: str,
        stage: StageSample,
        factors: Collection[str] = (),
        states: Mapping[str, Any] | None = None,
    ) -> TreeRule:
        """`factors` are the columns of numbers that were split as levels."""
        intake = Intake.of(stage, [parsed(expression)], factors, states or {})
        return cls(expression, stage.treatment.labels, intake)

    @property
    def reads_gaps(self) -> bool:
        return bool(self.intake.with_gaps)

    @property
    def columns(self) -> list[str]:
        return self.intake.columns

    def arms(self, table: Table) -> Integers:
        node = parsed(self.expression)
        given = as_factor(self.intake.evaluator(table)(node), node)
        if undefined := int(given.isna().sum()):
            raise OTRError(
                f"A condition of the tree is undefined in {undefined} rows of {table.name}. "
                "Correct those rows, or leave them out."
            )
        places = [position(label, self.labels, {}) for label in given.categories.tolist()]
        if None in places:
            raise OTRError("The tree gives something that is not one of its arms. Grow it again.")
        arms = np.array(places)[given.codes]
        closed = ~self.intake.open_to(table, len(self.labels))[arms, np.arange(len(arms))]
        if closed.any():
            raise OTRError(
                f"The tree gives {closed.sum()} rows an arm that is closed to them. Leave them out."
            )
        return arms

    def members(self, table: Table) -> list[Flags]:
        """The rows in each leaf."""
        evaluate = self.intake.evaluator(table)
        found = []
        for leaf in self.leaves:
            meets = np.ones(len(table), dtype=bool)
            for condition in leaf.conditions:
                meets &= evaluate.truths(parsed(condition)).to_numpy(bool, na_value=False)
            found.append(meets)
        return found

    def to_dict(self) -> dict[str, Any]:
        """The R package stores this as JSON, as part of its tree's format."""
        return {"expression": self.expression, "labels": self.labels} | self.intake.to_dict()

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> TreeRule:
        return cls(stored["expression"], stored["labels"], Intake.from_dict(stored))
