"""The ways in which a tree may split on one variable, and how each is written."""

import math
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Flags, Floats, Integers, builtin
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors
from otrinfer.formulas.expressions import Evaluator, as_factor, require_finite
from otrinfer.formulas.syntax import Chain, Literal, Name, Node, Unary, deparse, unquoted
from otrinfer.formulas.table import is_factor, is_logical
from otrinfer.rules.splitters import Splitter, in_r

# A factor with L levels can be split in 2^(L - 1) - 1 ways.
MOST_LEVELS = 12
MOST_CUTS = 1_000
# Cuts by bins, summed over the variables.
_MOST_MARKS = 20_000_000


def constant(value: Any) -> str:
    """A label as text that both this package and R read back as that label."""
    value = builtin(value)
    return deparse(Literal(value if isinstance(value, str | bool | int | float) else str(value)))


def as_typed(value: Any) -> str:
    """A label for reading on one line, with only line breaks and their like escaped."""
    if not isinstance(value, str):
        return constant(value)
    breaks = ("Cc", "Zl", "Zp")
    letters = (repr(x)[1:-1] if unicodedata.category(x) in breaks else x for x in value)
    return f"'{''.join(letters)}'"


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits that is at least `low` and below `high`."""
    top = math.floor(math.log10(max(abs(low), abs(high)))) + 1
    for places in range(-top, 17 - top):
        middle = round(low / 2 + high / 2, places)
        unit = 10.0**-places
        for cut in (middle, round(middle - unit, places)):
            if low <= cut < high:
                return cut + 0.0
    return low


class Variable(ABC):
    """A column or an expression, in bins.

    Attributes
    ----------
    left : marks each cut's bins on the left.
    bins : each row's bin. Any gaps are in a last one.
    """

    left: Flags
    bins: Integers

    def __init__(self, node: Node, gaps: Flags) -> None:
        self.name = in_r(node)
        self.has_gaps = bool(gaps.any())
        self._bracketed = f"({self.name})" if isinstance(node, Chain | Unary) else self.name
        self._gaps = gaps

    def _set_bins(self, left: Flags, bins: Integers) -> None:
        self.left = self._with_gaps(left)
        self.bins = np.where(self._gaps, self.left.shape[1] - 1, bins).astype(np.int16)

    @abstractmethod
    def _present(self, bins: Flags, possible: Flags, write: Callable[[Any], str]) -> str:
        """The condition for some, and not all, of the bins that hold values."""

    def condition(
        self, bins: Flags, possible: Flags, write: Callable[[Any], str] = constant
    ) -> str:
        """For one side of a cut. Earlier cuts may have left only some bins `possible`."""
        if not self.has_gaps:
            return self._present(bins, possible, write)
        gap = f"is.na({self.name})"
        values = bins[:-1]
        if values.all() or not (values & possible[:-1]).any():
            return f"!{gap}" if values.all() else gap
        present = self._present(values, possible[:-1], write)
        return f"{gap} | {present}" if bins[-1] else f"!{gap} & {present}"

    def _with_gaps(self, left: Flags) -> Flags:
        """Gaps go to either side of each cut, or are split from the rest."""
        if not self.has_gaps:
            return left
        both = [np.pad(left, ((0, 0), (0, 1)), constant_values=side) for side in (False, True)]
        return np.vstack([*both, np.arange(left.shape[1] + 1) < left.shape[1]])


class _Numbers(Variable):
    def __init__(self, node: Node, numbers: Floats, cuts: int, logical: bool) -> None:
        super().__init__(node, np.isnan(numbers))
        values = np.sort(numbers[~self._gaps])
        require_finite(self.name, values)
        distinct = values[np.diff(values, prepend=-np.inf) > 0]
        below = np.arange(len(distinct) - 1)
        if len(below) > cuts:
            at = np.ceil(np.arange(1, cuts + 1) * len(values) / (cuts + 1)).astype(int) - 1
            below = np.unique(np.minimum(np.searchsorted(distinct, values[at]), len(distinct) - 2))
        self.cuts = np.array([roundest(*distinct[[j, j + 1]].tolist()) for j in below])
        self._logical = logical
        are_two_codes = len(distinct) == 2 and (distinct == np.round(distinct)).all()
        self._codes = distinct if are_two_codes else None
        left = np.tri(len(below), len(below) + 1, dtype=bool)
        self._set_bins(left, np.searchsorted(self.cuts, numbers))

    def _present(self, bins: Flags, possible: Flags, write: Callable[[Any], str]) -> str:
        if self._logical:
            return f"!{self._bracketed}" if bins[0] else self._bracketed
        if self._codes is not None:
            return f"{self.name} == {constant(self._codes[bins][0])}"
        cut = self.cuts[np.sum(bins == bins[0]) - 1]
        return f"{self.name} {'<=' if bins[0] else '>'} {constant(cut)}"


class _Levels(Variable):
    def __init__(self, node: Node, factor: pd.Categorical) -> None:
        super().__init__(node, factor.isna())
        name = unquoted(deparse(node))
        count = len(factor.categories)
        if factor.ordered and count > MOST_CUTS:
            raise OTRError(
                f"{name} has {count:,} ordered levels, and a tree's limit is {MOST_CUTS:,}. Merge "
                "levels, or give it as numbers."
            )
        if not factor.ordered and count > MOST_LEVELS:
            raise OTRError(
                f"{name} has {count:,} levels, and a tree's limit is {MOST_LEVELS}. Merge levels, "
                "make it an ordered factor, or leave it out of the tree's formula."
            )
        warn(factors.spelling_cautions(name, factor))
        self.levels = factor.categories
        if factor.ordered:
            left = np.tri(count - 1, count, dtype=bool)
        else:
            # The binary digits of a cut's number say which levels go left.
            numbers = np.arange(1, 2 ** (count - 1))[:, None]
            left = (numbers >> np.arange(count)) % 2 == 1
        self._set_bins(left, factor.codes)

    def _present(self, bins: Flags, possible: Flags, write: Callable[[Any], str]) -> str:
        levels = list(map(write, self.levels[bins & possible]))
        if len(levels) == 1:
            return f"{self._bracketed} == {levels[0]}"
        return f"{self._bracketed} %in% c({', '.join(levels)})"


def _variable(splitter: Splitter, evaluate: Evaluator, cuts: int) -> Variable:
    node = splitter.node
    table = evaluate.table
    values = evaluate(node)
    if np.all(pd.isna(values)):
        name = unquoted(deparse(node))
        raise OTRError(f"{name} is missing in every row. Leave it out of the tree's formula.")
    if isinstance(node, Name) and table.is_text(node.name) and not splitter.as_factor:
        factors.refuse_numbers_as_text(node.name, values)
    if is_factor(values) or (splitter.as_factor and not is_logical(values)):
        return _Levels(node, as_factor(values, node))
    return _Numbers(node, evaluate.numbers(node), cuts, is_logical(values))


def read_variables(splitters: Sequence[Splitter], evaluate: Evaluator, cuts: int) -> list[Variable]:
    variables = []
    marks = 0
    for splitter in splitters:
        variables.append(_variable(splitter, evaluate, cuts))
        marks += variables[-1].left.size
        if marks > _MOST_MARKS:
            raise OTRError(
                f"A tree over {len(splitters):,} variables with up to {cuts:,} cuts each would "
                "take too much memory. Use fewer cuts or variables."
            )
    return variables
