"""The decision weight and its bandwidth. Arms are on the first axis, and higher is better."""

from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats
from otrinfer.inference.scores import along, chosen

# An open arm's weight at a tie is kept above this, so that lam stays above zero.
_LEAST_TIE = 1e-6


def two_arm_weight(tau: Floats, h: Floats, t0: Floats) -> Floats:
    """The paper's weight on the second arm."""
    return np.clip(tau / h + t0, 0, 1)


class Level(NamedTuple):
    """d_a = t_a max(mu_a - nu, 0) / lam, with the nu that makes them add up to 1.

    `t` adds up to 1 over the open arms. `lead` is (mu - nu) / lam, and 0 for a closed arm.
    """

    t: Floats
    lam: Floats
    lead: Floats

    @classmethod
    def of(cls, mu: Floats, h: Floats, t: Floats, open_: Flags | None) -> "Level":
        """Each round finds nu as if just the arms in play had weight, and drops those below it."""
        t = np.maximum(t, _LEAST_TIE)
        others: Any = len(mu) - 1
        if open_ is None:
            best = mu.max(axis=0)
        else:
            t = t * along(open_, mu.ndim)
            others = np.maximum(open_.sum(axis=0) - 1, 1)
            best = mu.max(axis=0, where=along(open_, mu.ndim), initial=-np.inf)
        t /= t.sum(axis=0)
        lam = h * np.maximum(1 - chosen(t, t), _LEAST_TIE) / (2 * others)
        # In units of lam and from the best arm, the best arm's weight survives any rounding.
        lead = mu - best
        lead /= lam
        playing = np.broadcast_to(t, mu.shape).copy()
        count = mu.size
        is_in = np.ones(mu.shape, dtype=bool)
        while True:
            nu = (chosen(lead, playing) - 1) / playing.sum(axis=0)
            is_in &= lead > nu
            before, count = count, int(np.count_nonzero(is_in))
            if count == before:
                lead -= nu
                return cls(t, lam, lead if open_ is None else lead * (t > 0))
            playing *= is_in

    @property
    def weights(self) -> Floats:
        d = np.maximum(self.lead, 0)
        d *= self.t
        d /= d.sum(axis=0)
        return d


def many_arm_weight(mu: Floats, h: Floats, t: Floats, open_: Flags | None) -> Floats:
    return Level.of(mu, h, t, open_).weights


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
