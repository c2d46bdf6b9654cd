"""One replication of a study: draw the data, fit them, and note the intervals or the failure."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import OTRResult
from otrinfer.arrays import builtin
from otrinfer.errors import collected_warnings
from otrinfer.simulation.definition import Scenario

FIGURES = (
    "estimate",
    "std_error",
    "wald_low",
    "wald_high",
    "conservative_low",
    "conservative_high",
    "optimistic_estimate",
    "optimistic_std_error",
    "sharpened_estimate",
    "sharpened_std_error",
    "p_value",
)
_GAIN = ["gain", "gain.std.error", "gain.conf.low", "gain.conf.high"]
_GAIN += ["gain.conservative.low", "gain.conservative.high", "gain.sharpened"]

Answer = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """A scenario at one size, analysed in one way."""

    scenario: Scenario
    n: int
    method: str
    options: Mapping[str, Any]
    seed: int
    level: float
    gains: bool

    def truths(self) -> dict[str, float]:
        """The true value of each target."""
        scenario = self.scenario
        sign = 1 if {**scenario.options, **self.options}.get("maximize", True) else -1
        others = scenario.rule_values if self.gains else {}
        gains = {f"gain over {rule}": sign * (scenario.value - v) for rule, v in others.items()}
        return {
            name: builtin(x)
            for name, x in {"value": scenario.value, **gains, **scenario.report_values}.items()
        }

    def draw(self, replication: int) -> tuple[pd.DataFrame, int]:
        """The data and the fit's seed. They are the same for every method and any other case."""
        key = zlib.crc32(self.scenario.name.encode()), self.n, replication
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        seed = int(rng.integers(2**31))
        return self.scenario.sample(self.n, rng), seed

    def replicate(self, replication: int) -> Answer:
        try:
            with collected_warnings() as warnings:
                data, seed = self.draw(replication)
                fit = self.scenario.fit(data, **{**self.options, "seed": seed, "progress": False})
                return {"figures": self._figures(fit), "warning": next(iter(warnings), None)}
        except MemoryError:
            # That is the machine's failure and not the method's, so it must not count as finished.
            raise
        except Exception as error:
            return {"error": f"{type(error).__name__}: {error}"}

    def _figures(self, fit: OTRResult) -> list[list[float | None]]:
        """The `FIGURES` of each target."""
        record = fit.to_dict()
        optimistic = record["optimistic_estimate"], record["optimistic_std_error"]
        wide = (None, None) if optimistic[0] is None else fit.conf_int(self.level, "conservative")
        sharpened = fit.sharpened_estimate, fit.sharpened_std_error
        rows = [
            [fit.estimate, fit.std_error, *fit.conf_int(self.level), *wide, *optimistic, *sharpened]
        ]
        if record["fixed"]:
            rows[0].append(fit.report()["p.value"].get("gain from tailoring"))
        if self.gains and self.scenario.rule_values:
            table = fit.compare(level=self.level).loc[list(self.scenario.rule_values)]
            rows += [[*row[:6], None, None, row[6]] for row in table[_GAIN].to_numpy().tolist()]
        if self.scenario.report_values:
            table = fit.report(self.level).loc[list(self.scenario.report_values)]
            for value, se, low, high, p_value in table.to_numpy().tolist():
                gain = [value, se, None, None, low, high, None, None, value, se, p_value]
                rows.append([value, se, low, high] if np.isnan(p_value) else gain)
        return [padded(row) for row in rows]


def padded(row: list[Any]) -> list[float | None]:
    """A value for each of the `FIGURES`, with None for one that is lacking."""
    return [x if x == x else None for x in row] + [None] * (len(FIGURES) - len(row))
