"""The trial that made a rule, as far as the rule must remember it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from otrinfer.formulas.factors import as_text
from otrinfer.formulas.table import is_factor
from otrinfer.questions.held_out import Appraisal
from otrinfer.questions.imputed import Source
from otrinfer.record import Record
from otrinfer.results import information, notes
from otrinfer.results.information import HOW_TO_IMPUTE


class Target(NamedTuple):
    """What a value is the mean of. `event` is the label that counts as 1."""

    written: str
    event: str | None
    measure: str | None
    horizon: float | None
    net_of_cost: bool

    @classmethod
    def of(cls, record: Record) -> Target:
        ending = record["ending"] or {}
        return cls(
            written=record["outcome"],
            event=None if record["event"] is None else as_text(record["event"]),
            measure=ending.get("measure"),
            horizon=ending.get("horizon"),
            net_of_cost=bool(notes.net_of_cost(record)),
        )


@dataclass(frozen=True)
class Setting:
    """`quantity` is the `target` in words, and `notes` are remarks for the printout."""

    treatment: str
    treatment_is_factor: bool
    rows: int
    target: Target
    quantity: str
    maximize: bool
    notes: Sequence[str]

    @classmethod
    def of(cls, fit: Source, record: Record, appraisal: Appraisal | None = None) -> Setting:
        treatment = record["stages"][0]["treatment"]
        table = fit.sample.table
        is_column = treatment in table.frame
        remarks = [
            *notes.cost(record["stages"][0]),
            *notes.sign_of_the_gain(record),
            *notes.direction(record),
        ]
        if appraisal and record["imputations"]:
            remarks = [
                *remarks,
                *information.note([appraisal.value, appraisal.gain]),
                HOW_TO_IMPUTE,
            ]
        spending = appraisal and appraisal.spending
        if spending and spending.one_price:
            remarks = [*notes.one_price(record, None if spending.in_shares else 1), *remarks]
        return cls(
            treatment=treatment,
            treatment_is_factor=is_column
            and is_factor(table[treatment])
            and not table.is_text(treatment),
            rows=record["n"],
            target=Target.of(record),
            quantity=notes.quantity(record),
            maximize=record["maximize"],
            notes=remarks,
        )

    @property
    def better(self) -> str:
        return "higher is better" if self.maximize else "lower is better"
