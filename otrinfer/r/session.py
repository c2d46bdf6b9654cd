"""Start R through rpy2, and leave the process's environment as it was."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from otrinfer.errors import OTRError

# Later releases of rpy2-rinterface install beside R 4.2 and then fail on import.
REQUIREMENTS = ("rpy2>=3.6.4,<3.7", "rpy2-rinterface<3.6.6")


@contextmanager
def _environment_kept() -> Iterator[None]:
    """R puts the system's libraries first on LD_LIBRARY_PATH, which can break a Python started
    later. It goes on reading its own variables, such as R_HOME, so they stay at the C level."""
    before = dict(os.environ)
    try:
        yield
    finally:
        after = dict(os.environ)
        for name in after.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
        for name, value in after.items():
            if name.startswith("R_") and before.get(name) != value:
                os.putenv(name, value)
        if sys.platform == "win32" and "PATH" in after:
            # R finds its own libraries through it.
            os.putenv("PATH", after["PATH"])


@contextmanager
def r_session() -> Iterator[Any]:
    """rpy2's objects, with no converter that the user may have switched on."""
    try:
        with _environment_kept():
            from rpy2 import robjects
        converter = robjects.default_converter
    except Exception as error:  # A release that does not suit this R fails in other ways.
        wanted = " ".join(f'"{requirement}"' for requirement in REQUIREMENTS)
        raise OTRError(
            f"rpy2 cannot be loaded ({type(error).__name__}: {error}). Install R, and then: "
            f"pip install --force-reinstall {wanted}"
        ) from error
    with converter.context():
        yield robjects
