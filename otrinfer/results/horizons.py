"""The report at several horizons. Each is the whole analysis again, with the same seed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.errors import OTRError, warn
from otrinfer.questions.comparison import Row
from otrinfer.questions.imputed import Source
from otrinfer.record import Record
from otrinfer.results import figures, notes
from otrinfer.results.plots.layers import Chart, Layer
from otrinfer.results.printing import Grid, Printed
from otrinfer.spelling import show

MOST_HORIZONS = 100
_USUAL_HORIZONS = 5
ANEW = "The rule is chosen anew at each horizon"
_MEASURES = {
    "rmst": "mean time without the event",
    "survival": "chance of no event",
    "risk": "risk",
    "time lost": "mean time lost",
}


def read_horizons(source: Source, given: Any) -> list[float]:
    """By default they part the events into equal groups, up to the fit's own."""
    *earlier, own = source.sample.outcome.course(source.sample, _USUAL_HORIZONS).times
    if given is None:
        rounded = {float(f"{time:.2g}") for time in earlier}
        first_event = earlier[0] if earlier else own
        return sorted({own, *(time for time in rounded if 0.9 * first_event < time < own)})
    horizons = np.ravel(np.asarray(given, dtype=object)).tolist()
    are_times = all(arguments.is_number(x) and x > 0 for x in horizons[: MOST_HORIZONS + 1])
    if not (0 < len(horizons) <= MOST_HORIZONS and are_times):
        raise OTRError(
            f"horizons must be from 1 to {MOST_HORIZONS} times above 0, not {show(given)}."
        )
    return sorted(set(map(float, horizons)))


def _measure(record: Record) -> str:
    cause = "" if record["event"] is None else f", for the cause {show(record['event'])}"
    return _MEASURES[record["ending"]["measure"]] + cause + notes.net_of_cost(record)


def table(
    record: Record, reports: Mapping[float, tuple[pd.DataFrame, list[str]]], level: float
) -> pd.DataFrame:
    """Each horizon has its report and its warnings."""
    warn(
        f"At the horizon {horizon:g}: {text}"
        for horizon, (_, cautions) in reports.items()
        for text in cautions
        if text not in record["warnings"]
    )
    frame = pd.concat({time: report for time, (report, _) in reports.items()}, names=["horizon"])
    frame = frame.reset_index()
    lines = []
    for horizon, report in frame.groupby("horizon"):
        se = report["std.error"].max()
        lines.append([f"by {horizon:g}", "", "", ""])
        lines += [
            [
                f"- {row['term']}",
                figures.number(row["estimate"], se) or "no value",
                figures.span((row["conf.low"], row["conf.high"]), se),
                figures.p_value(row["p.value"]),
            ]
            for _, row in report.iterrows()
        ]
    below = (
        f"{ANEW}, so no one rule need attain all these values. Each interval and p-value is for "
        "its own horizon, and allows for no search among them."
    )
    title = f"The {_measure(record)} ({notes.better(record)})"
    grid = Grid(["", "Estimate", figures.interval(level), "p"], lines)
    return Printed.of(frame, [title, grid, below, *notes.scope_of_the_gain(record)])


def chart(source: Source, record: Record, found: pd.DataFrame, level: float) -> Chart:
    """The gain is on another scale, and is left to the table."""
    shown = found[(found["term"] != Row.GAIN.value) & found["estimate"].notna()]
    terms = list(dict.fromkeys(shown["term"]))
    gap = np.diff([0, *np.unique(shown["horizon"])]).min()
    layers = []
    for style, term in enumerate(terms):
        own = shown[shown["term"] == term]
        x = own["horizon"].to_numpy() + 0.2 * gap * ((style + 0.5) / len(terms) - 0.5)
        interval = None if style else figures.interval(level)
        layers.append(Layer("whiskers", x, own["conf.low"], x, own["conf.high"], interval))
        layers.append(Layer("line", x, own["estimate"], style=style))
        layers.append(Layer("marks", x, own["estimate"], label=term, style=style))
    time = source.sample.outcome.course(source.sample, 1).time_label
    title = f"Each arm and the optimal rule ({notes.better(record)})\n{ANEW}"
    return Chart(title, f"Horizon, in {time}", _measure(record), layers)
