"""The estimates that a record holds, so that a stored result can be reported at any level."""

import math
from typing import NamedTuple

from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import Best
from otrinfer.questions.gain import Standing
from otrinfer.questions.imputed import Source
from otrinfer.record import FixedRecord, Pair, Record
from otrinfer.rules.fixed import Closed


class NamedStanding(NamedTuple):
    """A fixed regime. `arm` is its place among the arms, if it is one arm at one stage."""

    name: str
    arm: int | None
    standing: Standing | Closed


def named_standings(fit: Source) -> list[NamedStanding]:
    """The fit values them now, if they were too many for its record."""
    return [
        NamedStanding(fixed.name(fit.sample), fixed.single_arm, standing)
        for fixed, standing in fit.standings.items()
    ]


def _extent(record: Record) -> tuple[float, float] | None:
    """A rate has no upper end."""
    if record["extent"] is None:
        return None
    least, most = record["extent"]
    return least, math.inf if most is None else most


def _estimate(record: Record, pair: Pair) -> Estimate:
    value, std_error, *pooling = (math.nan if number is None else number for number in pair)
    if pooling:
        return Estimate(value, std_error, df=pooling[0], missing=pooling[1])
    return Estimate(value, std_error, record["df"] or math.inf)


def _standing(record: Record, fixed: FixedRecord) -> Standing | Closed:
    if "closed" in fixed:
        return Closed(fixed["closed"])
    return Standing(
        value=_estimate(record, fixed["value"]).within(_extent(record)),
        gain=_estimate(record, fixed["gain"]) if fixed["gain"] else None,
        optimistic_gains=[_estimate(record, pair) for pair in fixed["high"]],
        alone=_estimate(record, fixed["alone"] or fixed["value"]).within(_extent(record)),
    )


def standings_of(record: Record) -> list[NamedStanding]:
    return [
        NamedStanding(fixed["name"], fixed["arm"], _standing(record, fixed))
        for fixed in record["fixed"] or []
    ]


def best_of(record: Record, standings: list[NamedStanding] | None = None) -> Best:
    """`standings` are by default the record's own."""

    def possible(kind: str, *pair: float | None) -> Estimate:
        pooling = record["pooling"][kind] if record["pooling"] else []
        return _estimate(record, [*pair, *pooling]).within(_extent(record))

    best = Best(possible("smoothed", record["estimate"], record["std_error"]))
    if record["sharpened_estimate"] is not None:
        pair = record["sharpened_estimate"], record["sharpened_std_error"]
        best = best._replace(sharpened=possible("sharpened", *pair))
    if record["optimistic_estimate"] is not None:
        pair = record["optimistic_estimate"], record["optimistic_std_error"]
        best = best._replace(optimistic=possible("optimistic", *pair))
    if not record["chances_vary"]:
        return best
    fixed = [named.standing for named in standings or standings_of(record)]
    return best._replace(rivals=[x.value for x in fixed if isinstance(x, Standing)])


def interval_of(record: Record, level: float, kind: str) -> tuple[float, float]:
    return best_of(record).interval(level, kind, record["maximize"])
