"""Work out an expression on a table, with R's meanings and R's handling of missing values."""

import inspect
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats
from otrinfer.errors import OTRError
from otrinfer.formulas import factors, functions, transforms
from otrinfer.formulas.comparisons import Comparison
from otrinfer.formulas.syntax import (
    Call,
    Chain,
    Group,
    Literal,
    Name,
    Node,
    Unary,
    children,
    deparse,
)
from otrinfer.formulas.table import Table, is_factor, is_logical

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}


class Evaluator:
    """Evaluates expressions on one table.

    `states` holds what functions such as `scale` have learned. Pass the same dict with another
    table to evaluate new rows as the first were.
    """

    def __init__(self, table: Table, states: dict[str, Any] | None = None) -> None:
        self.table = table
        self.states = {} if states is None else states

    def __call__(self, node: Node) -> Any:
        """One value for each row: numbers, a matrix of numbers, truth values or a factor."""
        functions.require_known(node)
        with np.errstate(all="ignore"):
            return self._column(self._value(node), node)

    def numbers(self, node: Node) -> Floats:
        return self._single(self(node), node)

    def truths(self, node: Node) -> Any:
        return self._truth(self(node), node)

    def _column(self, value: Any, node: Node) -> Any:
        if isinstance(value, list):
            raise OTRError(f"{deparse(node)} is a list of constants. Use it after %in% only.")
        if np.ndim(value) > 0:
            return value
        if isinstance(value, str):
            return pd.Categorical([value] * len(self.table))
        values = np.full(len(self.table), value)
        return pd.array(values, dtype="boolean") if values.dtype == bool else values

    def _value(self, node: Node) -> Any:
        if isinstance(node, Name):
            return self.table[node.name]
        if isinstance(node, Literal):
            return node.value
        if isinstance(node, Group):
            return self._value(node.inner)
        if isinstance(node, Call):
            return self._call(node)
        if isinstance(node, Unary):
            value = self._value(node.operand)
            if node.operator == "!":
                return ~self._truth(value, node.operand)
            return _ARITHMETIC[node.operator](0.0, self._single(value, node.operand))
        value = self._value(node.operands[0])
        for symbol, operand in zip(node.operators, node.operands[1:], strict=True):
            value = self._combine(symbol, value, operand, node)
        return value

    def _single(self, value: Any, node: Node) -> Any:
        """The value as one number, or as one number a row."""
        if is_logical(value):
            return value.to_numpy(dtype=float, na_value=np.nan)
        if is_factor(value) and isinstance(node, Name) and self.table.is_text(node.name):
            factors.refuse_numbers_as_text(deparse(node), value)
        if is_factor(value) or isinstance(value, str | list) or np.ndim(value) > 1:
            example = f" such as {value.categories.tolist()[:2]}" if is_factor(value) else ""
            raise OTRError(
                f"{deparse(node)} is used as one column of numbers, but holds other things"
                f"{example}. Convert it to numbers, or enter it as a term of its own."
            )
        return np.asarray(value, dtype=float)[()]

    def _number(self, node: Node) -> Any:
        return self._single(self._value(node), node)

    def _truth(self, value: Any, node: Node) -> Any:
        values = self._numbers(value, node)
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise OTRError(
                f"{deparse(node)} is used as true or false, but has values other than 0 and 1. "
                "Write a comparison, such as x > 0."
            )
        return pd.arrays.BooleanArray(values == 1, np.isnan(values))

    def _combine(self, symbol: str, left: Any, operand: Node, node: Chain) -> Any:
        right = self._value(operand)
        first = node.operands[0]
        if symbol in _ARITHMETIC:
            return _ARITHMETIC[symbol](self._single(left, first), self._single(right, operand))
        if symbol in ("&", "|"):
            join = operator.and_ if symbol == "&" else operator.or_
            return join(self._truth(left, first), self._truth(right, operand))
        if symbol == ":":
            return _sequence(left, right, node)
        state = self.states.setdefault(deparse(node), {})
        return Comparison(node, self.table, state, self._numbers)(symbol, left, right)

    def _numbers(self, value: Any, node: Node) -> Floats:
        return self._column(self._single(value, node), node)

    def _call(self, node: Call) -> Any:
        name = functions.NUMPY_NAMES.get(node.function, node.function)
        if name in functions.LEARNED:
            return self._learned(name, node)
        if name in functions.NUMERIC:
            return _apply(
                functions.NUMERIC[name], [*map(self._number, node.args)], self._number, node
            )
        return _apply(self._general(name, node), [*map(self._value, node.args)], self._value, node)

    def _general(self, name: str, node: Call) -> Callable[..., Any]:
        if name in functions.FACTOR_FUNCTIONS:
            return lambda x: self._factor(x, node)
        if name in functions.CROSSING:
            return lambda x, *more: factors.crossed([self._factor(v, node) for v in (x, *more)])
        if name in functions.CASTS:
            return lambda x: functions.CASTS[name](self._cast(x, node))
        others: dict[str, Any] = {
            "I": lambda x: x,
            "is.na": lambda x: pd.array(np.isnan(self._present(x, node)), dtype="boolean"),
            "c": lambda *items: [x for i in items for x in (i if isinstance(i, list) else [i])],
            "ifelse": lambda test, yes, no: self._choose(test, yes, no, node),
        }
        return others[name]

    def _factor(self, value: Any, node: Node) -> pd.Categorical:
        return as_factor(self._column(value, node), node)

    def _cast(self, value: Any, node: Call) -> Any:
        inner = children(node)[0]
        if is_factor(value):
            if isinstance(inner, Name) and self.table.is_text(inner.name):
                factors.refuse_numbers_as_text(deparse(inner), value)
            raise OTRError(
                f"{deparse(inner)} is a factor, so the numbers could be the codes of its levels or "
                "the values that they spell. Add the ones that you mean to the data as a column."
            )
        return self._single(value, inner)

    def _present(self, value: Any, node: Node) -> Floats:
        inner = children(node)[0]
        if isinstance(inner, Name) and inner.name in self.table.filled:
            return np.where(self.table.filled[inner.name], np.nan, 1.0)
        if is_factor(value):
            return np.where(value.isna(), np.nan, 1.0)
        return self._numbers(value, node)

    def _choose(self, test: Any, yes: Any, no: Any, node: Node) -> Any:
        test = self._single(self._truth(test, node), node)
        if any(is_factor(value) or isinstance(value, str) for value in (yes, no)):
            yes, no = (np.asarray(self._column(value, node), dtype=object) for value in (yes, no))
            return pd.Categorical(np.where(np.isnan(test), np.nan, np.where(test == 1, yes, no)))
        chosen = np.where(test == 1, self._single(yes, node), self._single(no, node))
        chosen = np.where(np.isnan(test), np.nan, chosen)
        logical = all(is_logical(value) or isinstance(value, bool) for value in (yes, no))
        return self._truth(chosen, node) if logical else chosen

    def _learned(self, name: str, node: Call) -> Floats:
        def constant(part: Node) -> Any:
            value = self._value(part)
            items = value if isinstance(value, list) else [value]
            if not all(isinstance(item, float | bool) for item in items):
                raise OTRError(
                    f"{deparse(node)} takes one column, and then constants such as numbers or "
                    f"TRUE. Replace {deparse(part)}."
                )
            return value

        args = [self.numbers(arg) for arg in node.args[:1]] + [constant(a) for a in node.args[1:]]
        if args and name not in ("scale", "center"):
            require_finite(deparse(node.args[0]), args[0])
        state = self.states.setdefault(deparse(node), {})
        return _apply(getattr(transforms, name), [state, *args], constant, node)


def _apply(
    function: Callable[..., Any], args: list[Any], read: Callable[[Node], Any], node: Call
) -> Any:
    keywords = {key.replace(".", "_"): read(value) for key, value in node.keywords}
    try:
        return function(*args, **keywords)
    except OTRError as error:
        raise OTRError(f"In {deparse(node)}: {error}") from None
    except TypeError as error:
        takes = [key for key in inspect.signature(function).parameters if key != "state"]
        raise OTRError(
            f"{deparse(node)} has the wrong arguments. Write "
            f"{node.function}({', '.join(takes).replace('_', '.')})."
        ) from error


def _sequence(start: Any, stop: Any, node: Node) -> list[float]:
    if isinstance(start, float) and isinstance(stop, float) and 0 <= stop - start <= 10_000:
        return np.arange(start, stop + 1e-10).tolist()
    raise OTRError(f"{deparse(node)} must be a short rising range, such as 1:3. Multiply with *.")


def as_factor(values: Any, node: Node) -> pd.Categorical:
    """The values as a factor of the levels that occur."""
    if np.ndim(values) > 1:
        raise OTRError(f"{deparse(node)} has several columns and cannot be a factor. Use one.")
    return factors.of_values(values)


def require_finite(name: str, values: Any) -> None:
    """Refuse a term that is infinite or undefined in some row."""
    bad = ~np.isfinite(values) if isinstance(values, np.ndarray) else np.asarray(pd.isna(values))
    if bad.any():
        count = int(bad.reshape(len(bad), -1).any(axis=1).sum())
        raise OTRError(
            f"{name} is infinite or undefined in {count} of {len(bad)} rows. Correct or remove "
            "those rows, or use a term that is finite everywhere, such as log(x + 1) for log(x)."
        )
