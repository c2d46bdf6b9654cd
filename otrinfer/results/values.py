"""The frames that set values side by side: of rules, and of subgroups.

Their first columns are the paper's. The figures to report follow, under the name `reported`.
"""

import math
from typing import Any, NamedTuple

import pandas as pd

from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import Best
from otrinfer.questions.comparison import Compared, Row
from otrinfer.questions.subgroups import SubgroupValues
from otrinfer.record import Record
from otrinfer.results import figures, information, notes
from otrinfer.results.printing import Grid
from otrinfer.spelling import typed

_NOTE = (
    "In the frame, these figures are the columns named reported. It also holds the paper's "
    "estimates, standard errors and Wald limits."
)
_FIRST = ["estimate", "std.error", "conf.low", "conf.high", "conservative.low", "conservative.high"]
_ADDED = ["reported", "reported.low", "reported.high", "paper.estimate", "wald.low", "wald.high"]


class _Sharpened(NamedTuple):
    value: float
    limits: tuple[float, float]


def _of_gain(column: str) -> str:
    return "gain" if column == "estimate" else f"gain.{column}"


def _cells(plain: Estimate, sharpened: _Sharpened | None, level: float) -> dict[str, float]:
    """Beside a sharpened estimate, the plain one is repeated under the paper's name."""
    low, high = plain.as_in_the_paper.wald(level)
    cells = {"estimate": plain.value, "std.error": plain.std_error}
    cells |= {"conf.low": low, "conf.high": high}
    reported = sharpened or _Sharpened(plain.value, plain.wald(level))
    cells["reported"] = reported.value
    cells["reported.low"], cells["reported.high"] = reported.limits
    if sharpened is not None:
        cells["sharpened"] = sharpened.value
        cells["conservative.low"], cells["conservative.high"] = sharpened.limits
        cells |= {"paper.estimate": plain.value, "wald.low": low, "wald.high": high}
    return cells


def _of_the_best(best: Best, level: float, maximize: bool) -> dict[str, float]:
    if best.sharpened is None:
        return _cells(best.smoothed, None, level)
    sharpened = _Sharpened(best.sharpened.value, best.conservative(level, maximize))
    return _cells(best.smoothed, sharpened, level)


def _of_a_regime(regime: Compared, level: float) -> dict[str, float]:
    standing = regime.standing
    if standing is None or regime.smoothed_gain is None:
        return {}
    if not standing.has_interval:
        return dict.fromkeys(("estimate", "reported"), standing.value.value)
    sharpened = None
    if standing.gain is not None:
        gain = max(standing.gain.value, 0) if regime.floor else standing.gain.value
        sharpened = _Sharpened(gain, standing.limits(level, regime.floor))
    gains = _cells(regime.smoothed_gain, sharpened, level)
    return _cells(standing.value, None, level) | {_of_gain(name): x for name, x in gains.items()}


def _printed(row: dict[str, float], se: float, prefix: str = "") -> list[str]:
    value, low, high = (row.get(prefix + column, math.nan) for column in _ADDED[:3])
    return [figures.number(value, se), figures.span((low, high), se)]


def comparison_table(
    record: Record, best: Best, regimes: list[Compared], level: float
) -> pd.DataFrame:
    rows = [_of_the_best(best, level, record["maximize"])]
    rows += [_of_a_regime(regime, level) for regime in regimes]
    names = pd.Index([Row.OPTIMAL.value, *(regime.name for regime in regimes)], name="rule")
    columns = [*_FIRST, *map(_of_gain, _FIRST), "sharpened", "gain.sharpened"]
    columns += [*_ADDED, *map(_of_gain, _ADDED)]
    table = pd.DataFrame(rows, names, columns, dtype=float)
    se = best.smoothed.std_error
    lines = [
        [str(x), *_printed(row, se), *_printed(row, se, "gain.")]
        for x, row in zip(names, rows, strict=True)
    ]
    head = ["", "Value", figures.interval(level), "Gain", figures.interval(level)]
    below = [
        f"Gain is how much better the optimal rule does. {_NOTE}",
        *notes.treat_all(record),
        *notes.scope_of_the_gain(record),
    ]
    values = [best.reported, *(x.standing.value if x.standing else None for x in regimes)]
    return information.printed(table, [Grid(head, lines), *below], values)


def subgroup_label(label: Any) -> str:
    return ", ".join(map(typed, label)) if isinstance(label, tuple) else typed(label)


def subgroup_table(record: Record, found: SubgroupValues, level: float) -> pd.DataFrame:
    rows = [
        {"n": n, **_of_the_best(best, level, record["maximize"])}
        for n, best in zip(found.sizes, found.values, strict=True)
    ]
    table = pd.DataFrame(rows, found.groups.labels, ["n", *_FIRST, "sharpened", *_ADDED])
    se = table["std.error"].min()
    lines = [
        [subgroup_label(label), f"{row['n']:,.0f}", *_printed(row, se)]
        for label, row in zip(table.index, rows, strict=True)
    ]
    rule = "The fit's rule" if found.unseen else "Optimal rule"
    head = [", ".join(map(str, table.index.names)), "Rows", rule, figures.interval(level)]
    refitted = notes.refitted_subgroups(
        record, [subgroup_label(table.index[at]) for at in found.refitted]
    )
    below = [*notes.unseen(record, found.unseen), *refitted, *notes.direction(record), _NOTE]
    values = [best.reported for best in found.values]
    return information.printed(table, [Grid(head, lines), *below], values)
