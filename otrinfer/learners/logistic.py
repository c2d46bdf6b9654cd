"""Solve the logistic fits of many training sets together."""

from functools import cached_property

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.learners import aliasing, smoothness
from otrinfer.learners.base import Subsample, Training
from otrinfer.learners.basis import Basis
from otrinfer.learners.crossproducts import Blocks
from otrinfer.learners.curvature import Grams, of_fits
from otrinfer.learners.newton import Likelihood, Need, newton
from otrinfer.learners.solvers import Solution, restore, spare_rows

# The discriminant goes at most twice as far as Newton's step.
_MOST_EXPLAINED = 0.5
# With no greater coefficient, single precision serves for the linear predictor.
_MODEST = 8


def expit(eta: Floats) -> Floats:
    """The logistic function, in place. It is several times faster than scipy's."""
    np.clip(eta, -35, 35, out=eta)
    np.negative(eta, out=eta)
    np.exp(eta, out=eta)
    eta += 1
    return np.reciprocal(eta, out=eta)


def _logit(rate: Floats) -> Floats:
    rate = np.clip(rate, 1e-10, 1 - 1e-10)
    return np.log(rate / (1 - rate))


class _Bernoulli(Likelihood):
    """`rate` is where each fit starts, if the model has an intercept."""

    def __init__(
        self, blocks: Blocks, y: Floats, weights: Floats, grams: Grams, rate: Floats | None
    ) -> None:
        super().__init__(blocks, y, weights)
        self.grams = grams
        self.rate = rate

    @cached_property
    def _single_weights(self) -> Floats:
        return self.weights.astype(np.float32)

    def first_step(self, step: Floats, promise: Floats) -> Floats:
        """To Fisher's linear discriminant, whose slopes are Newton's over 1 - R^2."""
        if self.rate is None:
            return step
        explained = np.minimum(promise / self.weights.sum(axis=1), _MOST_EXPLAINED)
        # It gives the overall odds to a row midway between the means of the two classes.
        step[:, 0] -= explained / 2 * (1 / self.rate - 1 / (1 - self.rate))
        # The mean weight falls by R^2 too. From halfway there, fewer rows need mending.
        self.grams.scale(1 - explained / 2)
        return step / (1 - explained[:, None])

    def derivatives(self, fits: Integers, coef: Floats, need: Need) -> tuple[Floats, Floats]:
        """Single precision gives each row's residual to about six digits, which is enough.

        It cannot add them up along a separated direction, where they all but vanish.
        """
        gradient = np.zeros_like(coef)
        self.grams.begin(fits, need == "both")
        single_sums = need == "neither" and self.grams.lazy
        modest = self.grams.rough and np.abs(coef).max() < _MODEST
        single_rows = single_sums or (modest and need == "gradient")
        for part, block in self.blocks:
            x = block.single if single_rows else block.x
            weights = of_fits(self._single_weights if single_rows else self.weights, fits, part)
            sign = (2 * self.y[part] - 1).astype(x.dtype)
            odds = coef.astype(x.dtype) @ x.T
            odds *= sign
            np.exp(np.clip(odds, -35, 35, out=odds), out=odds)
            # The chance of the outcome that a row did not have.
            missed = np.reciprocal(odds + 1)
            odds *= missed
            missed *= weights
            self.grams.add(part, block, np.multiply(odds, missed, out=odds))
            missed *= sign
            gradient += missed @ (block.single if single_sums else block.x)
        return gradient, self.grams.total()

    def row_losses(self, coef: Floats, x: Floats, part: slice) -> Floats:
        """log(1 + exp(z)), several times faster than `logaddexp`."""
        z = coef @ x.T
        z *= 1 - 2 * self.y[part]
        losses = np.clip(z, -35, 35)
        np.log1p(np.exp(losses, out=losses), out=losses)
        return np.maximum(losses, z, out=losses)


def _solve_constant(basis: Basis, y: Floats, training: Training) -> Solution:
    events, size = training.totals(np.vstack([y, np.ones(len(y))]))
    coef = _logit(events / size).reshape(-1, 1)
    lam = smoothness.straight(len(coef), basis)
    return Solution(coef, np.zeros(len(coef)), lam, np.zeros(coef.shape, bool))


def solve_logistic(basis: Basis, x: Floats, sample: Subsample) -> Solution:
    """Start from each training set's own event rate."""
    rows, y, training = sample
    if basis.intercept and basis.width == 1:
        return _solve_constant(basis, y, training)
    blocks = Blocks(x, rows)
    plain_gram, gradient, _ = blocks.sums(training, y, 0.5)
    aliased = aliasing.find_aliased(plain_gram, basis.fixed)
    spare = spare_rows(training, aliased, basis)
    weights = training.in_set().reshape(len(plain_gram), -1)
    coef = np.zeros((len(weights), basis.width))
    rate = np.full(len(weights), 0.5)
    if basis.intercept:
        coef[:, 0] = _logit(weights @ y / weights.sum(axis=1))
        rate = expit(coef[:, 0].copy())
    gradient += (0.5 - rate[:, None]) * plain_gram[:, 0]
    grams = Grams(blocks, plain_gram, weights, rate * (1 - rate), rough=True)
    likelihood = _Bernoulli(blocks, y, weights, grams, rate if basis.intercept else None)
    lam = newton(likelihood, basis, coef, (gradient, grams.total()), aliased, spare)
    return Solution(restore(coef, plain_gram, aliased, basis), np.zeros(len(coef)), lam, aliased)
