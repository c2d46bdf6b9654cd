"""Do the arms that people got agree with their stated chances, and did every group get each?"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer import spelling
from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.design.check import Check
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


def contradicted_chances(fit: Fit, k: int) -> Iterator[Check]:
    """Known chances must match each arm's count, and those who had more of a chance must get it."""
    sample = fit.sample.stages[k]
    stage = fit.problem.stages[k]
    if sample.choices.known is None:
        return
    sampling = fit.problem.sampling.of_rows(stage.rows)
    chances = fit.chances(k)
    where = sample.specification.where
    arms = range(stage.arms) if stage.arms > 2 else [1]
    remedy = "Correct propensity, or leave it out and let formula_treat estimate it."
    tests = []
    for arm in arms:
        given = stage.given[arm]
        p = chances[arm]
        stated, seen = (np.average(x, weights=sampling.weights) for x in (p, given))
        of_the_count = (
            f"The propensity{where} gives {stage.arm_names[arm]} a mean chance of {stated:.3g}, "
            f"but {seen:.1%} of the {len(p):,} rows got it. A wrong chance can bias the values and "
            f"their intervals. {remedy}"
        )
        tests.append((follows_arm(np.ones(len(p)), given, p, sampling), of_the_count))
        of_the_rows = (
            f"The rows that got {stage.arm_names[arm]} are not those to which the "
            f"propensity{where} gives the greater chance of it. It may be the chance of another "
            f"arm, or of the arm that each row got. {remedy}"
        )
        if np.ptp(p) > 1e-9:
            tests.append((follows_arm(p - stated, given, p, sampling), of_the_rows))
    count = 2 * len(arms)
    least = min(p_value for p_value, _ in tests)
    warning = next((text for p_value, text in tests if p_value * count < _FALSE_ALARMS), "")
    yield Check.of_tests("chances", least, count, _FALSE_ALARMS, warning, k)


class _Group(NamedTuple):
    condition: str
    rows: Flags


class _Covariate(NamedTuple):
    """`values` are measurements, or else places among the `levels`, with -1 for a gap."""

    name: str
    values: Any
    levels: list[Any] | None


def _covariate(column: str, values: Any) -> _Covariate:
    name = deparse(Name(column))
    if is_factor(values):
        return _Covariate(name, values.codes, values.categories.tolist())
    if is_logical(values):
        return _Covariate(name, values.to_numpy(dtype=int, na_value=-1), [False, True])
    if len(pd.unique(values[:100])) <= _MOST_VALUES:
        codes, levels = pd.factorize(values)
        if len(levels) <= _MOST_VALUES:
            return _Covariate(name, codes, levels.tolist())
    return _Covariate(name, values, None)


def _covariates(stage: StageSample) -> list[_Covariate]:
    columns = (column for encoder in stage.encoders.values() for column in encoder.terms.columns)
    others = dict.fromkeys(column for column in columns if column != stage.treatment.name)
    return [_covariate(column, stage.table[column]) for column in others]


def _groups_without(covariate: _Covariate, in_arm: Integers) -> Iterator[_Group]:
    """The levels that no row of an arm has, or else the tails beyond all its rows."""
    name, values, levels = covariate
    if levels is not None:
        counts = np.bincount(values[in_arm].astype(int) + 1, minlength=len(levels) + 1)[1:]
        for code in np.flatnonzero(counts == 0):
            yield _Group(f"{name} = {show(levels[code])}", values == code)
        return
    least = np.fmin.reduce(values[in_arm])
    most = np.fmax.reduce(values[in_arm])
    yield _Group(f"{name} below {least:.4g}", values < least)
    yield _Group(f"{name} above {most:.4g}", values > most)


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


def arm_never_given(fit: Fit, k: int, clipped: bool) -> Iterator[Check]:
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
    covariates = _covariates(sample)
    found = []
    for arm in range(stage.arms):
        in_arm = np.flatnonzero(stage.codes == arm)
        for covariate in covariates:
            p = for_tails[arm] if covariate.levels is None else for_levels[arm]
            for group in _groups_without(covariate, in_arm):
                rows = np.flatnonzero(group.rows)
                rows = rows[p[rows] > 0]
                if len(rows):
                    units = None if clusters is None else clusters[rows]
                    log_chance = _log_chance_of_none(p[rows], units)
                    found.append((log_chance, arm, len(rows), group.condition))
    if not covariates:
        return
    log_chance, arm, count, condition = min(found, default=(0.0, 0, 0, ""))
    groups = sum(2 if x.levels is None else len(x.levels) for x in covariates)
    by_group = spelling.call("Stage", spelling.either("choices_by=...", "choices_by = ..."))
    warning = (
        f"None of the {count:,} rows with {condition} got {stage.arm_names[arm]}. The data cannot "
        "show what it would do for them, so its value and the optimal rule's rest on the outcome "
        "model there. If it was closed to them, say so with a propensity of 0 for those rows or "
        f"with {by_group}, or leave them out."
    )
    least = float(np.exp(log_chance))
    yield Check.of_tests("absent arm", least, groups * stage.arms, _FALSE_ALARMS, warning, k)
