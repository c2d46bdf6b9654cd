"""The value of the fit's rule within baseline subgroups, from the same scores."""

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
from otrinfer.rules.fixed import Fixed
from otrinfer.spelling import listed

_COMFORTABLE_SUBGROUP = 30


@dataclass(frozen=True)
class _InGroup:
    group: int
    rule: Kind | Fixed


class SubgroupValues(NamedTuple):
    """`unseen` has, by stage, the columns of the subgroups that its rule cannot use."""

    groups: Subgroups
    values: list[Best]
    unseen: dict[int, list[str]]
    sizes: list[int]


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


def _cautions(sample: Sample, groups: Subgroups) -> list[str]:
    units = np.arange(len(sample.table)) if sample.clusters is None else sample.clusters
    names = [listed(label if isinstance(label, tuple) else [label]) for label in groups.labels]
    members = dict(zip(names, groups.members, strict=True))
    sizes = {name: len(np.unique(units[rows])) for name, rows in members.items()}
    if small := [f"{name}: {n}" for name, n in sizes.items() if n < _COMFORTABLE_SUBGROUP]:
        unit = "rows" if sample.clusters is None else "clusters"
        return [
            f"{groups.name} has subgroups with fewer than {_COMFORTABLE_SUBGROUP} {unit} "
            f"({'; '.join(small)}). Their intervals cannot be trusted; merge them with others."
        ]
    thin = few_events(sample, {f"{groups.name} = {name}": rows for name, rows in members.items()})
    return [thin] if thin else []


def within_subgroups(fit: Fit, column: Any) -> SubgroupValues:
    groups = read_subgroups(column, fit.sample)
    unseen = _unseen_columns(fit, groups)
    # A rule that can see the subgroups is as good as any arm within each.
    rivals = open_only(fit.valued or {}) if fit.best.rivals and not unseen else {}
    tallies = fit.tally(partial(_tallies, groups.members, rivals), rivals)

    def pooled(group: int, rule: Kind | Fixed) -> Estimate:
        return fit.analysis.method.pool(tallies[_InGroup(group, rule)]).within(fit.sample.extent)

    values = []
    for group in range(len(groups.members)):
        by_kind = {kind: pooled(group, kind) for kind in Kind if _InGroup(group, kind) in tallies}
        values.append(Best.of(by_kind, [pooled(group, fixed) for fixed in rivals]))
    warn(_cautions(fit.sample, groups))
    return SubgroupValues(groups, values, unseen, [len(rows) for rows in groups.members])
