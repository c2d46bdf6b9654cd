"""Handle unpenalised columns that a training set cannot tell from earlier ones.

As in R's `lm`, such a column is left out of that fit. Arrays have one fit in each row.
"""

import numpy as np

from otrinfer.arrays import Flags, Floats


def find_aliased(gram: Floats, fixed: int) -> Flags:
    """Mark the columns whose pivot vanishes in a Cholesky factorisation taken in column order."""
    aliased = np.zeros(gram.shape[:2], dtype=bool)
    diagonal = np.einsum("fii->fi", gram)[:, :fixed]
    floor = 1e-10 * diagonal + 1e-18 * diagonal.sum(axis=1, keepdims=True)
    lower = np.zeros((len(gram), fixed, fixed))
    for j in range(fixed):
        column = gram[:, j:fixed, j] - np.einsum("fik,fk->fi", lower[:, j:, :j], lower[:, j, :j])
        aliased[:, j] = column[:, 0] <= floor[:, j]
        lower[:, j:, j] = column / np.sqrt(np.where(aliased[:, j], np.inf, column[:, 0]))[:, None]
    return aliased


def without(gram: Floats, aliased: Flags) -> Floats:
    """X'WX with each aliased column cut loose, so that its coefficient solves to zero."""
    if not aliased.any():
        return gram
    kept = ~aliased
    gram = gram * (kept[:, :, None] & kept[:, None, :])
    np.einsum("fii->fi", gram)[aliased] = 1.0
    return gram


def restoring(gram: Floats, aliased: Flags, triangle: Floats) -> Floats:
    """Matrices that turn a fit without orthonormal columns into one without the original ones.

    The orthonormal columns are mixtures of the original ones, so the two fits agree on the
    training rows but not beyond them. This moves the fixed coefficients, along directions that
    the training rows cannot see, until each aliased original column has a coefficient of zero.
    """
    fixed = len(triangle)
    gram, aliased, identity = gram[:, :fixed, :fixed], aliased[:, :fixed], np.eye(fixed)
    explained = np.linalg.solve(without(gram, aliased), gram * ~aliased[:, :, None])
    unseen = (identity - explained) * aliased[:, None, :]
    original = triangle / np.diag(triangle)[:, None] * aliased[:, :, None]
    return identity - unseen @ np.linalg.solve(
        original @ unseen + identity * ~aliased[:, :, None], original
    )
