"""The functions that a formula may call, and what to write in the place of some others."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from otrinfer.errors import OTRError
from otrinfer.formulas.syntax import Call, Node, deparse, walk

_ONE_ARGUMENT = ("exp", "sqrt", "abs", "log2", "log10", "log1p", "sin", "cos", "floor", "square")


def _of_one(name: str) -> Callable[[Any], Any]:
    """numpy would take a second argument as the array to overwrite."""
    return lambda x: getattr(np, name)(x)


NUMERIC: dict[str, Any] = {
    **{name: _of_one(name) for name in _ONE_ARGUMENT},
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "pmin": lambda x, *others: reduce(np.minimum, others, x),
    "pmax": lambda x, *others: reduce(np.maximum, others, x),
}
CASTS: dict[str, Any] = {"as.numeric": lambda x: x, "as.integer": np.trunc}
LEARNED = ("scale", "center", "poly", "ns", "bs")
FACTOR_FUNCTIONS = ("factor", "as.factor", "C")
CROSSING = ("strata", "interaction")
SMOOTHS = ("s", "te")
FUNCTIONS = (*NUMERIC, *CASTS, *LEARNED, *FACTOR_FUNCTIONS, *CROSSING, "I", "ifelse", "is.na", "c")
NUMPY_NAMES = {
    **{f"np.{name}": name for name in (*_ONE_ARGUMENT, "log")},
    "np.minimum": "pmin",
    "np.maximum": "pmax",
    "np.where": "ifelse",
}

GROUPS = "For rows that come in groups, pass the column as cluster=, or enter it as a factor."
_INSTEAD = {
    "offset": "For a count over the time t, add offset(log(t)) to formula_outcome as a term of its "
    "own. Else enter it as a covariate, or subtract it from the outcome: I(y - z).",
    "addNA": 'Pass missing="indicator", or give the missing values a level in the data.',
    "Surv": "It must be the whole outcome.",
    "relevel": "The reference level of a covariate changes no estimate, so leave it out.",
    "cbind": "Give one row to each person, and one column as the outcome.",
    **dict.fromkeys(("cluster", "frailty", "Error"), GROUPS),
    **dict.fromkeys(("ti", "t2"), "Write te() for a surface."),
    **dict.fromkeys(("rcs", "lo", "pspline", "cr"), "Write s() or ns() for a curve."),
    **dict.fromkeys(SMOOTHS, "A smooth must be a term of its own."),
}


def require_known(node: Node) -> None:
    """Refuse a call of any other function, anywhere in the expression."""
    for part in walk(node):
        if isinstance(part, Call) and part.function not in (*FUNCTIONS, *NUMPY_NAMES):
            remedy = _INSTEAD.get(part.function) or (
                f"The functions are {', '.join(sorted(FUNCTIONS))}, and s() and te() as terms of "
                "their own. Compute anything else as a column of the data."
            )
            raise OTRError(f"{part.function}() cannot be used in {deparse(node)}. {remedy}")
