"""R's comparisons and %in%, with a word where a condition cannot mean what its writer meant."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors
from otrinfer.formulas.syntax import Chain, Name, Node, deparse
from otrinfer.formulas.table import Table, is_factor
from otrinfer.spelling import listed, show

_COMPARE: dict[str, Callable[..., Any]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def _is_constant(value: Any) -> bool:
    return not isinstance(value, list) and np.ndim(value) == 0


@dataclass
class Comparison:
    """One condition on one table. `numbers` turns an operand into a column of numbers.

    The checks run on the rows of the fit alone, which is when `state` is still empty.
    """

    node: Chain
    table: Table
    state: dict[str, Any]
    numbers: Callable[[Any, Node], Floats]

    def __call__(self, symbol: str, left: Any, right: Any) -> Any:
        first = self.node.operands[0]
        last = self.node.operands[-1]
        if symbol == "%in%":
            wanted = right if isinstance(right, list) else [right]
            if not all(map(_is_constant, wanted)):
                raise self._refusal("needs constants after %in%, such as c(1, 2).")
            found = self._member(left, first, wanted)
            found[found.isna()] = False
        elif isinstance(left, list) or isinstance(right, list):
            raise self._refusal("compares with several values at once. Use %in% for that.")
        elif _is_constant(left) and not _is_constant(right):
            found = self._compare(_MIRRORED.get(symbol, symbol), right, last, left, first)
        else:
            found = self._compare(symbol, left, first, right, last)
        self.state["checked"] = True
        return found

    def _refusal(self, text: str) -> OTRError:
        return OTRError(f"{deparse(self.node)} {text}")

    def _compare(self, symbol: str, values: Any, node: Node, other: Any, other_node: Node) -> Any:
        if symbol in ("==", "!="):
            if _is_constant(other):
                same = self._member(values, node, [other])
                return same if symbol == "==" else ~same
            if is_factor(values) or is_factor(other):
                same = self._same_levels(values, node, other, other_node)
                return same if symbol == "==" else ~same
        if is_factor(values) and (values.ordered or "order" in self.state or not _is_number(other)):
            x, y = self._places(values, node, other)
        else:
            x = self.numbers(values, node)
            y = self.numbers(self._unquoted(other, node), other_node)
            if _is_constant(other):
                self._check_numbers(x, node, [y[0]])
        return pd.arrays.BooleanArray(_COMPARE[symbol](x, y), np.isnan(x) | np.isnan(y))

    def _same_levels(self, left: Any, node: Node, right: Any, other_node: Node) -> Any:
        if not (is_factor(left) and is_factor(right)):
            raise self._refusal("compares a factor with numbers. Convert one side.")
        self._check_levels(left, node, [])
        self._check_levels(right, other_node, [])
        same = np.asarray(left, dtype=object) == np.asarray(right, dtype=object)
        return pd.arrays.BooleanArray(same, left.isna() | right.isna())

    def _member(self, values: Any, node: Node, wanted: list[Any]) -> Any:
        if is_factor(values):
            # R's factors have text levels, and there factor(1:2) == 1 compares them as text.
            names = [factors.as_text(value) for value in wanted]
            self._check_levels(values, node, names)
            found = np.isin([factors.as_text(level) for level in values.categories], names)
            return pd.arrays.BooleanArray(np.append(found, False)[values.codes], values.isna())
        x = self.numbers(values, node)
        constants = [float(self._unquoted(value, node)) for value in wanted]
        self._check_numbers(x, node, constants)
        found = np.isin(x, constants)
        if not (self.state or found.any()):
            warn([f"In {deparse(self.node)}, no row has such a value. Check it against the data."])
        return pd.arrays.BooleanArray(found, np.isnan(x))

    def _unquoted(self, value: Any, node: Node) -> Any:
        """A number, for which a labelled column's label may stand."""
        if not isinstance(value, str):
            return value
        codes = self.table.value_labels(node.name) if isinstance(node, Name) else {}
        if value not in codes:
            raise self._refusal(
                f"compares {deparse(node)}, which is not text, with the text {show(value)}. Take "
                "the quotes off a number or a truth value."
            )
        return codes[value]

    def _places(self, factor: pd.Categorical, node: Node, other: Any) -> tuple[Floats, Floats]:
        """Each side's place in the declared order of the levels."""
        if "order" not in self.state:
            if not factor.ordered:
                raise self._refusal(
                    f"needs an order, and the levels of {deparse(node)} have none. Name the "
                    "levels with %in%, or make it an ordered factor."
                )
            declared = self.table.frame[node.name].cat if isinstance(node, Name) else factor
            self.state["order"] = [factors.as_text(level) for level in declared.categories]
        order = self.state["order"]
        if _is_constant(other):
            other = pd.Categorical([other])
        elif not is_factor(other):
            raise self._refusal("compares a factor with numbers. Convert one side.")
        places = []
        for side in (factor, other):
            names = [factors.as_text(level) for level in side.categories]
            for name in set(names).difference(order):
                raise self._refusal(f"has {name!r}, which is not among {listed(order)}.")
            places.append(np.array([*map(order.index, names), np.nan])[side.codes])
        return places[0], places[1]

    def _check_levels(self, factor: pd.Categorical, node: Node, wanted: list[str]) -> None:
        if self.state:
            return
        for name in set(wanted).difference(map(factors.as_text, factor.categories)):
            raise self._refusal(
                f"looks for {name!r}, which never occurs. The levels are "
                f"{factors.level_counts(factor)}. Correct the spelling."
            )
        warn(factors.spelling_cautions(deparse(node), factor, named=wanted))

    def _check_numbers(self, x: Floats, node: Node, constants: list[float]) -> None:
        """Values that only rounding keeps from a constant fall on an arbitrary side of it."""
        for constant in [] if self.state else constants[:20]:
            if constant != float(f"{constant:.10g}"):
                continue
            with np.errstate(over="ignore"):
                single = float(np.float32(constant))
            near = (np.abs(x - constant) <= 1e-14 * abs(constant)) | (x == single)
            near &= (x != constant) & ((x != np.round(x)) | (constant != np.round(constant)))
            if near.any():
                text = (
                    f"{deparse(node)} is {show(x[near][0])} in {near.sum()} rows, which "
                    f"{deparse(self.node)} does not take for {show(constant)}. Round the column."
                )
                warn([text])


def _is_number(value: Any) -> bool:
    return not (is_factor(value) or isinstance(value, str))
