"""The values of fixed rules and of a user's own, from the same splits as the fit."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.design import meanings
from otrinfer.errors import OTRError, warn
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import Kind
from otrinfer.questions import provenance
from otrinfer.questions.fit import Fit
from otrinfer.questions.gain import GainOver, Rival, Standing, against, as_rival, open_only, paired
from otrinfer.rules.fixed import Arms, Closed, Fixed, feasible
from otrinfer.rules.followers import few_followers_warning
from otrinfer.rules.given import named_rules, read_regimes


class Row(Enum):
    """The rows of tables that are not one arm or a user's rule. Each value is its label."""

    OPTIMAL = "optimal rule"
    GAIN = "gain from tailoring"
    TREAT_ALL = "treat all"
    TREAT_NONE = "treat none"
    OBSERVED = "observed care"


@dataclass(frozen=True)
class _Given:
    """A user's rule, by its place."""

    place: int


class _Entry(NamedTuple):
    """`key` is that of a fixed regime wherever the fit has already valued the same one."""

    name: str
    key: Hashable
    rival: Rival | Closed


class Compared(NamedTuple):
    """A regime, and the gain over it of the method's own estimate. Both are None if it is closed.

    `floor` says that the optimal rule could itself have been this regime.
    """

    name: str
    standing: Standing | None = None
    smoothed_gain: Estimate | None = None
    floor: bool = False


def _entry(fit: Fit, name: str, key: Hashable, arms: Arms) -> _Entry:
    mended = feasible(fit.sample, arms)
    if isinstance(mended, Closed):
        return _Entry(name, key, mended)
    for fixed, rival in open_only(fit.valued or {}).items():
        if all(map(np.array_equal, rival.regime.arms, mended)):
            return _Entry(name, fixed, rival)
    return _Entry(name, key, as_rival(fit.policy, mended))


def _built_in(fit: Fit, alone: bool) -> list[_Entry]:
    """Beside a user's rules, the fixed regimes are shown only if they have been valued."""
    stages = fit.problem.stages
    if any(stage.arms > 2 for stage in stages):
        rivals = fit.fixed if alone else fit.valued or {}
        return [_Entry(fixed.name(fit.sample), fixed, rival) for fixed, rival in rivals.items()]
    return [
        _entry(fit, row.value, row, [np.full_like(stage.codes, arm) for stage in stages])
        for row, arm in ((Row.TREAT_ALL, 1), (Row.TREAT_NONE, 0))
    ]


def _users(fit: Fit, rules: Any, built_in: list[_Entry]) -> list[_Entry]:
    named = named_rules(rules, len(fit.problem.stages))
    taken = [Row.OPTIMAL.value, Row.OBSERVED.value, *(entry.name for entry in built_in)]
    regimes = read_regimes(named, fit.sample, taken)
    entries = []
    for place, (name, rule) in enumerate(named):
        warn(provenance.own_rows_cautions(fit, name, rule, regimes[name][0]))
        entries.append(_entry(fit, name, _Given(place), regimes[name]))
    return entries


def _check(fit: Fit, built_in: list[_Entry], users: list[_Entry]) -> None:
    treatments = [stage.treatment for stage in fit.sample.stages]
    if all(len(treatment.labels) == 2 for treatment in treatments):
        for treatment in (x for x in treatments if meanings.is_control(x.labels[1])):
            warn(treatment.guess_cautions(f'The row "{Row.TREAT_ALL.value}" gives everybody'))
    for name, _, rival in built_in:
        if isinstance(rival, Closed):
            warn([f"The rule {name!r} has no value, because {rival.reason}."])
    shortages = {name: fit.few_followers(rival) for name, _, rival in users}
    warn(filter(None, [few_followers_warning(shortages)]))
    for name, _, rival in users:
        if isinstance(rival, Closed):
            raise OTRError(
                f"The rule {name!r} has no value, because {rival.reason}. Give those rows an arm "
                "that is open to them."
            )


def _tallies(rivals: Mapping[Hashable, Rival], y: Floats, sign: float, scores: Scores) -> Tallies:
    observed = np.broadcast_to(y, scores.best[Kind.SMOOTHED].shape)
    of_observed_care = paired(Row.OBSERVED, observed, sign, list(Kind), scores)
    return against(rivals, sign, list(Kind), scores) | of_observed_care


def compare(fit: Fit, rules: Any) -> list[Compared]:
    """The built-in regimes, observed care, and then the user's rules."""
    built_in = _built_in(fit, alone=rules is None)
    users = _users(fit, rules, built_in)
    _check(fit, built_in, users)
    rivals = open_only({entry.key: entry.rival for entry in (*built_in, *users)})
    tallies = fit.tally(partial(_tallies, rivals, fit.problem.observed, fit.problem.sign), rivals)

    def compared(name: str, key: Hashable, floor: bool) -> Compared:
        smoothed_gain = fit.analysis.method.pool(tallies[GainOver(key, Kind.SMOOTHED)])
        return Compared(name, fit.standing(key, tallies, rivals.get(key)), smoothed_gain, floor)

    found = [
        Compared(name) if isinstance(rival, Closed) else compared(name, key, floor=True)
        for name, key, rival in built_in
    ]
    found.append(compared(Row.OBSERVED.value, Row.OBSERVED, floor=False))
    return found + [compared(name, key, floor=isinstance(key, Fixed)) for name, key, _ in users]
