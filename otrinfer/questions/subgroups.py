"""The value of the fit's rule within baseline subgroups, from the same scores."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.design.sample import Sample
from otrinfer.design.sparsity import few_events
from otrinfer.design.subgroups import Subgroups, read_subgroups
from otrinfer.errors import warn
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import Best, Kind
from otrinfer.questions.fit import Fit
from otrinfer.questions.gain import Rival, open_only
from otrinfer.questions.subgroup_nuisance import SubgroupNuisance, falls_short
from otrinfer.rules.fixed import Fixed
from otrinfer.spelling import listed

_COMFORTABLE_SUBGROUP = 30


@dataclass(frozen=True)
class _InGroup:
    group: int
    rule: Kind | Fixed


class SubgroupValues(NamedTuple):
    """`unseen` has, by stage, the columns of the subgroups that its rule cannot use.

    `refitted` numbers the subgroups whose values use their own models of allocation and follow-up.
    """

    groups: Subgroups
    values: list[Best]
    unseen: dict[int, list[str]]
    sizes: list[int]
    refitted: list[int]


def _tallies(groups: Sequence[Integers], rivals: Mapping[Fixed, Rival], scores: Scores) -> Tallies:
    by_rule: dict[Any, Floats] = dict(scores.best)
    by_rule |= {fixed: scores.follow(fixed, rival.regime).value for fixed, rival in rivals.items()}
    return {
        _InGroup(group, rule): scores.tally(psi, rows)
        for group, rows in enumerate(groups)
        for rule, psi in by_rule.items()
    }


def _unseen_columns(fit: Fit, groups: Subgroups) -> dict[int, list[str]]:
    unseen = {}
    for k in range(len(fit.sample.stages)):
        seen = fit.policy.tailoring_columns(k)
        if columns := [column for column in groups.columns if column not in seen]:
            unseen[k] = columns
    return unseen


def _names(groups: Subgroups) -> list[str]:
    return [listed(label if isinstance(label, tuple) else [label]) for label in groups.labels]


def _cautions(sample: Sample, groups: Subgroups, members: Mapping[str, Integers]) -> list[str]:
    units = np.arange(len(sample.table)) if sample.clusters is None else sample.clusters
    sizes = {name: len(np.unique(units[rows])) for name, rows in members.items()}
    if small := [f"{name}: {n}" for name, n in sizes.items() if n < _COMFORTABLE_SUBGROUP]:
        unit = "rows" if sample.clusters is None else "clusters"
        return [
            f"{groups.name} has subgroups with fewer than {_COMFORTABLE_SUBGROUP} {unit} "
            f"({'; '.join(small)}). Their intervals cannot be trusted; merge them with others."
        ]
    thin = few_events(sample, {f"{groups.name} = {name}": rows for name, rows in members.items()})
    return [thin] if thin else []


def _values(fit: Fit, tallies: Tallies, group: int, rivals: Mapping[Fixed, Rival]) -> Best:
    def pooled(rule: Kind | Fixed) -> Estimate:
        return fit.analysis.method.pool(tallies[_InGroup(group, rule)]).within(fit.sample.extent)

    by_kind = {kind: pooled(kind) for kind in Kind if _InGroup(group, kind) in tallies}
    return Best.of(by_kind, [pooled(fixed) for fixed in rivals])


def _withheld(values: Best) -> Best:
    """Return the same kinds of estimate, with every figure missing."""
    missing = Estimate(math.nan, math.nan)
    sharpened = missing if values.sharpened else None
    optimistic = missing if values.optimistic else None
    return Best(missing, sharpened, optimistic, [missing] * len(values.rivals))


def within_subgroups(fit: Fit, column: Any) -> SubgroupValues:
    groups = read_subgroups(column, fit.sample)
    unseen = _unseen_columns(fit, groups)
    # A rule that can see the subgroups is as good as any arm within each.
    rivals = open_only(fit.valued or {}) if fit.best.rivals and not unseen else {}
    targets = partial(_tallies, groups.members, rivals)
    tallies = fit.tally(targets, rivals)
    values = [_values(fit, tallies, group, rivals) for group in range(len(groups.members))]

    nuisance = SubgroupNuisance(fit)
    tolerances = enumerate(map(nuisance.tolerance, groups.members))
    departing = {group: tolerance for group, tolerance in tolerances if tolerance}
    refitted = []
    if departing:
        regimes = {fixed: rival.regime for fixed, rival in rivals.items()}
        analysis = nuisance.analysis_within([groups.members[group] for group in departing])
        tallies = analysis.run(targets, regimes).tallies
        for group, tolerance in departing.items():
            own = _values(fit, tallies, group, rivals)
            if falls_short(values[group].reported, own.reported, tolerance):
                values[group] = own
                refitted.append(group)

    messages = []
    estimated = {}
    for group, (name, rows) in enumerate(zip(_names(groups), groups.members, strict=True)):
        if reason := nuisance.lack_of_follow_up(rows, group in refitted):
            values[group] = _withheld(values[group])
            refitted = [other for other in refitted if other != group]
            messages.append(
                f"The subgroup {groups.name} = {name} has no estimate ({reason} in one of its "
                "arms). Merge it with another subgroup."
            )
        else:
            estimated[name] = rows
    warn([*_cautions(fit.sample, groups, estimated), *messages])
    return SubgroupValues(groups, values, unseen, [len(rows) for rows in groups.members], refitted)
