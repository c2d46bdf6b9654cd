"""Newton's method for the penalised likelihoods of many training sets together.

Every fit starts from its own training rows and reads no others, so a row's outcome cannot reach
the prediction that scores it, however early the fit stops.
"""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.learners import aliasing, smoothness
from otrinfer.learners.crossproducts import WIDE, Blocks, solve_definite
from otrinfer.learners.curvature import of_fits

# Keeps a separated fit finite. It moves another by under 1e-6, unless a covariate has a value some
# 10,000 standard deviations from the rest.
RIDGE = 1e-8
_MOST_STEPS = 60
_CHOOSING_STEPS = (0, 2)
# A fit has settled once it has taken a step that promised less than this, in deviance.
_SETTLED = 1e-6
_FAR = 1e-2
# A wide fit that is still going after this step gets its Hessian anew. Any fit whose promise then
# rises may be in a cycle, since a short step can move a row of high leverage far.
_LATE = 8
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

    def first_step(self, step: Floats, promise: Floats) -> Floats:
        """A better one than Newton's, from a constant, where the likelihood knows of one."""
        return step

    def loss(self, fits: Integers, coef: Floats, ridge: Floats) -> Floats:
        total = (ridge * coef**2).sum(axis=1) / 2
        for part, block in self.blocks:
            each = self.row_losses(coef, block.x, part)
            total += np.einsum("fi,fi->f", each, of_fits(self.weights, fits, part))
        return total

    def shorten(
        self, fits: Integers, coef: Floats, step: Floats, ridge: Floats, doubted: Flags
    ) -> Flags:
        """Halve, in place, each long or `doubted` step until it lowers the loss.

        Mark those that never do.
        """
        long = np.flatnonzero(doubted | (np.abs(step).max(axis=1, initial=0) > _SAFE_STEP))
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


def _along_separation(step: Floats, gradient: Floats, gram: Floats, gram_before: Floats) -> Floats:
    """The part of a step that is along separated directions, which alone still lose curvature."""
    lost = (gram_before @ step[:, :, None])[:, :, 0] - gradient
    direction = solve_definite(gram, lost)
    shared = np.einsum("fi,fi->f", lost, step)
    size = np.einsum("fi,fi->f", lost, direction)
    return (shared / np.where(size > 0, size, np.inf))[:, None] * direction


def _is_crawling(promise: Floats, promised: Floats) -> Flags:
    ratio = promise / promised
    return (ratio > _CRAWL[0]) & (ratio < _CRAWL[1]) & (promise < 1)


def _is_the_ridges(step: Floats, promise: Floats) -> Flags:
    """Far along a separated direction only the ridge is felt, and its step undoes the fit."""
    return RIDGE * np.einsum("fi,fi->f", step, step) > 1e-3 * promise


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
    fits_before, gram_before = fits, gram
    lam = smoothness.straight(len(coef), basis)
    promised = np.full(len(coef), np.inf)
    wary = np.zeros(len(coef), dtype=bool)
    choosing = _CHOOSING_STEPS if basis.width > basis.fixed else (-1,)
    wide_and_plain = basis.width == basis.fixed >= WIDE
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
        np.einsum("fii->fi", gram)[:] += ridge
        step = solve_definite(gram, gradient)
        promise = np.einsum("fi,fi->f", step, gradient)
        going = promise > _SETTLED
        if count > _LATE:
            wary[fits] |= promise > promised[fits]
        if count > choosing[-1]:
            crawling = going & _is_crawling(promise, promised[fits])
            promised[fits] = np.where(crawling, np.inf, promise)
            along = step[crawling]
            if wide_and_plain and crawling.any():
                before = gram_before[np.searchsorted(fits_before, fits[crawling])]
                along = _along_separation(along, gradient[crawling], gram[crawling], before)
            step[crawling] += along * np.log(promise[crawling, None] / _SETTLED)
        if wide_and_plain and count == 0:
            step = likelihood.first_step(step, promise)
        doubted = wary[fits] | (~going & _is_the_ridges(step, promise))
        stuck = likelihood.shorten(fits, now, step, ridge, doubted)
        coef[fits] = now + step
        fits_before, gram_before = fits, gram
        if count >= choosing[-1]:
            fits = fits[going & ~stuck]
        if len(fits) == 0:
            break
        far = count < 4 and promise.min() > _FAR and np.isfinite(promised[fits]).all()
        exact = count < choosing[-1] or (wide_and_plain and count == _LATE)
        need: Need = "both" if exact else "neither" if far else "gradient"
        gradient, gram = likelihood.derivatives(fits, coef[fits], need)
    return lam
