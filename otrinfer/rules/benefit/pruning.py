"""Say with a few terms what the posterior mean says with hundreds of near neighbours."""

import numpy as np

from otrinfer.arrays import Floats, Integers

MOST_TERMS = 200
# The terms may miss the posterior mean by this share of one coefficient's standard error.
_MISSED = 0.15
# A shape can enter while this share of its variance is apart from the shapes that are in.
_APART = 1e-4
# Nor can one enter whose own coefficient is under this share of its standard error.
_NEGLIGIBLE = 0.004


def fewest_terms(gram: Floats, coefficients: Floats) -> tuple[Integers, Floats]:
    """Forward selection, by least squares on the posterior mean itself and not on the data.

    `gram` has the standardised shapes' sums of products. It gives the shapes' places in the order
    in which they entered, and their new coefficients.
    """
    cross = gram @ coefficients
    unexplained = cross.copy()
    missed = float(np.sum(coefficients * cross))
    apart = gram.diagonal().copy()
    has_support = np.linalg.norm(coefficients, axis=1) * np.sqrt(apart) > _NEGLIGIBLE
    directions = np.zeros((MOST_TERMS, len(gram)))
    chosen: list[int] = []
    while missed > _MISSED**2 and len(chosen) < MOST_TERMS:
        can_enter = has_support & (apart > _APART * gram.diagonal())
        if not can_enter.any():
            break
        explains = (unexplained**2).sum(axis=1) / np.where(can_enter, apart, np.inf)
        best = int(explains.argmax())
        earlier = directions[: len(chosen)]
        direction = (gram[best] - earlier[:, best] @ earlier) / np.sqrt(apart[best])
        unexplained -= np.outer(direction, unexplained[best] / np.sqrt(apart[best]))
        apart -= direction**2
        missed -= explains[best]
        directions[len(chosen)] = direction
        chosen.append(best)
    kept = np.array(chosen, dtype=int)
    return kept, np.linalg.solve(gram[np.ix_(kept, kept)], cross[kept])
