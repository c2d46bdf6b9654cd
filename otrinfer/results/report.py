"""The table for a paper: each arm, the optimal rule, and the gain from tailoring."""

import math
from typing import NamedTuple

import pandas as pd

from otrinfer import arguments
from otrinfer.inference.estimate import Estimate
from otrinfer.questions.comparison import Row
from otrinfer.questions.gain import TailoringGain
from otrinfer.record import Record
from otrinfer.results import figures, information, notes
from otrinfer.results.gain import gain_of, has_gain
from otrinfer.results.printing import Grid
from otrinfer.results.reading import NamedStanding, best_of
from otrinfer.rules.benefit.variation import Variation
from otrinfer.rules.fixed import Closed

COLUMNS = ["estimate", "std.error", "conf.low", "conf.high", "p.value"]


class ReportLine(NamedTuple):
    name: str
    estimate: float = math.nan
    std_error: float = math.nan
    limits: tuple[float, float] = (math.nan, math.nan)
    p_value: float = math.nan
    basis: Estimate | None = None


class Report(NamedTuple):
    fixed: list[ReportLine]
    optimal: ReportLine
    gain: ReportLine | None
    level: float

    @property
    def lines(self) -> list[ReportLine]:
        return [*self.fixed, self.optimal, *([self.gain] if self.gain else [])]

    def grid(self) -> Grid:
        se = self.optimal.std_error
        cells = [
            [
                line.name,
                figures.number(line.estimate, se) or "no value",
                figures.span(line.limits, se),
                figures.p_value(line.p_value),
            ]
            for line in self.lines
        ]
        return Grid(["", "Estimate", figures.interval(self.level), "p" if self.gain else ""], cells)


def _of_a_regime(named: NamedStanding, level: float) -> ReportLine:
    if isinstance(named.standing, Closed):
        return ReportLine(named.name)
    value = named.standing.alone or named.standing.value
    return ReportLine(named.name, value.value, value.std_error, value.wald(level), basis=value)


def report_of(record: Record, standings: list[NamedStanding], level: float) -> Report:
    level = arguments.between("level", level, 0, 1)
    best = best_of(record, standings)
    limits = best.reported_limits(level, record["maximize"])
    value = best.reported
    optimal = ReportLine(Row.OPTIMAL.value, value.value, value.std_error, limits, basis=value)
    gain_line = None
    if has_gain(standings):
        gain = gain_of(record, standings, level)
        limits = gain.conf_int()
        gain_line = ReportLine(Row.GAIN.value, gain.estimate, gain.std_error, limits, gain.p_value)
        gain_line = gain_line._replace(basis=TailoringGain(gain._standings).estimate)
    return Report([_of_a_regime(named, level) for named in standings], optimal, gain_line, level)


def report_table(
    record: Record, standings: list[NamedStanding], level: float, misfit: Variation | None = None
) -> pd.DataFrame:
    report = report_of(record, standings, level)
    rows = [[x.estimate, x.std_error, *x.limits, x.p_value] for x in report.lines]
    table = pd.DataFrame(rows, pd.Index([x.name for x in report.lines], name="term"), COLUMNS)
    below = notes.scope_of_the_gain(record) if report.gain else notes.direction(record)
    below = [*below, *notes.lack_of_fit(misfit)]
    return information.printed(
        table, [notes.title(record), report.grid(), *below], [x.basis for x in report.lines]
    )
