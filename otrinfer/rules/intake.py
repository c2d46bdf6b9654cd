"""What a tree or a learnt rule must know to read new rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from otrinfer.arrays import Flags
from otrinfer.design.offers import Offer
from otrinfer.design.sample import StageSample
from otrinfer.errors import OTRError
from otrinfer.formulas.coding import Coding
from otrinfer.formulas.expressions import Evaluator
from otrinfer.formulas.syntax import (
    Node,
    columns_in,
    deparse,
    is_comparison,
    parse_expression,
    walk,
)
from otrinfer.formulas.table import Table
from otrinfer.rules.ranges import Range


def _coding(table: Table, column: str, only_codes: bool) -> Coding:
    """Codes that end in one person's own value are left for a range to describe."""
    coding = Coding.of(table, column, only_codes)
    if only_codes or not coding.codes:
        return coding
    numbers = np.asarray(table[column].astype(float))
    at_the_ends = [np.sum(numbers == code) for code in (coding.codes[0], coding.codes[-1])]
    return coding if min(at_the_ends) > table.copies else Coding(column)


@dataclass(frozen=True)
class Intake:
    """It holds nothing about any row.

    Attributes
    ----------
    codings : how each column that the rule reads was coded.
    with_gaps : those of them that had missing values.
    states : what its comparisons learned from the fit, such as the order of a factor's levels.
    offer : which arms are open to whom, or None where all are open to everybody.
    ranges : those of the measurements.
    """

    codings: Sequence[Coding]
    with_gaps: Sequence[str]
    states: dict[str, Any]
    offer: Offer | None
    ranges: Mapping[str, Range] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        stage: StageSample,
        nodes: Sequence[Node],
        factors: Collection[str],
        states: Mapping[str, Any],
    ) -> Intake:
        """For a rule that reads some `nodes`. `factors` are the numbers that it takes as levels."""
        table = stage.table
        columns = list(dict.fromkeys(column for node in nodes for column in columns_in(node)))
        codings = [_coding(table, column, column in factors) for column in columns]
        measured = [x.column for x in codings if x.levels is None and not x.codes]
        conditions = [deparse(x) for node in nodes for x in walk(node) if is_comparison(x)]
        return cls(
            codings=codings,
            with_gaps=[column for column in columns if table.missing(column).any()],
            # A condition that few new rows meet is no slip, so each counts as checked already.
            states={text: states.get(text) or {"checked": True} for text in conditions},
            offer=None if stage.choices.open is None else stage.choices.offer.spelt_out(table),
            ranges={
                column: Range.of(np.asarray(table[column].astype(float)), table.copies)
                for column in measured
                if not table.missing(column).all()
            },
        )

    @property
    def columns(self) -> list[str]:
        return [coding.column for coding in self.codings]

    def evaluator(self, table: Table) -> Evaluator:
        """Of new rows, once they are checked, and typed as in the fit."""
        for coding in self.codings:
            table = coding.conform(table)
            gaps = table.missing(coding.column).sum()
            if gaps and coding.column not in self.with_gaps:
                raise OTRError(
                    f"{coding.column} is missing in {gaps} rows of {table.name}, and in none of "
                    "the fit. Fill it in, or leave those rows out."
                )
        for column, usual in self.ranges.items():
            usual.check(column, np.asarray(table[column].astype(float)), table.name)
        return Evaluator(table, self.states)

    def open_to(self, table: Table, arms: int) -> Flags:
        if self.offer is None:
            return np.ones((arms, len(table)), dtype=bool)
        return self.offer.open_to(table)

    def to_dict(self) -> dict[str, Any]:
        stored = asdict(self)
        if self.offer is not None:
            stored["offer"]["choices_by"] = list(map(deparse, self.offer.choices_by))
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Intake:
        offer = stored["offer"]
        if offer is not None:
            texts = offer["choices_by"]
            nodes = [parse_expression(text, "choices_by", any_length=True) for text in texts]
            offer = replace(Offer(**offer), choices_by=nodes)
        return cls(
            codings=[Coding(**coding) for coding in stored["codings"]],
            with_gaps=stored["with_gaps"],
            states=stored["states"],
            offer=offer,
            ranges={column: Range(*ends) for column, ends in stored.get("ranges", {}).items()},
        )
