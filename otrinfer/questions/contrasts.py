"""Each person's difference between arms in the models fitted on all rows, and its error."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats
from otrinfer.learners.gam import GAMFits
from otrinfer.learners.uncertainty import needs_sandwich, standard_error
from otrinfer.rules.policy import People, Policy, Predictor


class Contrasts(NamedTuple):
    """K by n: each arm less a reference. Both are NaN for a row to which either arm is closed."""

    values: Floats
    errors: Floats


def _standard_error(
    policy: Policy, k: int, predictors: Mapping[int, Predictor], signs: Mapping[int, int]
) -> Floats | float:
    """Of the sum of some arms' merits, each with its sign.

    An earlier stage regresses fitted values, so its own errors would be far too small.
    """
    problem = policy.problem
    stage = problem.stages[k]
    gams = {arm: fits for arm, (fits, _) in predictors.items() if isinstance(fits, GAMFits)}
    arms = [arm for arm in signs if arm in gams]
    if not arms or stage is not problem.stages[-1]:
        return np.nan
    terms = [(signs[arm] * policy.scale(k), gams[arm], predictors[arm].x) for arm in arms]
    if problem.weights is None and problem.clusters is None and policy.role(k) == "outcome":
        on_the_fitted_rows = [(signs[arm], gams[arm], stage.outcome.under[arm]) for arm in arms]
        if not needs_sandwich(on_the_fitted_rows):
            return standard_error(terms, None)
    units = np.arange(problem.n) if problem.clusters is None else problem.clusters
    return standard_error(terms, units[stage.rows])


def contrasts_of(policy: Policy, people: People, k: int, se: bool, reference: int = 0) -> Contrasts:
    merit = policy.merit(people, k)
    errors = np.full_like(merit, np.nan)
    for rows, predictors in policy.predictors(people, k) if se else []:
        for arm in set(range(len(merit))) - {reference}:
            errors[arm, rows] = _standard_error(policy, k, predictors, {arm: 1, reference: -1})
    both_open = people.open & people.open[reference]
    return Contrasts(*(np.where(both_open, x, np.nan) for x in (merit - merit[reference], errors)))


def contrast_table(policy: Policy, newdata: Any, k: int, se: bool) -> pd.DataFrame:
    """With NaN for the rows that face no decision."""
    facing = policy.facing(newdata, k)
    labels = policy.sample.stages[k].treatment.labels
    values, errors = np.full((2, len(labels), len(facing.index)), np.nan)
    if facing.table is not None:
        people = policy.people(facing.table, k)
        values[:, facing.rows], errors[:, facing.rows] = contrasts_of(policy, people, k, se)
    columns: Any = ["contrast", "std_error"]
    if len(labels) > 2:
        columns = pd.MultiIndex.from_product([columns, labels[1:]])
    return pd.DataFrame(np.vstack([values[1:], errors[1:]]).T, facing.index, columns)
