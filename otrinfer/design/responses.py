"""Read the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otrinfer.arrays import Floats, as_rows
from otrinfer.errors import OTRError
from otrinfer.formulas import factors
from otrinfer.formulas.expressions import Evaluator, as_factor, require_finite
from otrinfer.formulas.syntax import Name, Node, columns_needed, deparse
from otrinfer.formulas.table import Table, is_factor
from otrinfer.spelling import show


@dataclass(frozen=True)
class Outcome:
    """`bounds` holds the values of a two-valued outcome, and `levels` its labels if it is text.

    Where `values` were completed, `seen` holds them as they were, with NaN for those unknown,
    and `loss_residuals` says whether each was lost, less what the model of losses expected.
    `extent` is the range in which any mean must lie, where the outcome has one.
    """

    name: str
    values: Floats
    bounds: tuple[float, float] | None
    levels: Sequence[Any] = ()
    seen: Floats | None = None
    extent: tuple[float, float] | None = None
    loss_residuals: Floats | None = None

    @property
    def event(self) -> Any:
        """The text that counts as 1."""
        return self.levels[-1] if self.levels else None

    @property
    def observed(self) -> Floats:
        return self.values if self.seen is None else self.seen

    @property
    def is_probability(self) -> bool:
        return bool(np.isin(self.observed[~np.isnan(self.observed)], (0, 1)).all())

    @property
    def least(self) -> float:
        return float(np.nanmin(self.observed))

    def show(self, value: float) -> str:
        return show(self.levels[int(value)] if self.levels else value)


def read_outcome(node: Node, table: Table) -> Outcome:
    evaluate, name, levels = Evaluator(table), deparse(node), []
    values = evaluate(node)
    require_finite(name, values)
    if is_factor(values):
        values = as_factor(values, node)
        if isinstance(node, Name) and table.is_text(node.name):
            factors.refuse_numbers_as_text(name, values)
        factors.require_clean_levels(f"The outcome {name}", values)
        if len(values.categories) > 2:
            raise OTRError(
                f"The outcome {name} has {len(values.categories)} levels "
                f"({factors.level_counts(values)}). Use numbers, or two levels, as in "
                f"I({name} == {show(values.categories.tolist()[0])})."
            )
        levels, y = values.categories.tolist(), values.codes.astype(float)
    else:
        y = evaluate.numbers(node)
    low, high = require_spread(name, y)
    bounds = (low, high) if ((y == low) | (y == high)).all() else None
    return Outcome(name, y, bounds, levels, extent=bounds)


def require_spread(name: str, y: Floats) -> tuple[float, float]:
    low, high = float(y.min()), float(y.max())
    if low == high:
        raise OTRError(
            f"The outcome {name} is the same in every row, so there is nothing to estimate. Check "
            "the column and any filter."
        )
    if not 1e-100 < high - low < 1e100:
        raise OTRError(f"The outcome {name} has a range of {high - low:g}. Use other units.")
    return low, high


def read_outcome_with_gaps(node: Node, table: Table) -> Outcome:
    """NaN stands for each outcome that is missing."""
    gaps = [table.missing(column) for column in columns_needed(node)]
    seen = ~np.logical_or.reduce([np.zeros(len(table), dtype=bool), *gaps])
    if not seen.any():
        raise OTRError(f"The outcome {deparse(node)} is missing in every row. Check the column.")
    outcome, values = read_outcome(node, table.take(as_rows(seen))), np.full(len(table), np.nan)
    values[seen] = outcome.values
    return replace(outcome, values=values)
