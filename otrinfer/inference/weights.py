"""The decision weight and its bandwidth. Arms are on the first axis, and higher is better."""

import numpy as np

from otrinfer.arrays import Flags, Floats
from otrinfer.inference.scores import along

# An open arm's weight at a tie is kept above this, so that lam stays above zero.
_LEAST_TIE = 1e-6


def two_arm_weight(tau: Floats, h: Floats, t0: Floats) -> Floats:
    """The paper's weight on the second arm."""
    return np.clip(tau / h + t0, 0, 1)


def many_arm_weight(mu: Floats, h: Floats, t: Floats, open_: Flags | None) -> Floats:
    """d_a = t_a max(mu_a - nu, 0) / lam, with the nu that makes them add up to 1.

    Each round works out nu as if just the arms still in play had weight, and drops those below it.
    """
    playing = np.broadcast_to(True if open_ is None else along(open_, mu.ndim), mu.shape)
    t = np.maximum(t, _LEAST_TIE) * playing
    t /= t.sum(axis=0)
    others = np.maximum(playing.sum(axis=0) - 1, 1)
    lam = h * np.maximum(1 - (t**2).sum(axis=0), _LEAST_TIE) / (2 * others)
    # In units of lam and from the best arm, the best arm's weight survives any rounding.
    lead = (mu - mu.max(axis=0, where=playing, initial=-np.inf)) / lam
    while True:
        nu = (np.einsum("k...,k...->...", t, lead) - 1) / t.sum(axis=0)
        out = (lead <= nu) & (t > 0)
        if not out.any():
            d = t * (lead - nu)
            return d / d.sum(axis=0)
        t[out] = 0


def decision_weight(mu: Floats, h: Floats, t: Floats, open_: Flags | None) -> Floats:
    """Each arm's weight, which is t at a tie. For two arms the general form is the paper's."""
    if len(mu) > 2 or open_ is not None:
        return many_arm_weight(mu, h, t, open_)
    d = np.empty_like(mu)
    d[1] = two_arm_weight(mu[1] - mu[0], h, t[1])
    np.subtract(1, d[1], out=d[0])
    return d


def squared_disagreement(gap: Floats, open_: Flags | None) -> Floats:
    """(tau' - tau)^2, averaged over the pairs of a row's open arms, from mu' - mu."""
    if open_ is None:
        return (gap[1] - gap[0]) ** 2 if len(gap) == 2 else 2 * gap.var(axis=0, ddof=1)
    where = along(open_, gap.ndim)
    count = open_.sum(axis=0)
    return 2 * gap.var(axis=0, where=where) * count / np.maximum(count - 1, 1)


def bandwidth_rule(eae: Floats | float, s: Floats, n: int, c0: float) -> Floats:
    """Algorithm 2, for an outcome measured in units of s."""
    return s * c0 * np.log(n) * n**0.25 * np.maximum(np.log(n) / (c0 * n), eae / s**2) ** 0.75


def variance_tie(r: Floats, p: Floats) -> Floats:
    """Algorithm 4: the weights at a tie that give the score its least variance."""
    t = p / r
    return t / t.sum(axis=0)


def weighted_mean(values: Floats, weights: Floats | None) -> Floats:
    """Over the rows, whose axis is kept."""
    if weights is None or values.shape[-1] == 1:
        return values.mean(axis=-1, keepdims=True)
    return (np.einsum("...i,...i->...", values, weights) / weights.sum(axis=-1))[..., None]
