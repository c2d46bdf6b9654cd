"""Checks of single arguments. Each refusal names the argument."""

import math
import numbers
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from otrinfer import spelling
from otrinfer.errors import OTRError
from otrinfer.spelling import show

MOST_WORKERS = 4_096


def is_number(value: Any) -> bool:
    """Whether the value is a finite real number, and not True or False."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and bool(
        abs(value) <= np.finfo(float).max.item() if isinstance(value, int) else math.isfinite(value)
    )


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    """A whole number in a range. R sends 20 as 20.0, so that counts."""
    if (
        is_number(value)
        and value == int(value)
        and low <= value <= (math.inf if high is None else high)
    ):
        return int(value)
    span = f"of {low} or more" if high is None else f"from {low} to {high:,}"
    raise OTRError(f"{name} must be a whole number {span}, not {show(value)}.")


def between(
    name: str, value: Any, low: float, high: float = math.inf, *, ends: bool = False
) -> float:
    """A number inside a range, whose ends count only if `ends` says so."""
    if is_number(value) and (low <= value <= high if ends else low < value < high):
        return float(value)
    if high == math.inf:
        span = f"above {low:g}"
    else:
        span = f"from {low:g} to {high:g}" if ends else f"strictly between {low:g} and {high:g}"
    raise OTRError(f"{name} must be a number {span}, not {show(value)}.")


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """One of a few words."""
    if isinstance(value, str) and value in choices:
        return value
    raise OTRError(f"{name} must be one of {', '.join(map(repr, choices))}, not {show(value)}.")


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely converts to one, such as "False"."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise OTRError(f"{name} must be {show(True)} or {show(False)}, not {show(value)}.")


def text(name: str, value: Any, example: str) -> str:
    """A string, shown by example when it is something else."""
    if isinstance(value, str):
        return value
    raise OTRError(f'{name} must be a string, such as "{example}", not {show(value)}.')


def column(name: str, value: Any) -> str:
    """The name of a column, where the column's values are a likely mistake."""
    if isinstance(value, str):
        return spelling.plain(value)
    example = spelling.either('"w"', '"w" or ~ w')
    raise OTRError(
        f"{name} must name a column of the data, as in {example}, and is {show(value)}. Put the "
        "values in the data, and give their name."
    )


def seed_from(value: Any) -> int:
    """The seed to record: the one given, one drawn from a generator, or a fresh one."""
    if value is None:
        return secrets.randbelow(2**31)
    if isinstance(value, np.random.Generator):
        return int(value.integers(2**31))
    return whole("seed", value, 0)


def workers(value: Any) -> int:
    """The number of workers, where -1 means every core."""
    if is_number(value) and value == int(value) and (value == -1 or 1 <= value <= MOST_WORKERS):
        return int(value)
    raise OTRError(
        f"n_jobs must be a whole number from 1 to {MOST_WORKERS:,}, or -1 for all cores, not "
        f"{show(value)}."
    )
