"""Read the arguments of mgcv-style `s()` and `te()` calls."""

from dataclasses import dataclass

from otrinfer import arguments
from otrinfer.errors import OTRError
from otrinfer.formulas import functions, limits
from otrinfer.formulas.syntax import Call, Literal, Node, deparse

_DEFAULT_SIZE = {"s": 10, "te": 5}


@dataclass(frozen=True)
class SmoothCall:
    variables: tuple[Node, ...]
    sizes: tuple[int, ...]
    by: Node | None


def read_smooth(call: Call) -> SmoothCall:
    name = deparse(call)
    options = dict(call.keywords)
    if not call.args or (call.function == "s" and len(call.args) > 1):
        raise OTRError(
            f"{name} must smooth one variable. Write s(x, k=8) to set the size of the basis, or "
            "te(x, z) for a surface."
        )
    by = options.pop("by", None)
    k = options.pop("k", Literal(_DEFAULT_SIZE[call.function]))
    if options.get("bs") == Literal("re"):
        raise OTRError(f"{name} is a random effect, which is not offered. {functions.GROUPS}")
    if options.pop("bs", Literal("ps")) != Literal("ps") or options:
        raise OTRError(
            f"{name} has an option that is not offered. Smooths are P-splines, and take only k= "
            "and by=. Remove the others."
        )
    given = k.args if isinstance(k, Call) and k.function == "c" else (k,) * len(call.args)
    if len(given) != len(call.args):
        raise OTRError(f"In {name}, give one k, or one for each variable.")
    values = [size.value if isinstance(size, Literal) else deparse(size) for size in given]
    sizes = tuple(arguments.whole(f"k in {name}", size, 3, limits.BASIS_SIZE) for size in values)
    return SmoothCall(call.args, sizes, by)
