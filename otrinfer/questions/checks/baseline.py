"""Check that the strata and the sampling weights agree with having been fixed at baseline."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats, Integers
from otrinfer.design.check import Check
from otrinfer.design.specification import used_only_by_later_stages
from otrinfer.design.stratum_allocation import LEVEL, Allocation, compare_allocation
from otrinfer.formulas.syntax import Name, columns_in, deparse
from otrinfer.questions.fit import Fit

# The share of the weights' variance that the later stages may explain.
_MOST_EXPLAINED = 0.8


def allocation_within_strata(fit: Fit) -> Iterator[Check]:
    """Compare the arms' counts in each stratum with the propensities that the fit used."""
    sample = fit.sample
    if sample.strata is None:
        return
    stage = sample.stages[0]
    sampling = fit.problem.sampling.of_rows(stage.rows)
    is_known = stage.choices.known is not None
    allocation = Allocation(
        fit.problem.stages[0].given,
        fit.chances(0),
        not is_known,
        sampling.weights,
        sampling.clusters,
    )
    found = compare_allocation(sample.strata, allocation)
    columns = [column for node in found.variables for column in columns_in(node)]
    treatment = deparse(Name(stage.treatment.name))
    if later := used_only_by_later_stages(columns, [s.specification for s in sample.stages]):
        remedy = (
            f"Only later stages use {', '.join(later)}. A variable that was measured after the "
            "first randomisation must be removed from strata. If it is a baseline variable, add it "
            "to the first stage's formula_treat."
        )
    elif is_known:
        remedy = "Give each stratum's own allocation probabilities as a column in propensity."
    elif found.can_be_fitted:
        remedy = f"Add {found.terms} to formula_treat."
    else:
        remedy = (
            "Some strata have too few participants in an arm to estimate their ratio. Give the "
            "trial's allocation probabilities as a column in propensity or, if whole strata were "
            "randomised, pass them as cluster and not as strata."
        )
    warning = (
        f"The allocation ratio of {treatment} differs between the strata of {sample.strata.text} "
        f"by more than the propensity allows for, so the estimates can be biased. {remedy}"
    )
    yield Check.of_tests("strata", found.p_value, 1, LEVEL, warning, 0)


def _residual_variance(values: Floats, groups: Integers) -> float:
    """Return the unbiased variance within groups, or NaN if most rows are alone in theirs."""
    groups = pd.factorize(groups)[0]
    sizes = np.bincount(groups)
    residuals = values - (np.bincount(groups, values) / sizes)[groups]
    df = len(values) - len(sizes)
    return float(residuals @ residuals / df) if 2 * df > len(values) else np.nan


def weights_follow_later_stages(fit: Fit) -> Iterator[Check]:
    """Detect the inverse probability weights of a sequential trial, given as sampling weights."""
    problem = fit.problem
    if problem.weights is None or len(problem.stages) == 1:
        return
    first_arm = np.full(problem.n, -1)
    first_arm[problem.stages[0].rows] = problem.stages[0].codes
    log_weights = np.log(problem.weights)
    within_first_arm = _residual_variance(log_weights, first_arm)
    if not within_first_arm > 1e-12:
        return
    explained = 1 - _residual_variance(log_weights, problem.sequences) / within_first_arm
    if np.isnan(explained):
        return
    warning = (
        f"The weights {fit.sample.weights_name} appear to depend on what happened after the "
        "first randomisation, as the inverse probability weights of a sequential trial do. The "
        "estimator already weights by the propensities, so the estimates are biased. Leave out "
        "weights, which is only for sampling weights that were fixed at baseline."
    )
    measure = "share of the weights' variance due to later stages"
    check = Check("weights", measure, max(explained, 0.0), _MOST_EXPLAINED)
    yield check._replace(warning=warning) if explained > _MOST_EXPLAINED else check
