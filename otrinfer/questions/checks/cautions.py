"""Warnings about a finished fit. Each is given once, however many folds it concerns."""

from collections.abc import Iterator

import numpy as np

from otrinfer import spelling
from otrinfer.design import sparsity
from otrinfer.design.sample import Sample
from otrinfer.inference.scores import residuals
from otrinfer.learners.regression import Regression
from otrinfer.questions.checks import allocation, stages
from otrinfer.questions.checks.billing import billed_afterwards
from otrinfer.questions.checks.copies import stacked_imputations
from otrinfer.questions.fit import Fit
from otrinfer.rules.policy import Policy

# Residuals smaller than this share of the outcome's spread are rounding error.
_EXACT = 1e-6
# One row with this share of the variance defeats the normal approximation.
_DOMINANT_SHARE = 0.5


def fit_cautions(fit: Fit) -> Iterator[str]:
    sample = fit.sample
    for k, stage in enumerate(sample.stages):
        yield from _of_the_arms(fit, k)
        if stage.cost:
            yield from billed_afterwards(fit, k, stage.cost)
    yield from stages.hidden_effects(fit)
    yield from stages.losses_follow_later_arm(fit)
    yield from stacked_imputations(sample)
    yield from sample.outcome.direction_cautions(fit.maximize)
    if thin := sparsity.few_events_by_arm(sample):
        yield thin
    else:
        yield from _exact_fit(sample, fit.policy)
        yield from _dominant_row(fit)


def _of_the_arms(fit: Fit, k: int) -> Iterator[str]:
    """An arm that is small, or absent from a group, causes all of these. They are one warning."""
    clipping = list(_clipping(fit, k))
    texts = [
        *allocation.arm_never_given(fit, k, bool(clipping)),
        *allocation.contradicted_chances(fit, k),
        *clipping,
        *_many_terms(fit, k),
    ]
    if texts:
        yield " ".join(texts)


def _many_terms(fit: Fit, k: int) -> Iterator[str]:
    stage = fit.problem.stages[k]
    models = {"outcome": stage.outcome, "rule": stage.rule, "propensity": stage.propensity}
    counts = {role: m.model.unpenalised for role, m in models.items() if isinstance(m, Regression)}
    smoothed = fit.best.smoothed
    optimistic = fit.best.optimistic
    doubtful = optimistic is None or abs(optimistic.value - smoothed.value) > smoothed.std_error
    return sparsity.many_terms(fit.sample.stages[k], counts, doubtful)


def _clipping(fit: Fit, k: int) -> Iterator[str]:
    if fit.totals.stages[k].n_clipped < fit.analysis.repeats:
        return
    stage = fit.problem.stages[k]
    diagnostics = fit.diagnostics(k)
    if stage.arms == 2:
        means = diagnostics.propensity[1, stage.choosing]
        limits = f"[{stage.clip:g}, {1 - stage.clip:g}]"
    else:
        means = diagnostics.propensity[stage.is_open & stage.choosing]
        limits = f"at least {2 * stage.clip:g} over the number of open arms"
    yield (
        f"{diagnostics.n_clipped:.0f} of {len(stage.codes)} fitted propensities of "
        f"{fit.sample.stages[k].treatment.name} were clipped to {limits} in an average split; the "
        f"rows' means run from {means.min():.3f} to {means.max():.3f}. For those rows the estimate "
        "leans on the outcome model. Simplify formula_treat, give a known propensity, or keep to "
        "people who could get any of the treatments."
    )


def _exact_fit(sample: Sample, policy: Policy) -> Iterator[str]:
    """Trees and their like fit their own rows exactly as a matter of course."""
    if policy.problem.stages[-1].outcome.external:
        return
    stage = sample.stages[-1]
    fit = policy.fits[-1]
    y = sample.outcome.values[stage.rows]
    residual_spread = np.sqrt(np.mean(residuals(fit.stage, y, fit.mu) ** 2))
    if residual_spread < _EXACT * sample.outcome.values.std():
        yield (
            f"The outcome model reproduces {sample.outcome.name} exactly. Check that no covariate "
            "was computed from the outcome, and that the model has fewer terms than an arm has "
            "rows."
        )


def _dominant_row(fit: Fit) -> Iterator[str]:
    sample = fit.sample
    scores = fit.smoothed.row_means()
    scored = ~np.isnan(scores)
    squares = np.where(scored, sample.row_weights * (scores - np.median(scores[scored])), 0) ** 2
    if len(scores) >= 100 and squares.max() > _DOMINANT_SHARE * squares.sum():
        label = sample.table.frame.index[[squares.argmax()]].tolist()[0]
        row = f"Row {label + 1}" if spelling.in_r() else f"One row (index {label!r})"
        yield (
            f"{row} makes up {squares.max() / squares.sum():.0%} of the "
            "variance, so the intervals cannot be trusted. Look for an outlier or a code for "
            "missing values, such as 9999, in its outcome, covariates and weight."
        )
