"""Keep a study's finished replications in a file, so that it can resume.

The file has one JSON value on each line: a header with the format and the settings, and then
``[cell, replication, outcome]`` for each replication. A line cut short by a kill is left out.
"""

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import OTRError, __version__
from otrinfer.errors import warn
from otrinfer.simulation.replication import Cell, Outcome

FORMAT = 1
_KIND = "otrinfer study"

Finished = dict[tuple[int, int], Outcome]


def _described(value: Any) -> Any:
    """A setting as JSON. Fields at their defaults are left out, so that new ones can be added."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, str | int | float | None):
        return value if value == value else "nan"
    if isinstance(value, Mapping):
        return {str(key): _described(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_described(item) for item in value]
    if isinstance(value, type) or hasattr(value, "__qualname__"):
        return value.__qualname__
    if dataclasses.is_dataclass(value):
        pairs = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        settings = {field.name: item for field, item in pairs if item != field.default}
    elif hasattr(value, "get_params"):
        settings = value.get_params(deep=False)
    else:
        settings = getattr(value, "__dict__", None) or {"repr": repr(value)}
    return {type(value).__name__: _described(settings)}


def _data_mark(cell: Cell) -> dict[str, str]:
    """Sums of the first data set, which tell one generating function from another."""
    marks = {}
    for name, column in cell.draw(0)[0].items():
        numeric = pd.api.types.is_numeric_dtype(column)
        values = column.astype(float) if numeric else pd.Series(pd.factorize(column)[0])
        marks[str(name)] = f"{values.mul(np.sqrt(np.arange(len(values)) + 1)).sum():.9g}"
    return marks


def settings_of(cells: Sequence[Cell], replications: int) -> dict[str, Any]:
    return {
        "seed": cells[0].seed,
        "level": cells[0].level,
        "replications": replications,
        "scenarios, sizes and methods": [[c.scenario.name, c.n, c.method] for c in cells],
        "true values": [list(map(list, cell.truths().items())) for cell in cells],
        "formulas": [
            _described([c.scenario.formula_outcome, c.scenario.formula_treat, c.scenario.stages])
            for c in cells
        ],
        "options": [_described({**cell.scenario.options, **cell.options}) for cell in cells],
        "data": [_data_mark(cell) for cell in cells],
    }


class Save:
    """A study's file. `header` is None until the study has begun."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.header: dict[str, Any] | None = None
        self.finished: Finished = {}
        self._intact = 0
        if self.path.exists() and self.path.stat().st_size:
            self._read()

    def _read(self) -> None:
        try:
            content = self.path.read_bytes()
            *lines, torn = content.split(b"\n")
            header = json.loads(lines[0])
            if header["kind"] != _KIND:
                raise ValueError(header["kind"])
            if header["format"] <= FORMAT:
                self.finished = {(c, r): outcome for c, r, outcome in map(json.loads, lines[1:])}
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise OTRError(
                f"{self.path} is not a saved study, or is damaged. It has been left as it is; "
                "give another path as save=."
            ) from error
        if header["format"] > FORMAT:
            raise OTRError(f"{self.path} was saved by otrinfer {header['version']}. Upgrade to it.")
        self.header, self._intact = header, len(content) - len(torn)

    def begin(self, settings: dict[str, Any]) -> None:
        """Start the file, or check that it belongs to this study."""
        if self.header is None:
            header = {"kind": _KIND, "format": FORMAT, "version": __version__, "settings": settings}
            partial = self.path.with_name(self.path.name + ".partial")
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_text(json.dumps(header) + "\n", encoding="ascii")
                partial.replace(self.path)
            except OSError as error:
                raise OTRError(f"Cannot write {self.path} ({error}). Give another path.") from error
            return
        saved = self.header["settings"]
        if changed := [key for key in saved if saved[key] != settings[key]]:
            raise OTRError(
                f"{self.path} was saved with other settings: it differs in {'; '.join(changed)}. "
                "Use the same settings, or give another path as save=."
            )
        if self.header["version"] != __version__:
            version = self.header["version"]
            warn([f"{self.path} holds replications from otrinfer {version}. They are kept."])
        if self._intact < self.path.stat().st_size:
            os.truncate(self.path, self._intact)

    def add(self, finished: Finished) -> None:
        with self.path.open("a", encoding="ascii") as file:
            file.writelines(json.dumps([*key, outcome]) + "\n" for key, outcome in finished.items())
