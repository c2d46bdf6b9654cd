"""Handle unpenalised columns that a training set cannot tell from earlier ones.

As in R's `lm`, such a column is left out of that fit. Arrays have one fit in each row.
"""

import numpy as np

from otrinfer.arrays import Flags, Floats
from otrinfer.learners.crossproducts import WIDE, solve_definite


def _mark(aliased: Flags, gram: Floats, floor: Floats) -> None:
    """For one wide matrix LAPACK is faster, though it has to start again after each such column."""
    from scipy.linalg.lapack import dpotrf

    while True:
        lower, failed = dpotrf(gram.T, lower=True, clean=False)
        small = lower.diagonal() ** 2 <= floor
        if failed:
            small[failed - 1] = True
        j = small.argmax()
        if not small[j]:
            return
        aliased[j] = True
        gram = gram.copy()
        gram[j] = 0
        gram[:, j] = 0
        gram[j, j] = 1 + 2 * floor[j]


def find_aliased(gram: Floats, fixed: int) -> Flags:
    """Mark the columns whose pivot vanishes in a Cholesky factorisation taken in column order."""
    aliased = np.zeros(gram.shape[:2], dtype=bool)
    diagonal = np.einsum("fii->fi", gram)[:, :fixed]
    floor = 1e-10 * diagonal + 1e-18 * diagonal.sum(axis=1, keepdims=True)
    if fixed >= WIDE:
        for marks, matrix, least in zip(aliased, gram[:, :fixed, :fixed], floor, strict=True):
            _mark(marks, matrix, least)
        return aliased
    lower = np.zeros((len(gram), fixed, fixed))
    for j in range(fixed):
        column = gram[:, j:fixed, j] - np.einsum("fik,fk->fi", lower[:, j:, :j], lower[:, j, :j])
        aliased[:, j] = column[:, 0] <= floor[:, j]
        lower[:, j:, j] = column / np.sqrt(np.where(aliased[:, j], np.inf, column[:, 0]))[:, None]
    return aliased


def cut_loose(gram: Floats, aliased: Flags) -> Floats:
    """Part each aliased column from the rest, in place, so that its coefficient solves to zero."""
    fits, columns = np.nonzero(aliased)
    gram[fits, columns] = gram[fits, :, columns] = 0.0
    gram[fits, columns, columns] = 1.0
    return gram


def without(gram: Floats, aliased: Flags) -> Floats:
    return cut_loose(gram.copy(), aliased) if aliased.any() else gram


def restoring(gram: Floats, aliased: Flags, triangle: Floats, coef: Floats) -> Floats:
    """Turn a fit without some orthonormal columns into one without the original ones.

    The orthonormal columns are mixtures of the original ones, so the two fits agree on the
    training rows but not beyond them. This moves the fixed coefficients, along directions that
    the training rows cannot see, until each aliased original column has a coefficient of zero.
    Each fit has a matrix in `coef`, whose columns are sets of coefficients.
    """
    fixed = len(triangle)
    most = aliased.sum(axis=1).max()
    gram = gram[:, :fixed, :fixed]
    aliased = aliased[:, :fixed]
    # Each fit's aliased columns, padded to a common number with some that are then masked.
    columns = np.argsort(~aliased, axis=1, kind="stable")[:, :most]
    real = np.take_along_axis(aliased, columns, axis=1)
    chosen = np.eye(fixed)[columns].swapaxes(1, 2) * real[:, None]
    unseen = chosen - solve_definite(without(gram, aliased), gram @ chosen * ~aliased[:, :, None])
    original = (triangle / np.diag(triangle)[:, None])[columns] * real[:, :, None]
    square = original @ unseen + np.eye(most) * ~real[:, :, None]
    return coef - unseen @ np.linalg.solve(square, original @ coef)
