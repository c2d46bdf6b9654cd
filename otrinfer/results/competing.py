"""What the arms and the fitted rule do to the risk that competes with the one of interest."""

from collections.abc import Mapping

import pandas as pd

from otrinfer.inference.estimate import Estimate
from otrinfer.outcomes.kinds import words_of
from otrinfer.record import Record
from otrinfer.results import figures, information
from otrinfer.results.printing import Block, Grid

_WHY = "An arm can lower one risk by raising another, and the rule takes no account of this one."


def blocks(record: Record, found: Mapping[str, Estimate], level: float) -> list[Block]:
    if not found:
        return []
    se = max(estimate.std_error for estimate in found.values())
    lines = [
        [name, figures.number(x.value, se), figures.span(x.wald(level), se) if x.std_error else ""]
        for name, x in found.items()
    ]
    return [
        f"{words_of(record).competing}. {_WHY}",
        Grid(["", "Estimate", figures.interval(level)], lines),
    ]


def table(record: Record, found: Mapping[str, Estimate], level: float) -> pd.DataFrame:
    rows = [[x.value, x.std_error, *x.wald(level)] for x in found.values()]
    columns = ["estimate", "std.error", "conf.low", "conf.high"]
    frame = pd.DataFrame(rows, pd.Index(list(found), name="term"), columns)
    return information.printed(frame, blocks(record, found, level), list(found.values()))
