"""Write a fitted rule that is linear in a few plain terms, in the user's names."""

import math

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.design.sample import StageSample
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.formulas.expressions import Evaluator
from otrinfer.formulas.syntax import (
    Call,
    Chain,
    Group,
    Literal,
    Node,
    Unary,
    columns_in,
    deparse,
    parse_expression,
)
from otrinfer.formulas.table import is_logical
from otrinfer.learners.gam import GAMFits
from otrinfer.rules.policy import Policy
from otrinfer.spelling import typed

_MOST_TERMS = 8
_MOST_ARMS = 4
_MOST_ROWS = 20_000


def _factor(atom: Node, level: object) -> str:
    inner = atom
    if isinstance(atom, Call) and atom.function in ("I", "factor", "as.factor", "C") and atom.args:
        inner = atom.args[0]
    text = f"({deparse(inner)})" if isinstance(inner, Chain) else deparse(inner)
    if level is None or level is True:
        return text
    value = level if isinstance(level, str | bool | int | float) else str(level)
    return f"(!{text})" if level is False else f"({text} == {deparse(Literal(value))})"


def _columns(stage: StageSample, role: str) -> dict[str, Floats] | None:
    """Each product of covariates by its expression, with the treatment's own part left out."""
    encoder = stage.encoders[role]
    design = stage.designs[role]
    if design.layout.smooths or encoder.fills or set(design.layout.names) - set(encoder.parts):
        return None
    products = (
        [_factor(*part) for part in parts if stage.treatment.name not in columns_in(part[0])]
        for parts in map(encoder.parts.__getitem__, design.layout.names)
    )
    texts = list(dict.fromkeys(" * ".join(product) for product in products if product))
    if not 0 < len(texts) <= _MOST_TERMS:
        return None
    try:
        with collected_warnings():
            return {x: Evaluator(stage.table).numbers(parse_expression(x, "rule")) for x in texts}
    except OTRError:
        return None


def _leads(policy: Policy, k: int) -> Floats | None:
    """How far each other arm is ahead of the reference, on the scale on which that is linear."""
    fit = policy.fits[k]
    merit = policy.merits[k]
    if fit.stage.rule is None:
        gams = [fits for fits in fit.arms.fits if isinstance(fits, GAMFits)]
        if not gams or (gams[0].binary and fit.stage.cost is not None):
            return None
        if gams[0].binary:
            pairs = zip(gams, fit.stage.outcome.under, strict=True)
            merit = np.array([x.matrix @ fits.solution.coef[0] for fits, x in pairs])
    return policy.problem.sign * (merit[1:] - merit[0])


def _solve(x: Floats, leads: Floats) -> Floats | None:
    """The coefficients that give the leads exactly, the intercept first, if there are any."""
    centre = x.mean(axis=0)
    spread = x.std(axis=0)
    spread[spread == 0] = 1
    z = np.column_stack([np.ones(len(x)), (x - centre) / spread])
    some = slice(None, None, math.ceil(len(x) / _MOST_ROWS))
    coef = np.linalg.lstsq(z[some], leads.T[some], rcond=1e-9)[0]
    tiny = 1e-7 * np.abs(leads).max()
    if np.abs(z @ coef - leads.T).max() > tiny:
        return None
    slopes = np.where(np.abs(coef[1:]) > tiny, coef[1:], 0) / spread[:, None]
    return np.vstack([coef[0] - centre @ slopes, slopes])


def _rounded(coef: Floats, x: Floats, arms: np.ndarray) -> Floats:
    """The fewest digits, from three, that give every row the same arm."""
    for digits in range(3, 17):
        short = np.array([[float(f"{c:.{digits}g}") for c in row] for row in coef])
        leads = short[0] + x @ short[1:]
        with_the_reference = np.column_stack([np.zeros(len(x)), leads])
        if np.array_equal(with_the_reference.argmax(axis=1), arms):
            break
    return short


def _sum(coef: Floats, names: list[str]) -> str:
    text = ""
    for slope, name in zip(coef, names, strict=True):
        if slope == 0:
            continue
        if text:
            text += " - " if slope < 0 else " + "
        elif slope < 0:
            text = "-"
        size = "" if abs(slope) == 1 and name else deparse(Literal(abs(float(slope))))
        text += " * ".join(filter(None, (size, name)))
    return text or "0"


def _one_of_two(stage: StageSample, text: str, value: float) -> str:
    """The condition that a term with two values has this one, where a threshold would puzzle."""
    node = parse_expression(text, "rule")
    with collected_warnings():
        if not is_logical(Evaluator(stage.table)(node)):
            return f"{text} == {deparse(Literal(float(value)))}"
    node = node.inner if isinstance(node, Group) else node
    if value:
        return deparse(node)
    if isinstance(node, Unary):
        return deparse(node.operand)
    if isinstance(node, Chain) and node.operators == ("==",):
        return deparse(Chain(node.operands, ("!=",)))
    return f"!{text}"


def inequality(policy: Policy, k: int) -> str | None:
    """For two arms, the condition for the second. For more, the sum that each arm scores."""
    stage = policy.sample.stages[k]
    arms = policy.decisions[k]
    labels = list(map(typed, stage.treatment.labels))
    if len(stage.choices.menus) > 1 or len(labels) > _MOST_ARMS or arms.min() == arms.max():
        return None
    columns = _columns(stage, policy.role(k))
    if columns is None or (leads := _leads(policy, k)) is None:
        return None
    x = np.column_stack(list(columns.values()))
    names = list(columns)
    if (coef := _solve(x, leads)) is None:
        return None
    if len(labels) > 2:
        sums = ["0", *(_sum(each, ["", *names]) for each in _rounded(coef, x, arms).T)]
        return "; ".join(f"{label}: {text}" for label, text in zip(labels, sums, strict=True))
    used = np.flatnonzero(coef[1:, 0])
    if len(used) == 1 and len(np.unique(x[:, used[0]])) == 2:
        return _one_of_two(stage, names[used[0]], x[arms == 1, used[0]][0])
    # The first term is written with no multiplier, and the intercept goes to the other side.
    first_slope = coef[1 + used[0], 0]
    short = np.sign(first_slope) * _rounded(coef / abs(first_slope), x, arms)[:, 0]
    symbol = ">" if first_slope > 0 else "<"
    return f"{_sum(short[1:], names)} {symbol} {_sum(-short[:1], [''])}"
