"""Multinomial logistic GAMs for many training sets at once.

The K linear predictors add up to zero, and each smooth has one penalty for all of them, so no
class is singled out. Coefficients are stored by column of the basis, and then by contrast.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats, Integers, Rows, contrasts
from otrinfer.formulas import limits
from otrinfer.learners import aliasing, solvers
from otrinfer.learners.base import Encoded, Training
from otrinfer.learners.basis import Basis
from otrinfer.learners.crossproducts import Blocks
from otrinfer.learners.curvature import Grams, of_fits
from otrinfer.learners.newton import Likelihood, Need, newton

# A lazy Hessian keeps a weight for each row and pair of classes.
_MOST_LAZY_CLASSES = 4


def _predictors(coef: Floats, x: Floats, loadings: Floats) -> Floats:
    """K by fits by n, with the greatest of the K at zero."""
    by_class = coef.reshape(len(coef), -1, len(loadings)) @ loadings
    eta = np.moveaxis(by_class, 2, 0).reshape(-1, x.shape[1]) @ x.T
    eta = eta.reshape(loadings.shape[1], len(coef), -1)
    eta -= eta.max(axis=0)
    return eta


def _chances(coef: Floats, x: Floats, loadings: Floats) -> Floats:
    eta = _predictors(coef, x, loadings)
    np.exp(np.maximum(eta, -35, out=eta), out=eta)
    eta /= eta.sum(axis=0)
    return eta


class _Multinomial(Likelihood):
    """`y` has an indicator for each class and row. The fits start with every row at `chances`.

    The Hessian is a sum over pairs of classes, each with the weight p_a p_b.
    """

    def __init__(
        self,
        blocks: Blocks,
        y: Floats,
        weights: Floats,
        loadings: Floats,
        plain: Floats,
        chances: Floats,
    ) -> None:
        super().__init__(blocks, y, weights)
        self.loadings = loadings
        lazy = len(y) <= _MOST_LAZY_CLASSES
        self.pairs = {
            (a, b): Grams(blocks, plain, weights, chances[a] * chances[b], lazy)
            for a, b in itertools.combinations(range(len(y)), 2)
        }

    def derivatives(self, fits: Integers, coef: Floats, need: Need) -> tuple[Floats, Floats]:
        gradient = np.zeros((len(self.y), len(coef), self.blocks.width))
        pairs = self.pairs
        for gram in pairs.values():
            gram.begin(fits, need == "both")
        for part, block in self.blocks:
            weights = of_fits(self.weights, fits, part)
            chances = _chances(coef, block.x, self.loadings)
            weighted = chances * weights
            gradient += (self.y[:, None, part] * weights - weighted) @ block.x
            for (a, b), gram in pairs.items():
                gram.add(part, block, weighted[a] * chances[b])
        grams = np.array([gram.total() for gram in pairs.values()])
        apart = np.array([self.loadings[:, a] - self.loadings[:, b] for a, b in pairs])
        hessian = np.tensordot(grams, apart[:, :, None] * apart[:, None], (0, 0))
        return (
            np.tensordot(gradient, self.loadings, (0, 1)).reshape(coef.shape),
            hessian.transpose(0, 1, 3, 2, 4).reshape(*coef.shape, -1),
        )

    def row_losses(self, coef: Floats, x: Floats, part: slice) -> Floats:
        eta = _predictors(coef, x, self.loadings)
        return np.log(np.exp(eta).sum(axis=0)) - np.einsum("kfi,ki->fi", eta, self.y[:, part])


class _Repeated:
    """A basis's penalties, with each column once for each contrast."""

    def __init__(self, basis: Basis, times: int) -> None:
        self.fixed = basis.fixed * times
        self.width = basis.width * times
        self.penalties = basis.penalties.repeat(times, axis=1)
        self.is_curve = basis.is_curve


@dataclass(frozen=True)
class MultinomialGAM:
    """A fitted model of several arms, which pygam does not offer."""

    basis: Basis
    coef: Floats
    loadings: Floats

    def predict_proba(self, features: Any) -> Floats:
        """A row for each person, and a column for each arm on offer, the reference first."""
        columns = np.asarray(features, dtype=float)[:, : len(self.basis.layout.names)]
        return _chances(self.coef[None], self.basis.matrix(columns), self.loadings)[:, 0].T


class MultinomialFits:
    """The batched fits of many training sets, each from its own shares of the classes."""

    def __init__(
        self, basis: Basis, x: Encoded, rows: Rows, codes: Integers, training: Training
    ) -> None:
        self.basis = basis
        self.shape = training.shape
        self.constant = basis.intercept and basis.width == 1
        # The search for smoothness is not exact, so the contrasts must not follow the labels.
        order = pd.unique(codes)
        times = len(order) - 1
        self.loadings = contrasts(len(order))[:, np.argsort(order)]
        y = (codes == np.arange(len(order))[:, None]).astype(float)
        counts = training.totals(y).reshape(len(y), -1).T
        coef = np.zeros((len(counts), basis.width, times))
        if basis.intercept:
            coef[:, 0] = np.log(counts) @ self.loadings.T
        self.coef = coef.reshape(len(coef), -1)
        if self.constant:
            return
        limits.check_design_size(f"formula_treat, for {len(order)} arms,", 1, self.coef.shape[1])
        blocks = Blocks(x.matrix, rows)
        weights = training.in_set().reshape(len(coef), -1)
        gram = blocks.sums(training, y[0], 0).gram
        start = self.predict(x.of_rows(slice(1)))
        likelihood = _Multinomial(
            blocks, y, weights, self.loadings, gram, start.reshape(len(y), -1)
        )
        aliased = aliasing.find_aliased(gram, basis.fixed)
        newton(
            likelihood,
            _Repeated(basis, times),
            self.coef,
            likelihood.derivatives(np.arange(len(coef)), self.coef, "gradient"),
            aliased.repeat(times, axis=1),
            solvers.spare_rows(training, aliased, basis),
        )
        for contrast in range(times):
            solvers.restore(coef[:, :, contrast], gram, aliased, basis)

    def predict(self, x: Encoded) -> Floats:
        chances = _chances(self.coef, x.matrix[:1] if self.constant else x.matrix, self.loadings)
        return chances.reshape(len(chances), *self.shape, -1)

    def export(self) -> MultinomialGAM:
        return MultinomialGAM(self.basis, self.coef[0], self.loadings)
