"""Simulate how often warnings are given, both on faulty analyses and on sound ones.

Each other module of this package has a list `DESIGNS` for the warnings on one topic. The command
`python -m validation --only warning_rates/TOPIC` runs one module.
"""

import importlib
import pkgutil
import re
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from otrinfer import OTRError
from otrinfer.errors import collected_warnings


class WarningDesign(NamedTuple):
    """A simulated analysis, and the warning to look for in it.

    `analyse` draws one trial from the generator and analyses it. The warning has been given if the
    regular expression `pattern` matches a warning or a refusal. In a `sound` design, that is a
    false alarm.
    """

    warning: str
    design: str
    sound: bool
    pattern: str
    analyse: Callable[[np.random.Generator], object]
    trials: int = 500


def topics() -> list[str]:
    """Return the names of the modules that define designs."""
    return [module.name for module in pkgutil.iter_modules(__path__)]


def _gives_warning(design: WarningDesign, rng: np.random.Generator) -> bool:
    with collected_warnings() as messages:
        try:
            design.analyse(rng)
        except OTRError as error:
            if not re.search(design.pattern, str(error)):
                raise
            return True
    return any(re.search(design.pattern, message) for message in messages)


def run_topic(topic: str, seed: int) -> pd.DataFrame:
    """Return the share of trials with the warning, for each design of one topic."""
    rows = []
    for design in importlib.import_module(f"{__name__}.{topic}").DESIGNS:
        # Each design has its own stream, so adding a design does not move the others' results.
        rng = np.random.default_rng(
            [seed, zlib.crc32(f"{design.warning} {design.design}".encode())]
        )
        warns = np.mean([_gives_warning(design, rng) for _ in range(design.trials)])
        rows.append((design.warning, design.design, design.sound, design.trials, warns))
    return pd.DataFrame(rows, columns=["warning", "design", "sound", "trials", "warns"])
