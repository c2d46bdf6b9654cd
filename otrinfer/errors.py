"""The package's one error and one warning."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class OTRError(ValueError):
    """A refusal. The message names the cause and the remedy."""


class OTRWarning(UserWarning):
    """The result stands, but something about it needs a look."""


def warn(messages: Iterable[str]) -> None:
    """Issue each distinct message once, pointing at the first line outside the package."""
    if (collector := _collector.get()) is not None:
        collector.extend(dict.fromkeys(messages))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in (
        "otrinfer",
        "functools",
    ):
        frame, level = frame.f_back, level + 1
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
