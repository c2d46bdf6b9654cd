"""Checks of single arguments. Each refusal names the argument."""

import math
import numbers
import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np

from otrinfer.errors import OTRError


def is_number(value: Any) -> bool:
    """Whether the value is a finite real number, and not True or False."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def whole(name: str, value: Any, low: int, high: int | None = None) -> int:
    """A whole number in a range. R sends 20 as 20.0, so that counts."""
    if is_number(value) and value == int(value) and low <= value <= (high or math.inf):
        return int(value)
    span = f"of {low} or more" if high is None else f"from {low} to {high}"
    raise OTRError(f"{name} must be a whole number {span}, not {value!r}.")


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
    raise OTRError(f"{name} must be a number {span}, not {value!r}.")


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """One of a few words."""
    if isinstance(value, str) and value in choices:
        return value
    raise OTRError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    """True or False, and nothing that merely converts to one, such as "False"."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise OTRError(f"{name} must be True or False, not {value!r}.")


def text(name: str, value: Any, example: str) -> str:
    """A string, shown by example when it is something else."""
    if isinstance(value, str):
        return value
    raise OTRError(f'{name} must be a string, such as "{example}", not a {type(value).__name__}.')


def seed_from(value: Any) -> int:
    """The seed to record: the one given, one drawn from a generator, or a fresh one."""
    if value is None:
        return secrets.randbelow(2**31)
    if isinstance(value, np.random.Generator):
        return int(value.integers(2**31))
    return whole("seed", value, 0)


def workers(value: Any) -> int:
    """The number of workers, where -1 means every core."""
    if is_number(value) and value == int(value) and (value == -1 or value >= 1):
        return int(value)
    raise OTRError(f"n_jobs must be a positive whole number, or -1 for all cores, not {value!r}.")
