"""Write numbers with as many digits as their errors warrant."""

import math
from collections.abc import Sequence


def number(value: float, std_error: float) -> str:
    """Enough digits to show three figures of the standard error."""
    if math.isnan(value):
        return ""
    if not std_error > 0:
        return f"{value:.6g}"
    places = 2 - math.floor(math.log10(std_error))
    if -6 <= places <= 8:
        return f"{value:.{max(places, 0)}f}"
    size = math.floor(math.log10(abs(value))) if value else -places
    return f"{value:.{min(max(size + places, 0), 15)}e}"


def span(limits: Sequence[float], std_error: float) -> str:
    return "" if math.isnan(limits[0]) else " to ".join(number(x, std_error) for x in limits)


def share(value: float) -> str:
    """A percentage that reads 0% or 100% only when it is exactly that."""
    if 0 < value < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < value < 1 else f"{value:.0%}"


def allocation(labels: Sequence[str], shares: Sequence[float]) -> str:
    """As in "A to 40%, B to 60%". An arm that nobody gets is left out."""
    pairs = zip(labels, shares, strict=True)
    return ", ".join(f"{label} to {share(given)}" for label, given in pairs if given)


def p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.{3 if value < 0.1 else 2}f}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def interval(level: float) -> str:
    return f"{percent(level)} interval"


def equals(p: float) -> str:
    """What follows a "p" in a sentence."""
    text = p_value(p)
    return f"< {text[1:]}" if text.startswith("<") else f"= {text}"


def chance(value: float) -> str:
    """Of a model's belief, which is never certain."""
    return share(min(value, 0.999))
