"""Newton's method for the penalised likelihoods of many training sets together.

Every fit starts from its own training rows and reads no others, so a row's outcome cannot reach
the prediction that scores it, however early the fit stops.
"""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.learners import aliasing, smoothness
from otrinfer.learners.crossproducts import WIDE, Blocks

# Keeps a separated fit finite, and moves any other by far less than 1e-6.
RIDGE = 1e-8
_MOST_STEPS = 60
_CHOOSING_STEPS = (0, 2)
# A fit has settled once it has taken a step that promised less than this, in deviance.
_SETTLED = 1e-6
_FAR = 1e-2
_SAFE_STEP = 2.0
_MOST_HALVINGS = 40
# Under separation each step promises 1/e of what the one before it did.
_CRAWL = (0.25, 0.5)


# How well a step needs its derivatives: both exactly, the gradient alone, or neither.
Need = Literal["both", "gradient", "neither"]


class Likelihood(ABC):
    """The likelihood of each fit's training rows."""

    def __init__(self, blocks: Blocks, y: Floats, weights: Floats) -> None:
        self.blocks = blocks
        self.y = y
        self.weights = weights

    @abstractmethod
    def derivatives(self, fits: Integers, coef: Floats, need: Need) -> tuple[Floats, Floats]:
        """The gradient of the log-likelihood, and minus its Hessian."""

    @abstractmethod
    def row_losses(self, coef: Floats, x: Floats, part: slice) -> Floats:
        """Minus the log-likelihood of each of some rows, under each fit."""

    def _weights(self, fits: Integers, part: slice) -> Floats:
        return self.weights[:, part] if len(fits) == len(self.weights) else self.weights[fits, part]

    def loss(self, fits: Integers, coef: Floats, ridge: Floats) -> Floats:
        total = (ridge * coef**2).sum(axis=1) / 2
        for part, block in self.blocks:
            each = self.row_losses(coef, block.x, part)
            total += np.einsum("fi,fi->f", each, self._weights(fits, part))
        return total

    def shorten(self, fits: Integers, coef: Floats, step: Floats, ridge: Floats) -> Flags:
        """Halve, in place, each long step until it lowers the loss. Mark those that never do."""
        long = np.flatnonzero(np.abs(step).max(axis=1, initial=0) > _SAFE_STEP)
        before = self.loss(fits[long], coef[long], ridge[long]) if len(long) else np.zeros(0)
        for _ in range(_MOST_HALVINGS):
            if len(long) == 0:
                break
            worse = self.loss(fits[long], coef[long] + step[long], ridge[long]) > before
            long = long[worse]
            before = before[worse]
            step[long] /= 2
        stuck = np.zeros(len(fits), dtype=bool)
        stuck[long] = True
        return stuck


def _solve(gram: Floats, ridge: Floats, gradient: Floats) -> Floats:
    """The Newton steps. `gram` is used up. Wide matrices repay a call of LAPACK for each."""
    from scipy.linalg.lapack import dposv

    np.einsum("fii->fi", gram)[:] += ridge
    if gram.shape[1] < WIDE:
        return smoothness.solve(gram, gradient)
    step = np.empty_like(gradient)
    for fit, (matrix, right) in enumerate(zip(gram, gradient, strict=True)):
        _, step[fit], failed = dposv(matrix.T, right, lower=True)
        if failed:
            step[fit] = np.linalg.solve(matrix, right)
    return step


def newton(
    likelihood: Likelihood,
    basis: smoothness.Penalties,
    coef: Floats,
    derivatives: tuple[Floats, Floats],
    aliased: Flags,
    spare: Floats,
) -> Floats:
    """Move `coef`, in place, to the penalised maximum, and return the smoothing parameters.

    Smoothness is chosen on the working model at the first step, again at the third, and is then
    held while the coefficients converge. A fit that crawls off along a separated direction is sent,
    in one step, as far as it would have crawled.
    """
    fits = np.arange(len(coef))
    gradient, gram = derivatives
    lam = smoothness.straight(len(coef), basis)
    promised = np.full(len(coef), np.inf)
    choosing = _CHOOSING_STEPS if basis.width > basis.fixed else (-1,)
    for count in range(_MOST_STEPS):
        now = coef[fits]
        gradient = gradient * ~aliased[fits]
        aliasing.cut_loose(gram, aliased[fits])
        if count in choosing:
            moment = gradient + np.einsum("fij,fj->fi", gram, now)
            system = smoothness.System(smoothness.penalised(gram, np.array(RIDGE)), moment, spare)
            _, lam[fits] = smoothness.choose(system, basis)
        ridge = lam[fits] @ basis.penalties + RIDGE
        gradient -= ridge * now
        step = _solve(gram, ridge, gradient)
        promise = np.einsum("fi,fi->f", step, gradient)
        going = promise > _SETTLED
        if count > choosing[-1]:
            ratio = promise / promised[fits]
            crawling = going & (ratio > _CRAWL[0]) & (ratio < _CRAWL[1]) & (promise < 1)
            step[crawling] *= 1 + np.log(promise[crawling, None] / _SETTLED)
            promised[fits] = np.where(crawling, np.inf, promise)
        going &= ~likelihood.shorten(fits, now, step, ridge)
        coef[fits] = now + step
        if count >= choosing[-1]:
            fits = fits[going]
        if len(fits) == 0:
            break
        far = count < 4 and promise.min() > _FAR and np.isfinite(promised[fits]).all()
        need: Need = "both" if count < choosing[-1] else "neither" if far else "gradient"
        gradient, gram = likelihood.derivatives(fits, coef[fits], need)
    return lam
