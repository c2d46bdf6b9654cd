"""Keep a study's finished replications in a file, so that it can resume.

The file has one JSON value on each line: a header with the format and the settings, and then
``[case, replication, answer]`` for each replication. A line cut short by a kill is left out.
"""

import dataclasses
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import OTRError, __version__, arguments, parallel
from otrinfer.errors import warn
from otrinfer.simulation.replication import FIGURES, Answer, Case, padded

FORMAT = 2
# Format 1 had just the first of the figures, and another conservative interval.
_FIGURES_IN_FORMAT_1 = 8
_KIND = "otrinfer study"

Finished = dict[tuple[int, int], Answer]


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


def _data_mark(case: Case) -> dict[str, str]:
    """Sums of the first data set, which tell one generating function from another."""
    marks = {}
    for name, column in case.draw(0)[0].items():
        numeric = pd.api.types.is_numeric_dtype(column)
        values = column.astype(float) if numeric else pd.Series(pd.factorize(column)[0])
        marks[str(name)] = f"{values.mul(np.sqrt(np.arange(len(values)) + 1)).sum():.9g}"
    return marks


def _settings_of(cases: Sequence[Case], replications: int) -> dict[str, Any]:
    return {
        "seed": cases[0].seed,
        "level": cases[0].level,
        "replications": replications,
        "scenarios, sizes and methods": [[c.scenario.name, c.n, c.method] for c in cases],
        "true values": [list(map(list, case.truths().items())) for case in cases],
        "formulas": [
            _described([c.scenario.formula_outcome, c.scenario.formula_treat, c.scenario.stages])
            for c in cases
        ],
        "options": [_described({**case.scenario.options, **case.options}) for case in cases],
        "data": [_data_mark(case) for case in cases],
    }


def _replications(header: dict[str, Any], lines: Sequence[bytes]) -> Finished:
    """The finished replications. A line that this study could not have written is a ValueError."""
    settings = header["settings"]
    width = _FIGURES_IN_FORMAT_1 if header["format"] == 1 else len(FIGURES)
    arguments.whole("seed", settings["seed"], 0)
    finished: Finished = {}
    for case, replication, answer in map(json.loads, lines):
        key = (
            arguments.whole("case", case, 0, len(settings["true values"]) - 1),
            arguments.whole("replication", replication, 0, settings["replications"] - 1),
        )
        if "error" not in answer:
            figures = np.array(answer["figures"], dtype=float)
            if figures.shape != (len(settings["true values"][key[0]]), width):
                raise ValueError(figures.shape)
            answer["figures"] = list(map(padded, answer["figures"]))
        elif "MemoryError" in answer["error"]:
            continue
        if key in finished and not _alike(finished[key], answer):
            raise ValueError(key)
        finished[key] = answer
    return finished


def _alike(one: Answer, other: Answer) -> bool:
    if "error" in one or "error" in other:
        return "error" in one and "error" in other
    left, right = (np.array(each["figures"], dtype=float)[0, :2] for each in (one, other))
    return bool(np.allclose(left, right, rtol=1e-6, atol=0, equal_nan=True))


def _holds_code(value: Any) -> bool:
    """Whether a setting has a function or an object of the user's, which a name cannot pin down."""
    if isinstance(value, Mapping):
        return any(map(_holds_code, value.values()))
    own = type(value).__module__.startswith("otrinfer.")
    return not (own or isinstance(value, str | int | float | list | np.generic | np.ndarray | None))


def _lines(finished: Finished) -> str:
    return "".join(json.dumps([*key, answer]) + "\n" for key, answer in finished.items())


class Save:
    """A study's file. `header` is None until the study has begun."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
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
                self.finished = _replications(header, lines[1:])
            version = header["version"]
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise OTRError(
                f"{self.path} is not a saved study, or is damaged. It has been left as it is; "
                "give another path as save=."
            ) from error
        if header["format"] > FORMAT:
            raise OTRError(f"{self.path} was saved by otrinfer {version}. Upgrade to it.")
        self.header = header
        self._intact = len(content) - len(torn)

    def begin(self, cases: Sequence[Case], replications: int) -> None:
        """Start the file, or check that it belongs to this study."""
        settings = _settings_of(cases, replications)
        if self.header is None:
            self._write(
                {"kind": _KIND, "format": FORMAT, "version": __version__, "settings": settings}
            )
            return
        saved = self.header["settings"]
        if unknown := [key for key in saved if key not in settings]:
            raise OTRError(
                f"{self.path} has settings that this release does not know ({'; '.join(unknown)}), "
                "so it is newer or damaged. Upgrade otrinfer, or give another path as save=."
            )
        if changed := [key for key in settings if saved.get(key) != settings[key]]:
            raise OTRError(
                f"{self.path} was saved with other settings: it differs in {'; '.join(changed)}. "
                "Use the same settings, or give another path as save=."
            )
        version = self.header["version"]
        for at, case in enumerate(cases):
            if _holds_code({**case.scenario.options, **case.options}):
                self._run_one_again(at, case, strict=version == __version__)
        if version != __version__:
            warn([f"{self.path} holds replications from otrinfer {version}. They are kept."])
        if self.header["format"] < FORMAT and len(self.finished) < len(cases) * replications:
            text = (
                f"The {len(self.finished)} replications in {self.path} keep the conservative "
                "limits of their release, and the rest get today's. Start a new file to study "
                "those limits."
            )
            warn([text])
            self._write(self.header | {"format": FORMAT})
        elif self._intact < self.path.stat().st_size:
            os.truncate(self.path, self._intact)

    def _write(self, header: dict[str, Any]) -> None:
        """Write and then rename, so that a kill leaves the old file or the new one."""
        partial = self.path.with_name(self.path.name + ".partial")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_text(json.dumps(header) + "\n" + _lines(self.finished), encoding="ascii")
            partial.replace(self.path)
        except OSError as error:
            raise OTRError(f"Cannot write {self.path} ({error}). Give another path.") from error

    def _run_one_again(self, at: int, case: Case, strict: bool) -> None:
        """Another release, or a learner that does not repeat itself, may rightly differ."""
        done = sorted(("error" in o, r) for (c, r), o in self.finished.items() if c == at)
        if not done:
            return
        replication = done[0][1]
        with parallel.single_threaded():
            again = case.replicate(replication)
            if _alike(again, self.finished[at, replication]):
                return
            repeatable = _alike(again, case.replicate(replication))
        cause = (
            f"{self.path} may have been saved with other settings: replication {replication} of "
            f"{case.scenario.name} now gives another result, as it would if a function in the "
            "learner had changed."
        )
        if strict and repeatable:
            raise OTRError(f"{cause} Use the same learner, or give another path as save=.")
        warn([f"{cause} The saved replications are kept."])

    def add(self, finished: Finished) -> None:
        with self.path.open("a", encoding="ascii") as file:
            file.write(_lines(finished))
