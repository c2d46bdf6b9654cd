"""The sum of single effects (Wang, Sarkar, Carbonetto and Stephens), with a diffuse part.

Z has a column for each contrast of the arms, and is centred with a variance of 1. Every shape is
centred and has a variance of 1 too, so its weighted sum of squares is n, the total weight.
"""

import math
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers

EFFECTS = 8
# The prior spreads of a single effect, and of the diffuse part, beside that of Z.
SPREADS = np.array([0.15, 0.22, 0.3])
_DIFFUSE_SPREADS = np.array([0.05, 0.1, 0.2, 0.4])
# The prior odds that each effect is absent. A rule loses little by following a weak lead, so it
# expects a few effects. To say that a covariate matters takes a prior that doubts them all.
HOPEFUL = np.array([0.1, 0.1, 0.3, 4, 8, 8, 8, 8])
DOUBTFUL = np.arange(1.0, EFFECTS + 1)
_MOST_SWEEPS = 12
_SETTLED = 1e-3


def log_sum_exp(values: Floats, axis: int | None = None) -> Floats:
    top = values.max(axis=axis, keepdims=True)
    return (top + np.log(np.exp(values - top).sum(axis=axis, keepdims=True))).squeeze(axis)


def _factors(n: float, s2: float, contrasts: int) -> tuple[Floats, Floats]:
    """For each prior variance v: k = v / (v n + s2), and its share of the Bayes factor at t = 0."""
    v = SPREADS**2
    return v / (v * n + s2), -contrasts / 2 * np.log1p(v * n / s2) - np.log(len(v))


def log_bayes_factors(t_squared: Floats, n: float, s2: float, contrasts: int) -> Floats:
    """log BF = k |t|^2 / (2 s2) - contrasts / 2 log(1 + v n / s2), averaged over v.

    The last v is the greatest, so it serves as a base.
    """
    (*ks, last_k), (*logs, last_log) = (x.tolist() for x in _factors(n, s2, contrasts))
    half = t_squared / (2 * s2)
    beside_last = (
        np.exp((k - last_k) * half + (x - last_log)) for k, x in zip(ks, logs, strict=True)
    )
    return np.log(1 + sum(beside_last)) + (last_k * half + last_log)


class Ridge:
    """The diffuse part: every line has a small effect, with the prior variance c^2 / p."""

    def __init__(self, gram: Floats) -> None:
        values, self.vectors = np.linalg.eigh(gram)
        self.values = np.maximum(values, 0)
        self.variances = _DIFFUSE_SPREADS[:, None] ** 2 / max(len(gram), 1)

    def _shrinkages(self, s2: float) -> tuple[Floats, Floats]:
        """For each c: k along each eigenvector, and the sum of log(1 + v d / s2) over them."""
        ratios = self.variances * self.values / s2
        return self.variances / s2 / (1 + ratios), np.log1p(ratios).sum(axis=1)

    @staticmethod
    def _log_factors(rotated: Floats, k: Floats, logs: Floats, s2: float) -> Floats:
        return (rotated**2).sum(axis=-1) @ k.T / (2 * s2) - rotated.shape[-1] / 2 * logs

    def log_factors(self, t: Floats, s2: float) -> Floats:
        """For each c, from t by lines and contrasts, which may have more axes before those."""
        return self._log_factors(self.vectors.T @ t, *self._shrinkages(s2), s2)

    def update(self, t: Floats, s2: float) -> tuple[Floats, float]:
        """The posterior mean, and the chance that the part is present. Its prior is one half."""
        rotated = self.vectors.T @ t
        k, logs = self._shrinkages(s2)
        log_odds = self._log_factors(rotated, k, logs, s2) - math.log(len(k))
        chances = np.exp(log_odds - np.logaddexp.reduce(log_odds, initial=0))
        return self.vectors @ ((chances @ k)[:, None] * rotated), float(chances.sum())


class Regression(NamedTuple):
    """Some shapes' weighted sums of products with each other, and with Z.

    The first `lines` are those of the diffuse part. `others` is the sum of prior times Bayes factor
    over the shapes that were left out as too weak to matter.
    """

    gram: Floats
    cross: Floats
    n: float
    log_prior: Floats
    lines: int
    others: float


class Posterior(NamedTuple):
    """`chances` is effects by shapes, and `by_effect` effects by shapes by contrasts."""

    by_effect: Floats
    of_lines: Floats
    chances: Floats
    diffuse_chance: float
    s2: float

    @property
    def coefficients(self) -> Floats:
        total = self.by_effect.sum(axis=0)
        total[: len(self.of_lines)] += self.of_lines
        return total


def sum_of_single_effects(
    data: Regression, ridge: Ridge, odds_against: Floats, start: Posterior | None
) -> Posterior:
    """Update each part in turn, on what the others leave. `start` may have had fewer shapes."""
    shapes, contrasts = data.cross.shape
    by_effect = np.zeros((EFFECTS, shapes, contrasts))
    of_lines: Floats = np.zeros((data.lines, contrasts))
    chances = np.zeros((EFFECTS, shapes))
    s2 = 1.0
    if start is not None:
        by_effect[:, : start.by_effect.shape[1]] = start.by_effect
        of_lines = start.of_lines
        s2 = start.s2
    fitted_by_effect = data.gram @ by_effect if start else np.zeros_like(by_effect)
    fitted_by_lines = data.gram[:, : data.lines] @ of_lines
    left = data.cross - fitted_by_effect.sum(axis=0) - fitted_by_lines
    log_odds_against = np.log(odds_against + data.others).tolist()
    over_contrasts = np.ones(contrasts)
    for _ in range(_MOST_SWEEPS):
        before = left
        k, at_zero = _factors(data.n, s2, contrasts)
        steepness = k[:, None] / (2 * s2)
        log_prior = at_zero[:, None] + data.log_prior
        for effect, log_odds in enumerate(log_odds_against):
            t = left + fitted_by_effect[effect]
            log_weights = steepness * (t * t).dot(over_contrasts) + log_prior
            top = max(log_weights.max(), log_odds)
            weights = np.exp(log_weights - top)
            weights /= weights.sum() + math.exp(log_odds - top)
            np.add.reduce(weights, out=chances[effect])
            np.multiply(k.dot(weights)[:, None], t, out=by_effect[effect])
            data.gram.dot(by_effect[effect], out=fitted_by_effect[effect])
            left = t - fitted_by_effect[effect]
        t = left + fitted_by_lines
        of_lines, diffuse_chance = ridge.update(t[: data.lines], s2)
        fitted_by_lines = data.gram[:, : data.lines] @ of_lines
        left = t - fitted_by_lines
        posterior = Posterior(by_effect, of_lines, chances, diffuse_chance, s2)
        explained = np.sum(posterior.coefficients * (data.cross + left))
        s2 = max(1 - explained / (data.n * contrasts), 1e-4)
        if np.abs(left - before).max() < _SETTLED * data.n:
            break
    return posterior._replace(s2=s2)


def chance_of_any(chances: Floats, shapes: Integers) -> float:
    """That some effect is one of these shapes."""
    return float(1 - np.prod(1 - np.minimum(chances[:, shapes].sum(axis=1), 1)))
