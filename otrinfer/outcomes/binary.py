"""An outcome with two values. Of two labels, the second counts as 1."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from otrinfer.design import meanings
from otrinfer.design.outcome import Outcome, Request, Words
from otrinfer.errors import OTRError
from otrinfer.formulas import factors
from otrinfer.formulas.expressions import Evaluator, as_factor, require_finite
from otrinfer.formulas.syntax import Name, Node, deparse, unquoted
from otrinfer.formulas.table import Table, is_factor
from otrinfer.outcomes.first_arms import reversed_direction
from otrinfer.outcomes.number import Number, require_spread
from otrinfer.record import Record
from otrinfer.spelling import show, typed


def _require_two_labels(node: Node, factor: pd.Categorical, table: Table) -> None:
    name = deparse(node)
    require_finite(name, factor)
    if isinstance(node, Name) and table.is_text(node.name):
        factors.refuse_numbers_as_text(name, factor)
    factors.require_clean_levels(f"The outcome {name}", factor)
    if len(factor.categories) > 2:
        raise OTRError(
            f"The outcome {name} has {len(factor.categories)} levels "
            f"({factors.level_counts(factor)}). Use numbers, or two levels, as in "
            f"I({name} == {show(factor.categories.tolist()[0])})."
        )


@dataclass(frozen=True, kw_only=True)
class Binary(Number):
    """`labels` are those of 0 and of 1, where the outcome is text."""

    key = "binary"

    labels: tuple[Any, ...] = ()

    @classmethod
    def read(cls, request: Request, table: Table) -> Outcome:
        """Numbers with more than two values are a `Number`."""
        name = deparse(request.node)
        values = Evaluator(table)(request.node)
        if is_factor(values):
            factor = as_factor(values, request.node)
            _require_two_labels(request.node, factor, table)
            y = factor.codes.astype(float)
            require_spread(name, y)
            labels = tuple(factor.categories.tolist())
        else:
            number = Number.read(request, table)
            y = number.values
            if not ((y == y.min()) | (y == y.max())).all():
                return number
            labels = ()
        ends = float(y.min()), float(y.max())
        return cls(name=name, values=y, observed=y, bounds=ends, extent=ends, labels=labels)

    @classmethod
    def words(cls, record: Record) -> Words:
        if record["event"] is None:
            return Number.words(record)
        name = unquoted(record["outcome"])
        event = record["event"]
        taken, other = ("higher", "lower") if record["maximize"] else ("lower", "higher")
        direction = (
            f"The figures are for the chance that {name} is {show(event)}, and {taken} is taken to "
            f"be better. If {other} is better, pass {reversed_direction(record['maximize'])}."
        )
        return Words(
            title=f"Probability that {name} is {show(event)}",
            quantity=f"P({name} = {typed(event)})",
            direction=[direction],
        )

    @property
    def event(self) -> Any:
        return self.labels[1] if self.labels else None

    def show(self, value: float) -> str:
        return show(self.labels[int(value)] if self.labels else value)

    def direction_cautions(self, maximize: bool) -> list[str]:
        if not self.labels:
            return []
        avoided, sought = self.labels if maximize else self.labels[::-1]
        if meanings.goodness(sought) >= meanings.goodness(avoided):
            return []
        return [
            f"The optimal rule makes {self.name} = {show(sought)} as likely as it can, since "
            f"{show(self.event)} comes second and so counts as 1. If {show(avoided)} is the good "
            f"outcome, pass {reversed_direction(maximize)}."
        ]
