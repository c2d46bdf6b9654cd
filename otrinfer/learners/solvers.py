"""Solve the Gaussian fits of many training sets together."""

from dataclasses import dataclass

import numpy as np

from otrinfer.arrays import Flags, Floats
from otrinfer.learners import aliasing, smoothness
from otrinfer.learners.base import Training
from otrinfer.learners.basis import Basis
from otrinfer.learners.crossproducts import Blocks


@dataclass(frozen=True)
class Solution:
    """One fit in each row. `level` is added to the linear predictor."""

    coef: Floats
    level: Floats
    lam: Floats
    aliased: Flags


def restore(coef: Floats, gram: Floats, aliased: Flags, basis: Basis) -> Floats:
    fits = np.flatnonzero(aliased.any(axis=1))
    if len(fits):
        own = coef[fits, : basis.fixed, None]
        moved = aliasing.restoring(gram[fits], aliased[fits], basis.triangle, own)
        coef[fits, : basis.fixed] = moved[:, :, 0]
    return coef


def spare_rows(training: Training, aliased: Flags, basis: Basis) -> Floats:
    return training.sizes().ravel() - basis.fixed + aliased.sum(axis=1)


def moments(blocks: Blocks, y: Floats, origin: float, training: Training) -> tuple[Floats, Floats]:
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
    moment, total = moments(blocks, y, origin, training)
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
