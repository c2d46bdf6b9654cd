"""A grown tree as a rule: it gives new people an arm, and holds nothing about any row."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Integers
from otrinfer.design.arms import position
from otrinfer.design.offers import Offer
from otrinfer.design.sample import StageSample
from otrinfer.errors import OTRError
from otrinfer.formulas.coding import Coding
from otrinfer.formulas.expressions import Evaluator, as_factor
from otrinfer.formulas.syntax import (
    Node,
    columns_in,
    deparse,
    is_comparison,
    parse_expression,
    walk,
)
from otrinfer.formulas.table import Table
from otrinfer.rules.intake import conformed, offer_from_dict, offer_to_dict
from otrinfer.rules.rule import Rule


def _parsed(expression: str) -> Node:
    return parse_expression(expression, "The tree", any_length=True)


class Leaf(NamedTuple):
    """`conditions` are for evaluating, and `words` for reading. `means` has each arm's score."""

    conditions: tuple[str, ...]
    words: tuple[str, ...]
    n: int
    arm: int
    means: tuple[float, ...]


@dataclass(frozen=True)
class TreeRule(Rule):
    """Its `expression` gives one of the `labels`. The rest serves to check new rows.

    Attributes
    ----------
    codings : how each column that it reads was coded.
    with_gaps : those of them that had missing values, for which it has a branch.
    states : what its comparisons learned from the fit, such as the order of a factor's levels.
    offer : which arms are open to whom, or None where all are open to everybody.
    leaves : for display. A rule that was read from JSON has none.
    """

    codings: Sequence[Coding]
    with_gaps: Sequence[str]
    states: dict[str, Any]
    offer: Offer | None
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
        node = _parsed(expression)
        columns = columns_in(node)
        states = states or {}
        # A condition that few new rows meet is no slip, so each counts as checked already.
        conditions = [deparse(part) for part in walk(node) if is_comparison(part)]
        return cls(
            expression=expression,
            labels=stage.treatment.labels,
            codings=[Coding.of(stage.table, c, only_codes=c in factors) for c in columns],
            with_gaps=[column for column in columns if stage.table.missing(column).any()],
            states={text: states.get(text) or {"checked": True} for text in conditions},
            offer=None if stage.choices.open is None else stage.choices.offer,
        )

    @property
    def reads_gaps(self) -> bool:
        return bool(self.with_gaps)

    def arms(self, table: Table) -> Integers:
        table = conformed(table, self.codings, self.with_gaps)
        node = _parsed(self.expression)
        given = as_factor(Evaluator(table, self.states)(node), node)
        if undefined := int(given.isna().sum()):
            raise OTRError(
                f"A condition of the tree is undefined in {undefined} rows of {table.name}. "
                "Correct those rows, or leave them out."
            )
        places = [position(label, self.labels, {}) for label in given.categories.tolist()]
        arms = np.array(places)[given.codes]
        if self.offer is not None:
            closed = ~self.offer.open_to(table)[arms, np.arange(len(arms))]
            if closed.any():
                raise OTRError(
                    f"The tree gives {closed.sum()} rows an arm that is closed to them. Leave them "
                    "out."
                )
        return arms

    def to_dict(self) -> dict[str, Any]:
        """The R package stores this as JSON, as part of its tree's format."""
        stored = asdict(self)
        del stored["leaves"]
        return stored | {"offer": offer_to_dict(self.offer)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> TreeRule:
        offer = offer_from_dict(stored["offer"])
        codings = [Coding(**coding) for coding in stored["codings"]]
        return replace(cls(**stored), codings=codings, offer=offer)
