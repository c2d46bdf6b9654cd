"""Do the arms that people got agree with their stated chances, and did every group get each?"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer import spelling
from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.design.sample import StageSample
from otrinfer.formulas.syntax import Name, deparse
from otrinfer.formulas.table import is_factor, is_logical
from otrinfer.inference.score_tests import follows_arm
from otrinfer.questions.fit import Fit
from otrinfer.spelling import show

# The share of sound trials in which each check may fire.
_FALSE_ALARMS = 0.001
# A column of numbers with up to this many values also forms a group for each.
_MOST_VALUES = 10


def contradicted_chances(fit: Fit, k: int) -> Iterator[str]:
    """Known chances must match each arm's count, and those who had more of a chance must get it."""
    sample = fit.sample.stages[k]
    stage = fit.problem.stages[k]
    if sample.choices.known is None:
        return
    sampling = fit.problem.sampling.of_rows(stage.rows)
    chances = fit.chances(k)
    where = sample.specification.where
    arms = range(stage.arms) if stage.arms > 2 else [1]
    threshold = _FALSE_ALARMS / (2 * len(arms))
    remedy = "Correct propensity, or leave it out and let formula_treat estimate it."
    for arm in arms:
        given = stage.given[arm]
        p = chances[arm]
        stated, seen = (np.average(x, weights=sampling.weights) for x in (p, given))
        if follows_arm(np.ones(len(p)), given, p, sampling) < threshold:
            yield (
                f"The propensity{where} gives {stage.arm_names[arm]} a mean chance of "
                f"{stated:.3g}, but {seen:.1%} of the {len(p):,} rows got it. A wrong chance can "
                f"bias the values and their intervals. {remedy}"
            )
            return
        if np.ptp(p) > 1e-9 and follows_arm(p - stated, given, p, sampling) < threshold:
            yield (
                f"The rows that got {stage.arm_names[arm]} are not those to which the "
                f"propensity{where} gives the greater chance of it. It may be the chance of "
                f"another arm, or of the arm that each row got. {remedy}"
            )
            return


class _Group(NamedTuple):
    condition: str
    rows: Flags


def _levels_without(name: str, factor: pd.Categorical, given: Flags) -> Iterator[_Group]:
    counts = np.bincount(factor.codes[given & (factor.codes >= 0)], None, len(factor.categories))
    for code in np.flatnonzero(counts == 0):
        yield _Group(f"{name} = {show(factor.categories[code])}", factor.codes == code)


def _tails_without(name: str, values: Floats, given: Flags) -> Iterator[_Group]:
    own = values[given & ~np.isnan(values)]
    if len(own):
        yield _Group(f"{name} below {own.min():.4g}", values < own.min())
        yield _Group(f"{name} above {own.max():.4g}", values > own.max())


def _groupings(stage: StageSample) -> dict[str, Any]:
    """Each covariate of the formulas, as a factor where it has few values."""
    columns = (column for x in stage.encoders.values() for column in x.terms.columns)
    found = {}
    for column in dict.fromkeys(c for c in columns if c != stage.treatment.name):
        values = stage.table[column]
        is_discrete = is_factor(values) or is_logical(values)
        if not is_discrete and len(pd.unique(values[:1000])) <= _MOST_VALUES:
            is_discrete = len(pd.unique(values)) <= _MOST_VALUES
        found[deparse(Name(column))] = pd.Categorical(values) if is_discrete else values
    return found


def _log_chance_of_none(p: Floats, clusters: Integers | None) -> float:
    """A cluster may have been randomised whole, so it counts once."""
    misses = np.log1p(-np.minimum(p, 1 - 1e-12))
    if clusters is None:
        return float(misses.sum())
    sizes = np.bincount(clusters)
    return float(np.sum(np.bincount(clusters, misses)[sizes > 0] / sizes[sizes > 0]))


def _as_if_randomised(fit: Fit, k: int) -> Floats:
    """K by n: each arm's share of the rows that had the same arms on offer."""
    stage = fit.problem.stages[k]
    shares = np.zeros(stage.given.shape)
    for menu in stage.menus:
        shares[:, menu.rows] = stage.given[:, menu.rows].mean(axis=1, keepdims=True)
    return shares


def arm_never_given(fit: Fit, k: int, clipped: bool) -> Iterator[str]:
    """The group that most surely lacks an arm, if that is beyond chance.

    A propensity that had to be `clipped` may have learnt of a level, and would not be surprised by
    it. The far tail of a measurement is always judged by the propensity, since any strong
    confounder leaves a few rows there without an arm.
    """
    sample = fit.sample.stages[k]
    stage = fit.problem.stages[k]
    clusters = fit.problem.sampling.of_rows(stage.rows).clusters
    for_tails = fit.chances(k)
    for_levels = _as_if_randomised(fit, k) if clipped else for_tails
    groupings = _groupings(sample)
    found = []
    for name, values in groupings.items():
        without = _levels_without if is_factor(values) else _tails_without
        for arm, p in enumerate(for_levels if is_factor(values) else for_tails):
            for group in without(name, values, stage.codes == arm):
                rows = np.flatnonzero(group.rows)
                rows = rows[p[rows] > 0]
                units = None if clusters is None else clusters[rows]
                found.append((_log_chance_of_none(p[rows], units), arm, len(rows), group.condition))
    if not found:
        return
    log_chance, arm, count, condition = min(found)
    groups = sum(len(x.categories) if is_factor(x) else 2 for x in groupings.values())
    if log_chance < np.log(_FALSE_ALARMS / (groups * stage.arms)):
        by_group = spelling.call("Stage", spelling.either("choices_by=...", "choices_by = ..."))
        yield (
            f"None of the {count:,} rows with {condition} got {stage.arm_names[arm]}. The data "
            "cannot show what it would do for them, so its value and the optimal rule's rest on "
            "the outcome model there. If it was closed to them, say so with a propensity of 0 for "
            f"those rows or with {by_group}, or leave them out."
        )
