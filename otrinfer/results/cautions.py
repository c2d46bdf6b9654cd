"""Warnings about a finished fit. Each is given once, however many folds it concerns."""

from collections.abc import Iterator

import numpy as np

from otrinfer import spelling
from otrinfer.checks import allocation, stages
from otrinfer.checks.copies import stacked_imputations
from otrinfer.checks.direction import wrong_direction
from otrinfer.design import sparsity
from otrinfer.design.sample import Sample
from otrinfer.inference.analysis import Totals
from otrinfer.inference.scores import residuals
from otrinfer.learners.regression import Regression
from otrinfer.results.record import Record
from otrinfer.rules.billing import billed_afterwards
from otrinfer.rules.fit import Fit
from otrinfer.rules.policy import Policy

# Residuals smaller than this share of the outcome's spread are rounding error.
_EXACT = 1e-6
# One row with this share of the variance defeats the normal approximation.
_DOMINANT_SHARE = 0.5


def fit_cautions(fit: Fit, record: Record) -> Iterator[str]:
    sample, policy, totals = fit.sample, fit.policy, fit.totals
    for k in range(len(sample.stages)):
        clipping = list(_overlap(fit, record, k))
        # An arm that is small, or absent from a group, causes all of these, so they are one
        # warning.
        texts = [
            *allocation.arm_never_given(fit, k, bool(clipping)),
            *allocation.contradicted_chances(fit, k),
            *clipping,
            *_many_terms(sample, policy, record, k),
        ]
        if texts:
            yield " ".join(texts)
        if cost := sample.stages[k].cost:
            yield from billed_afterwards(fit, k, cost)
    yield from stages.hidden_effects(fit)
    yield from stages.losses_follow_later_arm(fit)
    yield from stacked_imputations(sample)
    yield from wrong_direction(sample.outcome, record["maximize"])
    if thin := sparsity.few_events_by_arm(sample):
        yield thin
    else:
        yield from _exact_fit(sample, policy)
        yield from _dominant_row(sample, totals)


def _many_terms(sample: Sample, policy: Policy, record: Record, k: int) -> Iterator[str]:
    stage = policy.problem.stages[k]
    models = {"outcome": stage.outcome, "rule": stage.rule, "propensity": stage.propensity}
    counts = {role: m.model.unpenalised for role, m in models.items() if isinstance(m, Regression)}
    high = record["optimistic_estimate"]
    doubtful = high is None or abs(high - record["estimate"]) > record["std_error"]
    return sparsity.many_terms(sample.stages[k], counts, doubtful)


def _overlap(fit: Fit, record: Record, k: int) -> Iterator[str]:
    clip, stage = record["clip"], record["stages"][k]
    if stage["n_clipped"] >= 1:
        means, open_ = (
            fit.totals.stages[k].propensity / record["repeats"],
            fit.policy.fits[k].stage.open,
        )
        choosing, two = fit.policy.fits[k].stage.choosing, len(means) == 2
        means = means[1, choosing] if two else means if open_ is None else means[open_ & choosing]
        low, high = means.min(), means.max()
        limits = (
            f"[{clip:g}, {1 - clip:g}]"
            if two
            else f"at least {2 * clip:g} over the number of open arms"
        )
        yield (
            f"{stage['n_clipped']:.0f} of {stage['n']} fitted propensities of "
            f"{stage['treatment']} were clipped to {limits} in an average "
            f"split; the rows' means run from {low:.3f} to {high:.3f}. For those rows the "
            "estimate leans on the outcome model. Simplify formula_treat, give a known "
            "propensity, or keep to people who could get any of the treatments."
        )


def _exact_fit(sample: Sample, policy: Policy) -> Iterator[str]:
    """Trees and their like fit their own rows exactly as a matter of course."""
    if policy.problem.stages[-1].outcome.external:
        return
    stage, fit = sample.stages[-1], policy.fits[-1]
    y = sample.outcome.values[stage.rows]
    if (
        np.sqrt(np.mean(residuals(fit.stage, y, fit.mu) ** 2))
        < _EXACT * sample.outcome.values.std()
    ):
        yield (
            f"The outcome model reproduces {sample.outcome.name} exactly. Check that no covariate "
            "was computed from the outcome, and that the model has fewer terms than an arm has "
            "rows."
        )


def _dominant_row(sample: Sample, totals: Totals) -> Iterator[str]:
    scores = totals.tallies["optimal"].row_means()
    weights = np.ones(len(scores)) if sample.weights is None else sample.weights
    squares = np.nan_to_num(weights * (scores - np.nanmedian(scores))) ** 2
    if len(scores) >= 100 and squares.max() > _DOMINANT_SHARE * squares.sum():
        label = sample.table.frame.index[[squares.argmax()]].tolist()[0]
        row = f"Row {label + 1}" if spelling.in_r() else f"One row (index {label!r})"
        yield (
            f"{row} makes up {squares.max() / squares.sum():.0%} of the "
            "variance, so the intervals cannot be trusted. Look for an outlier or a code for "
            "missing values, such as 9999, in its outcome, covariates and weight."
        )
