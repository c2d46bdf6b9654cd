"""The table for a paper: each arm, the optimal rule, and the gain from tailoring."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from otrinfer import arguments
from otrinfer.errors import OTRError
from otrinfer.inference.intervals import reaching, wald
from otrinfer.results import figures, notes
from otrinfer.results.printing import Grid, as_text
from otrinfer.results.record import Record, Standings, best_of, interval_of
from otrinfer.rules.comparison import GAIN, OPTIMAL
from otrinfer.rules.fixed import PREFIX
from otrinfer.rules.gain import Standing
from otrinfer.spelling import call, typed

COLUMNS = ["estimate", "std.error", "conf.low", "conf.high", "p.value"]


@dataclass(frozen=True)
class Gain:
    """How much better the optimal rule does than the best single arm. It is never negative.

    Attributes
    ----------
    estimate, std_error : float
        The sharpened estimate less the best arm's, and its paired standard error. The interval
        does not come from that error alone.
    p_value : float
        One-sided, against no gain.
    best_arm
        The label of the arm with the best estimated mean. With several stages, the words for the
        best fixed sequence of arms.
    level : float

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("K3").fit(seed=1).gain().p_value < 0.001
    True
    """

    estimate: float
    std_error: float
    p_value: float
    best_arm: Any
    level: float
    _standings: list[Standing] = field(repr=False, compare=False)
    _notes: Sequence[str] = field(default=(), repr=False, compare=False)

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The interval, as (lower, upper), by default at the level that was asked for.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> lower, upper = scenario("D").fit(seed=1).gain().conf_int()
        >>> round(lower, 2), round(upper, 2)
        (0.42, 0.56)
        """
        level = self.level if level is None else arguments.between("level", level, 0, 1)
        lower, upper = zip(*(each.limits(level) for each in self._standings), strict=True)
        return min(lower), min(upper)

    def __repr__(self) -> str:
        se = max(each.value.std_error for each in self._standings)
        figures_text = (
            f"Gain from tailoring over all on {typed(self.best_arm)}: "
            f"{figures.number(self.estimate, se)}\n{figures.percent(self.level)} interval "
            f"{figures.span(self.conf_int(), se)}; one-sided p-value "
            f"{figures.p_value(self.p_value)}"
        )
        return "\n".join([figures_text, *(as_text([note]) for note in self._notes)])


def gain_notes(record: Record) -> list[str]:
    scope = f"The gain and its limits are {notes.OF_THE_FORMULAS}."
    return [*(notes.no_tailoring(record) or [scope]), *notes.direction(record)]


def gain(record: Record, standings: Standings, level: float) -> Gain:
    level = arguments.between("level", level, 0, 1)
    if record["sharpened_estimate"] is None:
        raise OTRError(f"Only method={call('Smoothing')} gives the gain from tailoring. Use it.")
    valued = {name: x for name, x in standings.items() if isinstance(x, Standing)}
    gains = {name: x.gain for name, x in valued.items() if x.gain}
    if not gains:
        raise OTRError(
            "No arm is open to everybody, so there is no single arm to gain over. Pass a rule that "
            "gives each row an open arm to compare."
        )
    best = min(gains, key=lambda name: gains[name].value)
    first, *later = record["stages"]
    labels = {} if later else {PREFIX + typed(label): label for label in first["arms"]}
    return Gain(
        max(gains[best].value, 0.0),
        gains[best].std_error,
        max(each.p_value for each in valued.values()),
        labels.get(best, best.removeprefix(PREFIX)),
        level,
        list(valued.values()),
        gain_notes(record),
    )


def has_gain(record: Record, standings: Standings) -> bool:
    return any(isinstance(each, Standing) and each.gain for each in standings.values())


def report_lines(record: Record, standings: Standings, level: float) -> dict[str, list[float]]:
    """The `COLUMNS` of each line."""
    level, lines = arguments.between("level", level, 0, 1), {}
    for name, each in standings.items():
        lines[name] = [math.nan] * len(COLUMNS)
        if isinstance(each, Standing):
            lines[name][:4] = each.value.value, each.value.std_error, *wald(each.value, level)
    smoothed, sharpened, optimistic, _ = best_of(record)
    best = sharpened or smoothed
    limits = interval_of(record, level, "conservative" if optimistic else "wald")
    if optimistic and record["chances_vary"]:
        # Fixed regimes that were too many for the record have been valued by now.
        rivals = [each.value for each in standings.values() if isinstance(each, Standing)]
        limits = reaching(limits, rivals, level, record["maximize"])
    lines[OPTIMAL] = [best.value, best.std_error, *limits, math.nan]
    if has_gain(record, standings):
        found = gain(record, standings, level)
        lines[GAIN] = [found.estimate, found.std_error, *found.conf_int(), found.p_value]
    return lines


def report_frame(lines: dict[str, list[float]]) -> pd.DataFrame:
    return pd.DataFrame(list(lines.values()), pd.Index(lines, name="term"), COLUMNS)


def report_grid(lines: dict[str, list[float]], level: float, title: str = "") -> Grid:
    se, cells = lines[OPTIMAL][1], []
    for name, (estimate, _, lower, upper, p_value) in lines.items():
        shown = figures.number(estimate, se) or "no value", figures.span((lower, upper), se)
        cells.append([name, *shown, figures.p_value(p_value)])
    head = [title, "Estimate", f"{figures.percent(level)} interval", "p" * (GAIN in lines)]
    return Grid(head, cells)
