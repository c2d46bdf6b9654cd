"""Write a fitted right-hand side as an R formula.

The terms have already been evaluated in Python, so they call only the documented functions.
Columns become placeholders and strings are escaped, so nothing that a user typed is R code.
"""

from collections.abc import Mapping

from otrinfer.arrays import builtin
from otrinfer.formulas.encoder import Encoder
from otrinfer.formulas.functions import CROSSING, NUMPY_NAMES
from otrinfer.formulas.smooths import SmoothCall
from otrinfer.formulas.syntax import Call, Group, Literal, Name, Node, Unary, children, deparse

# Before a column's name, the key of its placeholder as it was before any gaps were filled.
_RAW = "\0"
_TEMPLATES = {
    "C": "factor({})",
    "center": "scale({}, scale = FALSE)",
    "square": "I(({})^2)",
    **dict.fromkeys(CROSSING, "interaction({}, drop = TRUE)"),
}


def _expression(node: Node, names: Mapping[str, str]) -> str:
    if isinstance(node, Name):
        return names[node.name]
    if isinstance(node, Literal):
        if isinstance(node.value, str):
            return '"' + "".join(f"\\U{ord(letter):08x}" for letter in node.value) + '"'
        return deparse(node)
    if isinstance(node, Group):
        return f"({_expression(node.inner, names)})"
    if isinstance(node, Unary):
        return f"({node.operator}{_expression(node.operand, names)})"
    if isinstance(node, Call):
        if node.function == "is.na" and isinstance(inner := children(node)[0], Name):
            return f"is.na({names.get(_RAW + inner.name) or names[inner.name]})"
        function = NUMPY_NAMES.get(node.function, node.function)
        inside = [_expression(arg, names) for arg in node.args]
        inside += [f"{key.replace('_', '.')} = {_expression(v, names)}" for key, v in node.keywords]
        return _TEMPLATES.get(function, function + "({})").format(", ".join(inside))
    text = _expression(node.operands[0], names)
    for operator, operand in zip(node.operators, node.operands[1:], strict=True):
        text += f" {operator} {_expression(operand, names)}"
    return text


def _smooth(call: SmoothCall, grouped: bool, names: Mapping[str, str]) -> str:
    """mgcv centres the curve of each level, so the levels need a term of their own."""
    inside = [
        names[v.name]
        if isinstance(v, Name) and _RAW + v.name not in names
        else f"I({_expression(v, names)})"
        for v in call.variables
    ]
    inside.append(f"k = c({', '.join(str(max(size, 4)) for size in call.sizes)}), bs = 'ps'")
    levels = ""
    if call.by is not None:
        by = f"{'factor' if grouped else 'I'}({_expression(call.by, names)})"
        inside.append(f"by = {by}")
        levels = f"{by} + " if grouped else ""
    return f"{levels}{'s' if len(call.variables) == 1 else 'te'}({', '.join(inside)})"


def r_formula(encoder: Encoder, names: Mapping[str, str]) -> str:
    """`names` gives the placeholder of each column."""
    names = {**names, **{_RAW + column: names[column] for column in encoder.fills}}
    for column, fill in encoder.fills.items():
        value = fill if isinstance(fill := builtin(fill), str | bool | int | float) else str(fill)
        names[column] = f"ref_fill({names[column]}, {_expression(Literal(value), {})})"
    names = {c: f"factor({v})" if c in encoder.coded else v for c, v in names.items()}
    terms = [str(int(encoder.terms.intercept))]
    for product in encoder.terms.products:
        if smooth := encoder.smooths.get(product[0]):
            terms.append(_smooth(smooth, len(encoder.by_names(smooth)) > 1, names))
        else:
            terms.append(":".join(_expression(encoder.terms.atoms[key], names) for key in product))
    return "~ " + " + ".join(terms)
