"""Values of fixed rules and of subgroups, from the same splits as the fit."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.arrays import Floats, Integers
from otrinfer.design import meanings
from otrinfer.design.rules import named_rules, read_regimes
from otrinfer.design.sample import Sample
from otrinfer.design.sparsity import few_events
from otrinfer.design.subgroups import Subgroups
from otrinfer.errors import OTRError, warn
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.intervals import Best, Estimate, wald
from otrinfer.rules import provenance
from otrinfer.rules.fit import Fit, open_only
from otrinfer.rules.fixed import Closed, feasible
from otrinfer.rules.gain import Rival, against, paired, rival
from otrinfer.spelling import listed

OPTIMAL, ALL, NONE, OBSERVED = "optimal rule", "treat all", "treat none", "observed care"
GAIN = "gain from tailoring"
_VALUE = ["estimate", "std.error", "conf.low", "conf.high", "conservative.low", "conservative.high"]
_GAIN = ["gain", *(f"gain.{name}" for name in _VALUE[1:])]
_KINDS = ("optimal", "sharpened", "optimistic")
_COMFORTABLE_SUBGROUP = 30


def _plain(estimate: Estimate, level: float, names: Sequence[str]) -> dict[str, float]:
    figures = estimate.value, estimate.std_error, *wald(estimate, level)
    return dict(zip(names, figures, strict=False))


def _best(best: Best, level: float, maximize: bool) -> dict[str, float]:
    row = _plain(best.smoothed, level, _VALUE)
    if best.sharpened:
        row |= dict(zip(_VALUE[4:], best.conservative(level, maximize), strict=True))
        row["sharpened"] = best.sharpened.value
    return row


def _gains(rivals: Mapping[str, Rival], y: Floats, sign: float, scores: Scores) -> Tallies:
    observed = np.broadcast_to(y, scores.best["optimal"].shape)
    return against(rivals, sign, _KINDS, scores) | paired(OBSERVED, observed, sign, _KINDS, scores)


def _rival(fit: Fit, arms: list[Integers]) -> tuple[str | None, Rival | Closed]:
    """A regime, with the name under which the fit has already valued it, if it has."""
    found = feasible(fit.sample, arms)
    if isinstance(found, Closed):
        return None, found
    for name, each in open_only(fit.valued or {}).items():
        if all(map(np.array_equal, each.regime.arms, found)):
            return name, each
    return None, rival(fit.policy, found)


def _built_in(fit: Fit, alone: bool) -> dict[str, tuple[str | None, Rival | Closed]]:
    stages = fit.policy.problem.stages
    if any(stage.arms > 2 for stage in stages):
        return {name: (name, x) for name, x in (fit.fixed if alone else fit.valued or {}).items()}
    return {
        name: _rival(fit, [np.full_like(stage.codes, arm) for stage in stages])
        for name, arm in ((ALL, 1), (NONE, 0))
    }


def compare(fit: Fit, rules: Any, level: float) -> pd.DataFrame:
    level, problem = arguments.between("level", level, 0, 1), fit.policy.problem
    built_in = _built_in(fit, alone=rules is None)
    given = named_rules(rules, len(problem.stages))
    own = read_regimes(given, fit.sample, (OPTIMAL, OBSERVED, *built_in))
    for name, rule in given:
        warn(provenance.own_rows_cautions(fit, name, rule, own[name][0]))
    for treatment in (stage.treatment for stage in fit.sample.stages if ALL in built_in):
        if meanings.is_control(treatment.labels[1]):
            warn(treatment.guess_cautions(f'The row "{ALL}" gives everybody'))
    named = built_in | {name: _rival(fit, arms) for name, arms in own.items()}
    keys = {name: key or f"rule {name}" for name, (key, _) in named.items()}
    for name, (_, found) in named.items():
        if isinstance(found, Closed):
            text = f"The rule {name!r} has no value, because {found.reason}."
            if name in own:
                raise OTRError(f"{text} Give those rows an arm that is open to them.")
            warn([text])
    rivals = open_only({keys[name]: found for name, (_, found) in named.items()})
    tallies = fit.tally(partial(_gains, rivals, problem.observed, problem.sign), rivals)
    rows = {OPTIMAL: _best(fit.best, level, problem.sign > 0)}
    for name in (*built_in, OBSERVED, *own):
        key, rows[name] = keys.get(name, name), {}
        if (key, "value") in tallies:
            standing = fit.standing(key, tallies)
            rows[name] = _plain(standing.value, level, _VALUE)
            rows[name] |= _plain(fit.analysis.method.pool(tallies[key, "optimal"]), level, _GAIN)
            floor = name in built_in or key in (fit.valued or {})
            rows[name] |= dict(zip(_GAIN[4:], standing.limits(level, floor), strict=True))
            if standing.gain:
                rows[name]["gain.sharpened"] = max(standing.gain.value, 0 if floor else -np.inf)
    columns = [*_VALUE, *_GAIN, "sharpened", "gain.sharpened"]
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="rule"), columns, dtype=float)


def _within(groups: Sequence[Integers], rivals: Mapping[str, Rival], scores: Scores) -> Tallies:
    fixed = {name: scores.follow(name, each.regime).value for name, each in rivals.items()}
    return {
        (code, kind): scores.tally(values, rows)
        for code, rows in enumerate(groups)
        for kind, values in (scores.best | fixed).items()
    }


def unseen_columns(fit: Fit, groups: Subgroups) -> dict[int, list[str]]:
    """By stage, the columns of the subgroups that its rule cannot use."""
    each = {
        k: [column for column in groups.columns if column not in fit.policy.tailoring_columns(k)]
        for k in range(len(fit.sample.stages))
    }
    return {k: columns for k, columns in each.items() if columns}


def by(fit: Fit, groups: Subgroups, level: float) -> pd.DataFrame:
    level, extent = arguments.between("level", level, 0, 1), fit.sample.extent
    # A rule that can see the subgroups is as good as any arm within each.
    has_rivals = fit.best.rivals and not unseen_columns(fit, groups)
    rivals = open_only(fit.valued or {}) if has_rivals else {}
    tallies, rows = fit.tally(partial(_within, groups.members, rivals), rivals), []
    for code, members in enumerate(groups.members):
        pooled = {
            kind: fit.analysis.method.pool(tallies[code, kind]).within(extent)
            for kind in (*_KINDS, *rivals)
            if (code, kind) in tallies
        }
        fixed = [pooled[name] for name in rivals]
        best = Best(pooled["optimal"], pooled.get("sharpened"), pooled.get("optimistic"), fixed)
        rows.append({"n": len(members), **_best(best, level, fit.policy.problem.sign > 0)})
    warn(_cautions(fit.sample, groups))
    return pd.DataFrame(rows, groups.labels, ["n", *_VALUE, "sharpened"])


def _cautions(sample: Sample, groups: Subgroups) -> list[str]:
    units = np.arange(len(sample.table)) if sample.clusters is None else sample.clusters
    names = [listed(x if isinstance(x, tuple) else [x]) for x in groups.labels]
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
