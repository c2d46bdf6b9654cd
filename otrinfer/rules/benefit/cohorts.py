"""The rows of a fit as the learner sees them: covariates, and contrasts of the open arms."""

from functools import cached_property
from typing import Any

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.formulas.expressions import Evaluator
from otrinfer.inference.variance import Sampling
from otrinfer.rules.benefit.covariates import Covariate, read_covariate
from otrinfer.rules.benefit.dictionary import Dictionary, refuse_a_wide_rule, width_of
from otrinfer.rules.benefit.fitting import Fitted, fit_benefit
from otrinfer.rules.policy import Policy
from otrinfer.rules.splitters import read_splitters


def as_independent_rows(weights: Floats, z: Floats, sampling: Sampling) -> Floats:
    """Scaled to add up to Kish's effective rows, over any design effect of the clusters."""
    weights = weights * weights.sum() / (weights @ weights)
    if sampling.clusters is None:
        return weights
    deviations = weights * (z - np.average(z, axis=0, weights=weights)).T
    by_row = (deviations**2).sum()
    by_cluster = (sampling.by_unit(deviations) ** 2).sum()
    return weights * by_row / by_cluster if by_cluster > by_row else weights


def _apart_from(level: Floats, z: Floats, weights: Floats) -> Floats:
    """With unequal arms the mean score shares its noise with Z, which the risk score must not."""
    centred = z - np.average(z, axis=0, weights=weights)
    weighted = weights * centred.T
    return level - centred @ np.linalg.pinv(weighted @ centred) @ (weighted @ level)


def predictions(fitted: Fitted, dictionary: Dictionary) -> Floats:
    """Rows by contrasts."""
    predicted = np.tile(fitted.centre, (dictionary.values.shape[1], 1))
    for shape, mean, slopes in zip(fitted.shapes, fitted.means, fitted.slopes, strict=True):
        parts = [part.of(dictionary.values) for part in dictionary.parts_of(shape)]
        predicted += np.outer(np.prod(parts, axis=0) - mean, slopes)
    return predicted


class Cohort:
    """The `rows` that had the choice of just these `arms`. Scores are K by n, for the whole fit.

    Attributes
    ----------
    to_arms : arms by contrasts.
    chances, given : arms by rows: each arm's propensity, and whether it was given.
    randomised : whether the chances are known or constant, so that any outcome model will do.
    surprise : rows by contrasts: those of 1{A = a} / p_a, whose mean is 0 at every x.
    precision : how much each row's contrasts can tell: 1 over the sum of 1 / p_a.
    """

    def __init__(
        self,
        policy: Policy,
        covariates: list[Covariate],
        values: Floats,
        arms: Integers,
        rows: Integers,
    ) -> None:
        from scipy.linalg import helmert

        stage = policy.problem.stages[0]
        self.arms = arms
        self.rows = rows
        self.covariates = covariates
        self.values = values[:, rows]
        self.sampling = policy.problem.sampling.of_rows(rows)
        self.to_arms = -helmert(len(arms)).T
        chances = np.broadcast_to(policy.fits[0].nuisance().p[:, 0, 0], stage.given.shape)
        self.chances = self.own(chances)
        self.given = self.own(stage.given)
        self.observed = policy.problem.observed[rows]
        self.randomised = not policy.sample.stages[0].fits_chances_on_covariates
        self.surprise = (self.given / self.chances).T @ self.to_arms
        self.precision = 1 / (1 / self.chances).sum(axis=0)

    @cached_property
    def dictionary(self) -> Dictionary:
        return Dictionary(self.covariates, self.values)

    @cached_property
    def coarse(self) -> Dictionary:
        return Dictionary(self.covariates, self.values, coarse=True)

    def own(self, by_arm_and_row: Floats) -> Floats:
        return by_arm_and_row[np.ix_(self.arms, self.rows)]

    def contrasts(self, scores: Floats) -> Floats:
        """Z: rows by contrasts."""
        return self.own(scores).T @ self.to_arms

    def weights(self, training: Floats) -> Floats:
        return self.sampling.weights * self.precision * training[self.rows]

    def _pooled(self, scores: Floats, weights: Floats) -> Floats:
        """Z, with the arms' outcome models drawn together as far as that makes it less noisy.

        A small arm's own model is mostly noise. In a trial, any model leaves Z unbiased.
        """
        z = self.contrasts(scores)
        if not self.randomised:
            return z
        g = self.own(scores)
        p = self.chances
        mu = np.where(self.given, (self.observed - p * g) / (1 - p), g)
        departures = mu - np.average(mu, axis=1, weights=weights)[:, None]
        departures -= (p * departures).sum(axis=0)
        noise = ((1 - self.given / p) * departures).T @ self.to_arms
        centred = z - np.average(z, axis=0, weights=weights)
        size = weights @ (noise**2).sum(axis=1)
        slope = weights @ (noise * centred).sum(axis=1) / size if size > 0 else 0
        return z - np.clip(slope, 0, 1) * noise

    def quietened(self, scores: Floats, training: Floats) -> Floats:
        """Z, less the noise that comes of what the outcome model missed.

        Any function of x that the model lacks is in Z times the surprise. Taking that off leaves
        the mean of Z at each x as it was.
        """
        weights = self.weights(training)
        z = self._pooled(scores, weights)
        size = (self.surprise**2).sum(axis=1)
        centred = z - np.average(z, axis=0, weights=weights)
        missed = ((centred * self.surprise).sum(axis=1) / size)[:, None]
        weights = as_independent_rows(weights * size, missed, self.sampling)
        fitted = fit_benefit(self.coarse, missed, self.own(scores).mean(axis=0), weights)
        return z - self.surprise * predictions(fitted, self.coarse)

    def fit(self, scores: Floats, training: Floats, explain: bool = False) -> Fitted:
        weights = self.weights(training)
        if np.count_nonzero(weights) < 2:
            return Fitted.constant(np.zeros(len(self.arms) - 1), len(self.covariates))
        z = self.quietened(scores, training)
        weights = as_independent_rows(weights, z, self.sampling)
        level = _apart_from(self.own(scores).mean(axis=0), z, weights)
        return fit_benefit(self.dictionary, z, level, weights, explain)


class Cohorts:
    """The variables of a `formula`, or by default of the fitted rule, on some `rows` or on all.

    Attributes
    ----------
    each : a cohort for each set of open arms that offers a choice, the largest first.
    """

    def __init__(self, policy: Policy, formula: Any, rows: Integers | None = None) -> None:
        policy.require_one_decision("A learnt rule")
        self.splitters = read_splitters(formula, policy.sample, policy.role(0), "rule")
        refuse_a_wide_rule(len(self.splitters))
        self.evaluate = Evaluator(policy.sample.stages[0].table)
        self.covariates = [read_covariate(each, self.evaluate) for each in self.splitters]
        refuse_a_wide_rule(width_of(self.covariates))
        values = np.array([covariate.values(self.evaluate) for covariate in self.covariates])
        rows = np.arange(policy.problem.n) if rows is None else rows
        is_open = policy.problem.stages[0].is_open[:, rows]
        keys = (1 << np.arange(len(is_open))) @ is_open
        self.each = []
        for key in np.unique(keys):
            arms = np.flatnonzero(is_open[:, np.argmax(keys == key)])
            if len(arms) > 1:
                self.each.append(Cohort(policy, self.covariates, values, arms, rows[keys == key]))
        self.each.sort(key=lambda cohort: -len(cohort.rows))
