"""Are the rows enough for the models, and for the normal approximation?"""

import math
from collections.abc import Iterator

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.design import sparsity
from otrinfer.design.check import Check
from otrinfer.inference.scores import residuals
from otrinfer.learners.regression import Regression
from otrinfer.questions.fit import Fit

# Residuals smaller than this share of the outcome's spread are rounding error.
_EXACT = 1e-6
# One row with this share of the variance defeats the normal approximation.
_DOMINANT_SHARE = 0.5
_MOST_SKEW = 0.3
# In a small arm, skew must also pass so many of its own standard errors for normal outcomes.
_BEYOND_CHANCE = 3.5
_MOST_INFLATION = 1.2
_COMFORTABLE_CLUSTERS = 40
_COMFORTABLE_IN_AN_ARM = 10


def many_terms(fit: Fit, k: int) -> Check:
    stage = fit.problem.stages[k]
    models = {"outcome": stage.outcome, "rule": stage.rule, "propensity": stage.propensity}
    counts = {role: m.model.unpenalised for role, m in models.items() if isinstance(m, Regression)}
    smoothed = fit.best.smoothed
    optimistic = fit.best.optimistic
    doubtful = optimistic is None or abs(optimistic.value - smoothed.value) > smoothed.std_error
    return sparsity.many_terms(fit.sample.stages[k], counts, doubtful)._replace(stage=k)


def _variance_of_the_mean(values: Floats, weights: Floats) -> float:
    deviations = weights * (values - np.average(values, weights=weights))
    return float(deviations @ deviations / weights.sum() ** 2 * len(values) / (len(values) - 1))


def costly_adjustment(fit: Fit, scores: Floats) -> Iterator[Check]:
    """In a small trial, covariates that explain little can make a difference less sure."""
    problem = fit.problem
    stage = problem.stages[0]
    is_simple = problem.one_decision and stage.open is None and not fit.sample.chances_vary
    if not is_simple or problem.clusters is not None or np.isnan(scores).any():
        return
    weights = problem.sampling.weights
    y = problem.observed
    crude = [_variance_of_the_mean(y[rows], weights[rows]) for rows in stage.given > 0]
    ratios = {
        arm: _variance_of_the_mean(scores[arm] - scores[0], weights) / (crude[arm] + crude[0])
        for arm in range(1, stage.arms)
        if crude[arm] + crude[0] > 0 and stage.cost is None
    }
    if not ratios or not fit.sample.stages[0].designs["outcome"].layout.names:
        return
    arm = max(ratios, key=ratios.__getitem__)
    ratio = math.sqrt(ratios[arm])
    warning = (
        f"Adjusting has cost precision: the standard error of {stage.arm_names[arm]} against "
        f"{stage.arm_names[0]} is {ratio:.2f} times that with no covariates. The interval still "
        "holds. Put fewer in formula_outcome, chosen beforehand and not by which result is better."
    )
    measure = "standard error over the unadjusted"
    yield Check(
        "adjustment", measure, ratio, _MOST_INFLATION, warning * (ratio > _MOST_INFLATION), 0
    )


def few_clusters(fit: Fit) -> Iterator[Check]:
    clusters = fit.problem.clusters
    if clusters is None:
        return
    by_arm = {
        name: len(np.unique(clusters[stage.rows][stage.codes == arm]))
        for stage in fit.problem.stages
        for arm, name in enumerate(stage.arm_names)
    }
    name = min(by_arm, key=by_arm.__getitem__)
    total = int(clusters.max()) + 1
    check = Check("clusters", "clusters", total, _COMFORTABLE_CLUSTERS)
    if by_arm[name] < _COMFORTABLE_IN_AN_ARM:
        check = Check("clusters", "fewest clusters in an arm", by_arm[name], _COMFORTABLE_IN_AN_ARM)
    counted = f"only {total} clusters"
    if by_arm[name] < total:
        counted = f"{total} clusters, and only {by_arm[name]} with {name}"
    warning = (
        f"{fit.sample.cluster_name} has {counted}. The report allows for that with Student's t on "
        f"{fit.problem.sampling.df:.3g} degrees of freedom. The paper's Wald interval does not, "
        "and tends to be too short: use the report's."
    )
    yield check._replace(warning=warning) if check.figure < check.limit else check


def exact_fit(fit: Fit) -> Iterator[Check]:
    """Trees and their like fit their own rows exactly as a matter of course."""
    if fit.problem.stages[-1].outcome.external:
        return
    outcome = fit.sample.outcome
    last = fit.policy.fits[-1]
    left = residuals(last.stage, outcome.values[last.stage.rows], last.mu)
    share = float(np.sqrt(np.mean(left**2)) / outcome.values.std())
    warning = (
        f"The outcome model reproduces {outcome.name} exactly. Check that no covariate was "
        "computed from the outcome, and that the model has fewer terms than an arm has rows."
    )
    measure = "residual SD over the outcome's"
    yield Check("exact fit", measure, share, _EXACT, warning * (share < _EXACT))


def _cause_of_dominance(fit: Fit, row: int, squares: Floats) -> str:
    """Return the likeliest reason for one row's influence, with its remedy.

    The influence is a product of a sampling weight, an inverse propensity and a residual. The
    cause is taken to be whichever of them is largest, compared with the typical row's.
    """
    inverse_propensity = np.ones(fit.problem.n)
    for k, stage in enumerate(fit.problem.stages):
        inverse_propensity[stage.rows] /= stage.of_given(fit.chances(k))
    by_weight, by_propensity = (
        float(x[row] / np.median(x)) for x in (fit.sample.row_weights, inverse_propensity)
    )
    typical = np.sqrt(np.median(squares[squares > 0]))
    by_residual = np.sqrt(squares[row]) / typical / by_weight / by_propensity
    if by_weight > max(by_propensity, by_residual):
        return (
            f"Its weight in {fit.sample.weights_name} is {by_weight:,.0f} times the median. Check "
            "the weights, or trim the largest."
        )
    if by_propensity > by_residual:
        return (
            f"The treatment it received had a probability of {1 / inverse_propensity[row]:.2g}. "
            "Check the propensity, or keep to participants who could have had each arm."
        )
    return (
        "Look for an outlier or a code for missing values, such as 9999, in its outcome and "
        "covariates."
    )


def dominant_row(fit: Fit) -> Iterator[Check]:
    sample = fit.sample
    scores = fit.smoothed.row_means()
    scored = ~np.isnan(scores)
    squares = np.where(scored, sample.row_weights * (scores - np.median(scores[scored])), 0) ** 2
    if len(scores) < 100 or not squares.any():
        return
    share = float(squares.max() / squares.sum())
    row = int(squares.argmax())
    # The warning is stored and shared, so it gives a position and never the row's index label.
    position = int(np.flatnonzero(sample.kept)[row]) + 1
    warning = (
        f"Row {position} of the data (counting from 1) makes up {share:.0%} of the variance, so "
        f"the intervals cannot be trusted. {_cause_of_dominance(fit, row, squares)}"
    )
    measure = "one row's share of the variance"
    yield Check("one row", measure, share, _DOMINANT_SHARE, warning * (share > _DOMINANT_SHARE))


def skew(fit: Fit, scores: Floats) -> Iterator[Check]:
    """|sum of e^3| / (sum of e^2)^1.5 is the skewness of an arm's mean."""
    stage = fit.problem.stages[0]
    checks = []
    for name, by_row, given in zip(stage.arm_names, scores, stage.given, strict=True):
        scored = ~np.isnan(by_row)
        weights = fit.problem.sampling.weights[scored]
        e = weights * (by_row[scored] - np.average(by_row[scored], weights=weights))
        if not np.abs(e).max() > _EXACT * fit.problem.y.std():
            continue
        e /= np.abs(e).max()
        m = given.sum()
        by_chance = math.sqrt(6 * max(m - 2, 1) / ((m + 1) * (m + 3) * m))
        limit = max(_MOST_SKEW, _BEYOND_CHANCE * by_chance)
        figure = float(abs(e**2 @ e) / (e @ e) ** 1.5)
        warning = (
            f"A few extreme values carry the mean with {name} (its skewness is {figure:.2f}). The "
            "intervals then tend to be too short on that side. Check those values, or cap or "
            "transform the outcome in formula_outcome, which changes what is estimated."
        )
        checks.append(
            Check("skew", "skewness of an arm's mean", figure, limit, warning * (figure > limit))
        )
    if checks:
        yield max(checks, key=lambda check: check.figure / check.limit)
