"""The variables on which the benefit may depend, and the simple functions of each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats
from otrinfer.errors import OTRError
from otrinfer.formulas import factors
from otrinfer.formulas.expressions import Evaluator, as_factor, require_finite
from otrinfer.formulas.syntax import Chain, Name, Node, Unary, deparse, parse_expression, unquoted
from otrinfer.formulas.table import is_factor, is_logical
from otrinfer.rules.ranges import trimmed
from otrinfer.rules.splitters import Splitter, in_r
from otrinfer.rules.trees.cuts import as_typed, constant, roundest
from otrinfer.spelling import listed, show


@dataclass(frozen=True)
class Covariate:
    """A column or an expression. It holds no row's value.

    Attributes
    ----------
    text : the expression, as R reads it too.
    levels : those of a factor or of two values, whose places stand for them. Otherwise None.
    ordered : whether those places have a meaning.
    low, high, typical : the range to which a value is cut back, and a median or commonest one.
    """

    text: str
    levels: list[Any] | None
    ordered: bool
    low: float
    high: float
    typical: float
    has_gaps: bool

    @property
    def name(self) -> str:
        return unquoted(self.text)

    @property
    def node(self) -> Node:
        return parse_expression(self.text, "The rule")

    @property
    def operand(self) -> str:
        return f"({self.text})" if isinstance(self.node, Chain | Unary) else self.text

    def values(self, evaluate: Evaluator) -> Floats:
        """Numbers within its range, or places among its levels. A gap is NaN."""
        node = self.node
        if self.levels is None:
            numbers = evaluate.numbers(node)
            require_finite(self.name, numbers[~np.isnan(numbers)])
            values = np.clip(numbers, self.low, self.high)
        else:
            values = self._places(as_factor(evaluate(node), node), evaluate.table.name)
        if not self.has_gaps and (gaps := int(np.isnan(values).sum())):
            raise OTRError(
                f"{self.name} is missing in {gaps} rows of {evaluate.table.name}, and in none of "
                "the fit. Fill it in, or leave those rows out."
            )
        return values

    def _places(self, factor: pd.Categorical, source: str) -> Floats:
        known = self.levels or []
        places = {_comparable(level): place for place, level in enumerate(known)}
        for level in factor.categories.tolist():
            if _comparable(level) not in places:
                raise OTRError(
                    f"{self.name} has the level {show(level)} in {source}, which the fit never "
                    f"saw. Use one of {listed(known)}."
                )
        lookup = [places[_comparable(level)] for level in factor.categories.tolist()]
        return np.array([*lookup, np.nan])[factor.codes]


def _comparable(level: Any) -> Any:
    """True is 1, and a label that JSON cannot hold is known by its text."""
    return level if isinstance(level, bool | int | float) else factors.as_text(level)


def round_cut(distinct: Floats, near: float) -> float:
    """The roundest number that parts some sorted values just as `near` does."""
    below = min(int(np.searchsorted(distinct, near, "right")), len(distinct) - 1)
    return roundest(float(distinct[below - 1]), float(distinct[below]))


def _of_numbers(text: str, numbers: Floats, has_gaps: bool, copies: int) -> Covariate:
    require_finite(unquoted(text), numbers)
    low, typical, high = trimmed(numbers, copies)
    return Covariate(text, None, True, low, high, typical, has_gaps)


def read_covariate(splitter: Splitter, evaluate: Evaluator) -> Covariate:
    node = splitter.node
    values = evaluate(node)
    name = unquoted(deparse(node))
    gaps = np.asarray(pd.isna(values))
    if gaps.all():
        raise OTRError(f"{name} is missing in every row. Leave it out of the rule's formula.")
    if isinstance(node, Name) and evaluate.table.is_text(node.name) and not splitter.as_factor:
        factors.refuse_numbers_as_text(name, values)
    if not (is_factor(values) or is_logical(values) or splitter.as_factor):
        numbers = evaluate.numbers(node)[~gaps]
        if len(pd.unique(numbers)) > 2:
            return _of_numbers(in_r(node), numbers, bool(gaps.any()), evaluate.table.copies)
    factor = as_factor(values, node)
    factors.refuse_many_levels(name, factor)
    levels = [_comparable(level) for level in factor.categories.tolist()]
    commonest = float(np.bincount(factor.codes[~gaps]).argmax())
    ordered = bool(factor.ordered)
    return Covariate(in_r(node), levels, ordered, 0, len(levels) - 1, commonest, bool(gaps.any()))


class Form(NamedTuple):
    """A kind of function of one variable `x`, with the constants `a` and `b`.

    Its unit is that of `x` to some `power`.
    """

    evaluate: Callable[[Floats, float, float], Any]
    written: str
    is_condition: bool = False
    power: int = 0


def _soft_step(x: Floats, a: float, b: float) -> Floats:
    from scipy.special import expit

    return expit((x - a) / b)


FORMS = {
    "line": Form(lambda x, a, b: x - a, "({x} - {a})", power=1),
    "parabola": Form(lambda x, a, b: (x - a) ** 2, "({x} - {a})^2", power=2),
    "vee": Form(lambda x, a, b: np.abs(x - a), "abs({x} - {a})", power=1),
    "ramp": Form(
        lambda x, a, b: np.clip(x, a, b) - a, "(pmin(pmax({x}, {a}), {b}) - {a})", power=1
    ),
    "soft step": Form(_soft_step, "plogis(({x} - {a}) / {b})"),
    "bell": Form(lambda x, a, b: np.exp(-(((x - a) / b) ** 2)), "exp(-(({x} - {a}) / {b})^2)"),
    "wave": Form(lambda x, a, b: np.sin((x - a) / b), "sin(({x} - {a}) / {b})"),
    "band": Form(lambda x, a, b: (x > a) & (x <= b), "{x} > {a} & {x} <= {b}", True),
    "above": Form(lambda x, a, b: x > a, "{x} > {a}", True),
    "at most": Form(lambda x, a, b: x <= a, "{x} <= {a}", True),
    "is": Form(lambda x, a, b: x == a, "{x} == {a}", True),
    "is not": Form(lambda x, a, b: (x < a) | (x > a), "{x} != {a}", True),
    "gap": Form(lambda x, a, b: np.isnan(x), "is.na({x})", True),
}
# The forms that are functions of (x - a) / b alone, as they are fastest in single precision.
_CURVES: dict[str, Callable[[Floats], Any]] = {
    "soft step": lambda u: 0.5 + 0.5 * np.tanh(u / 2),
    "bell": lambda u: np.exp(-(u**2)),
    "wave": np.sin,
}


class Part(NamedTuple):
    """One of the `FORMS`, of the covariate at some place. It is 0 in a gap, unless it marks it."""

    covariate: int
    form: str
    a: float = 0.0
    b: float = 0.0

    @property
    def is_condition(self) -> bool:
        return FORMS[self.form].is_condition

    def of(self, values: Floats) -> Floats:
        """`values` has a row for each covariate."""
        found = FORMS[self.form].evaluate(values[self.covariate], self.a, self.b)
        if not self.is_condition:
            found[np.isnan(found)] = 0
        return found

    def roughly(self, values: Floats) -> Floats:
        """As `of`, but a curve is worked out in single precision, which is several times faster."""
        if self.form not in _CURVES:
            return self.of(values)
        standardised = (values[self.covariate] - self.a) / self.b
        found = _CURVES[self.form](standardised.astype(np.float32))
        found[np.isnan(found)] = 0
        return found

    def written(self, covariate: Covariate) -> str:
        a = (
            constant(self.a)
            if covariate.levels is None
            else as_typed(covariate.levels[int(self.a)])
        )
        template = FORMS[self.form].written
        if covariate.levels is None and self.a <= 0:
            shift = f" + {constant(-self.a)}" if self.a else ""
            template = template.replace(" - {a}", shift)
        return template.format(x=covariate.operand, a=a, b=constant(self.b))
