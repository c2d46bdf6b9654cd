"""Solve the Gaussian or logistic fits of many training sets together."""

from dataclasses import dataclass

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.learners import aliasing, smoothness
from otrinfer.learners.base import Training
from otrinfer.learners.basis import Basis
from otrinfer.learners.crossproducts import Blocks, Grams
from otrinfer.learners.newton import Likelihood, Need, newton


@dataclass(frozen=True)
class Solution:
    """One fit in each row. `level` is added to the linear predictor."""

    coef: Floats
    level: Floats
    lam: Floats
    aliased: Flags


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


def restore(coef: Floats, gram: Floats, aliased: Flags, basis: Basis) -> Floats:
    fits = np.flatnonzero(aliased.any(axis=1))
    if len(fits):
        own = coef[fits, : basis.fixed, None]
        moved = aliasing.restoring(gram[fits], aliased[fits], basis.triangle, own)
        coef[fits, : basis.fixed] = moved[:, :, 0]
    return coef


def spare_rows(training: Training, aliased: Flags, basis: Basis) -> Floats:
    return training.sizes().ravel() - basis.fixed + aliased.sum(axis=1)


def _moments(blocks: Blocks, y: Floats, origin: float, training: Training) -> tuple[Floats, Floats]:
    """X'Wr and r'Wr for r = y - origin, with one fit in each row.

    Where all sets have the same y, their sums are added up from those of their cells.
    """
    by_cell = y.ndim == 1
    shape = len(training.cells), training.sets.shape[by_cell]
    moment = np.zeros((*shape, blocks.width))
    total = np.zeros((*shape, 1))
    for part, block in blocks:
        rows = training.of_rows(part)
        r = y[..., part] - origin
        weighted = rows.in_cell() if by_cell else rows.in_set()
        weighted *= r
        moment += (weighted.reshape(-1, len(block.x)) @ block.x).reshape(moment.shape)
        total[..., 0] += np.einsum("...i,...i->...", weighted, r)
    if by_cell:
        moment = training.sets @ moment
        total = training.sets @ total
    return moment.reshape(total.size, -1), total.ravel()


def solve_gaussian(basis: Basis, blocks: Blocks, y: Floats, training: Training) -> Solution:
    gram = blocks.gram_of_sets(training)
    aliased = aliasing.find_aliased(gram, basis.fixed)
    # Sums are taken about a typical value, so that a large offset or an outlier costs no digits.
    some = np.sort(y[(0,) * (y.ndim - 1)][:15])
    origin = float(some[len(some) // 2]) * basis.intercept
    moment, total = _moments(blocks, y, origin, training)
    level = np.full(len(gram), origin)
    if basis.intercept:
        shift = moment[:, 0] / gram[:, 0, 0]
        total -= shift * moment[:, 0]
        moment -= shift[:, None] * gram[:, 0]
        level += shift
    spare = spare_rows(training, aliased, basis)
    system = smoothness.System(aliasing.without(gram, aliased), moment * ~aliased, spare, total)
    coef, lam = smoothness.choose(system, basis)
    return Solution(restore(coef, gram, aliased, basis), level, lam, aliased)


class _Bernoulli(Likelihood):
    def __init__(self, blocks: Blocks, y: Floats, weights: Floats, grams: Grams) -> None:
        super().__init__(blocks, y, weights)
        self.grams = grams

    def derivatives(self, fits: Integers, coef: Floats, need: Need) -> tuple[Floats, Floats]:
        gradient = np.zeros_like(coef)
        self.grams.begin(fits, need == "both")
        for part, block in self.blocks:
            x = block.single if need == "neither" and self.grams.lazy else block.x
            weights = self._weights(fits, part).astype(x.dtype, copy=False)
            mean = expit(coef.astype(x.dtype, copy=False) @ x.T)
            work = self.y[part].astype(x.dtype, copy=False) - mean
            work *= weights
            gradient += work @ x
            np.subtract(1, mean, out=work)
            work *= mean
            work *= weights
            self.grams.add(part, block, work)
        return gradient, self.grams.total()

    def row_losses(self, coef: Floats, x: Floats, part: slice) -> Floats:
        """log(1 + exp(z)), several times faster than `logaddexp`."""
        z = coef @ x.T
        z *= 1 - 2 * self.y[part]
        losses = np.clip(z, -35, 35)
        np.log1p(np.exp(losses, out=losses), out=losses)
        return np.maximum(losses, z, out=losses)


def solve_logistic(basis: Basis, blocks: Blocks, y: Floats, training: Training) -> Solution:
    """Start from each training set's own event rate."""
    if basis.intercept and basis.width == 1:
        events, size = (training.totals(values).reshape(-1, 1) for values in (y, np.ones(len(y))))
        coef = _logit(events / size)
        return Solution(
            coef,
            np.zeros(len(coef)),
            smoothness.straight(len(coef), basis),
            np.zeros(coef.shape, bool),
        )
    plain_gram = blocks.gram_of_sets(training)
    aliased = aliasing.find_aliased(plain_gram, basis.fixed)
    spare = spare_rows(training, aliased, basis)
    weights = training.in_set().reshape(len(plain_gram), -1)
    coef = np.zeros((len(weights), basis.width))
    rate = np.full(len(weights), 0.5)
    if basis.intercept:
        coef[:, 0] = _logit(weights @ y / weights.sum(axis=1))
        rate = expit(coef[:, 0].copy())
    gradient = np.sum(
        [(weights[:, part] * (y[part] - rate[:, None])) @ block.x for part, block in blocks], axis=0
    )
    grams = Grams(blocks, plain_gram, weights, rate * (1 - rate))
    likelihood = _Bernoulli(blocks, y, weights, grams)
    lam = newton(likelihood, basis, coef, (gradient, grams.total()), aliased, spare)
    return Solution(restore(coef, plain_gram, aliased, basis), np.zeros(len(coef)), lam, aliased)
