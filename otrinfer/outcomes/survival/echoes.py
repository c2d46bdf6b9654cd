"""Find the columns that repeat the time or the event of a Surv outcome under another name.

They are common: the days beside the years, or the status from which R made a column of class Surv.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from otrinfer.arrays import Flags, Floats
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.formulas.expressions import Evaluator, as_factor
from otrinfer.formulas.syntax import Node, columns_in
from otrinfer.formulas.table import Table

# With fewer distinct times, or fewer rows of each status, a column could match by chance.
_FEWEST = 10
_MOST_STATUSES = 10
_FIRST_LOOK = 200


def _keeps_the_order(column: pd.Series, time: Floats) -> bool:
    if column.dtype.kind not in "fiu":
        return False
    values = column.to_numpy(dtype=float, na_value=np.nan)
    both = ~np.isnan(values) & ~np.isnan(time)
    order = np.argsort(time[both], kind="stable")
    return np.array_equal(
        np.sign(np.diff(values[both][order])), np.sign(np.diff(time[both][order]))
    )


def _tells_the_event(column: pd.Series, event: Floats) -> bool:
    try:
        codes, statuses = pd.factorize(column)
    except TypeError:
        return False
    both = (codes >= 0) & ~np.isnan(event)
    if len(statuses) > _MOST_STATUSES:
        return False
    return bool((pd.Series(event[both]).groupby(codes[both]).nunique() == 1).all())


def _tells(column: pd.Series, known: Flags, event: Floats) -> bool:
    if not _tells_the_event(column.iloc[:_FIRST_LOOK], event[:_FIRST_LOOK]):
        return False
    counts = pd.Series(event[known]).value_counts()
    return len(counts) > 1 and counts.min() >= _FEWEST and _tells_the_event(column, event)


def _echoes(column: pd.Series, time: Floats, events: Sequence[Floats]) -> bool:
    known = column.notna().to_numpy()
    if known.mean() < 0.9:
        return False
    first = column.iloc[:_FIRST_LOOK]
    if _keeps_the_order(first, time[:_FIRST_LOOK]) and _keeps_the_order(column, time):
        return len(pd.unique(time[known])) >= _FEWEST
    return any(_tells(column, known, event) for event in events)


def _events(node: Node, evaluate: Evaluator) -> list[Floats]:
    """The event, or of several statuses whether a row has each."""
    status = as_factor(evaluate(node), node)
    if len(status.categories) > _MOST_STATUSES:
        return []
    places = range(len(status.categories) == 2, len(status.categories))
    return [np.where(status.codes < 0, np.nan, status.codes == place) for place in places]


def echoes_of(parts: Sequence[Node], table: Table) -> list[str]:
    """Of the time and any event. If those are faulty, they are refused later, in full."""
    spared = {column for part in parts for column in columns_in(part)}
    try:
        with collected_warnings():
            evaluate = Evaluator(Table(table.frame))
            time = evaluate.numbers(parts[0])
            events = _events(parts[1], evaluate) if len(parts) > 1 else []
    except OTRError:
        return []
    others = ((str(name), column) for name, column in table.frame.items() if name not in spared)
    return [name for name, column in others if _echoes(column, time, events)]
