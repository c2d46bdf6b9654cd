"""The package's one error and one warning."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class OTRError(ValueError):
    """A refusal. The message names the cause and the remedy.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> try:
    ...     scenario("D").fit(repeats=1.5)
    ... except OTRError as error:
    ...     print(error)
    repeats must be a whole number from 1 to 10,000,000, not 1.5.
    """


class OTRWarning(UserWarning):
    """The result stands, but something about it needs a look.

    Examples
    --------
    >>> import warnings
    >>> from otrinfer.simulation import scenario
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", OTRWarning)
    ...     fit = scenario("D").fit(propensity=0.5, clip=0.1, seed=1)
    >>> str(caught[0].message) in fit.warnings
    True
    """


def warn(messages: Iterable[str]) -> None:
    """Issue each distinct message once, pointing at the first line outside the package."""
    if (collector := _collector.get()) is not None:
        collector.extend(dict.fromkeys(messages))
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in (
        "otrinfer",
        "functools",
    ):
        frame = frame.f_back
        level = level + 1
    for message in dict.fromkeys(messages):
        warnings.warn(message, OTRWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather our warnings in a list, and do not issue them. Other threads are not affected."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)
