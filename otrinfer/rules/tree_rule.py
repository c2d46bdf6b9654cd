"""A grown tree as a rule: it gives new people an arm, and holds nothing about any row."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Integers, as_rows
from otrinfer.design.arms import position
from otrinfer.design.newcomers import read_newcomers
from otrinfer.design.offers import Offer
from otrinfer.design.sample import StageSample
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.formulas.coding import Coding
from otrinfer.formulas.expressions import Evaluator, as_factor
from otrinfer.formulas.syntax import Node, columns_in, deparse, parse_expression
from otrinfer.formulas.table import Table


def _parsed(expression: str) -> Node:
    return parse_expression(expression, "The tree", any_length=True)


@dataclass(frozen=True)
class TreeRule:
    """An `expression` that gives one of the `labels`, with what is needed to check new rows.

    Attributes
    ----------
    codings : how each column that it reads was coded.
    with_gaps : those of them that had missing values, for which it has a branch.
    states : what its comparisons learned from the fit, such as the order of a factor's levels.
    offer : which arms are open to whom, or None where all are open to everybody.
    """

    expression: str
    labels: Sequence[Any]
    codings: Sequence[Coding]
    with_gaps: Sequence[str]
    states: dict[str, Any]
    offer: Offer | None

    @classmethod
    def of(cls, expression: str, stage: StageSample, factors: Collection[str] = ()) -> TreeRule:
        """`factors` are the columns of numbers that were split as levels."""
        node, table = _parsed(expression), stage.table
        columns = columns_in(node)
        states: dict[str, Any] = {}
        with collected_warnings():
            Evaluator(table, states)(node)
        return cls(
            expression,
            stage.treatment.labels,
            [Coding.of(table, column, only_codes=column in factors) for column in columns],
            [column for column in columns if table.missing(column).any()],
            states,
            None if stage.choices.open is None else stage.choices.offer,
        )

    def predict(self, newdata: Any) -> pd.Series:
        """Each row's place in `labels`, or -1 for an empty row."""
        table, present = read_newcomers(newdata, bool(self.with_gaps))
        arms = np.full(len(table), -1)
        arms[present] = self.arms(table.take(as_rows(present)))
        return pd.Series(arms, table.frame.index)

    def arms(self, table: Table) -> Integers:
        for coding in self.codings:
            table = coding.conform(table)
            gaps = table.missing(coding.column).sum()
            if gaps and coding.column not in self.with_gaps:
                raise OTRError(
                    f"{coding.column} is missing in {gaps} rows of {table.name}, and in none of "
                    "the fit. Fill it in, or leave those rows out."
                )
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
        if self.offer is not None:
            stored["offer"]["choices_by"] = list(map(deparse, self.offer.choices_by))
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> TreeRule:
        offer = stored["offer"]
        if offer is not None:
            offer = Offer(**offer | {"choices_by": list(map(_parsed, offer["choices_by"]))})
        codings = [Coding(**coding) for coding in stored["codings"]]
        return replace(cls(**stored), codings=codings, offer=offer)
