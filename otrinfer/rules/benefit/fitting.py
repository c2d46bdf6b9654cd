"""Fit the sum of single effects to one set of rows.

Nearly all shapes have no evidence for them, and would change nothing. So each round looks at the
whole dictionary beside the residuals, lets in the strongest shapes, and fits on those alone.
"""

from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.rules.benefit.dictionary import ON_THE_RISK, Dictionary
from otrinfer.rules.benefit.pruning import fewest_terms
from otrinfer.rules.benefit.single_effects import (
    DOUBTFUL,
    HOPEFUL,
    Posterior,
    Regression,
    Ridge,
    chance_of_any,
    log_bayes_factors,
    sum_of_single_effects,
)

_ROUNDS = 4
# The shapes of one part, and of two, that each round lets in.
_LET_IN = 60
# Another round follows only if the last one let in a shape with this share of an effect.
_WORTH_ANOTHER = 0.3


class Fitted(NamedTuple):
    """Z is about `centre` + the sum of `slopes` times (shape - its mean), in the parts' own units.

    `importance` has a chance for each covariate, and then for the risk score and the diffuse part.
    It is worked out only where it is asked for.
    """

    centre: Floats
    shapes: Integers
    means: Floats
    slopes: Floats
    importance: Floats

    @classmethod
    def constant(cls, centre: Floats, covariates: int) -> "Fitted":
        no_slopes = np.zeros((0, len(centre)))
        return cls(centre, np.zeros(0, int), np.zeros(0), no_slopes, np.zeros(covariates + 2))


class Rows:
    """The standardised shapes on some weighted rows."""

    def __init__(self, dictionary: Dictionary, weights: Floats) -> None:
        self.dictionary = dictionary
        self.weights = weights
        self.n = float(weights.sum())
        sums = dictionary.sums(weights)
        self.usable = dictionary.usable(sums, self.n)
        self.mean = sums.mean
        self.spread = np.sqrt(np.maximum(sums.squares / self.n, 1e-30))

    def standardised(self, matrix: Floats, shapes: Integers) -> Floats:
        columns = self.dictionary.columns(matrix, shapes)
        columns -= self.mean[shapes, None].astype(np.float32)
        columns /= self.spread[shapes, None].astype(np.float32)
        return columns

    def moments(self, shapes: Integers, targets: Floats, known: int = 0) -> tuple[Floats, Floats]:
        """The shapes' sums of products with each other, and with each column of the targets.

        The first so many shapes are `known`, and get no rows in either.
        """
        gram = np.zeros((len(shapes) - known, len(shapes)))
        cross = np.zeros((len(gram), targets.shape[1]))
        for rows, matrix in self.dictionary.blocks(shapes):
            root = np.sqrt(self.weights[rows])
            columns = self.standardised(matrix, shapes)
            columns *= root.astype(np.float32)
            new = columns[known:]
            gram[:, :known] += new @ columns[:known].T
            gram[:, known:] += new @ new.T
            cross += new @ (root[:, None] * targets[rows]).astype(np.float32)
        return gram, cross

    def predictions(self, shapes: Integers, coefficients: Floats) -> Floats:
        blocks = self.dictionary.blocks(shapes)
        slopes = coefficients.astype(np.float32)
        return np.vstack([self.standardised(matrix, shapes).T @ slopes for _, matrix in blocks])

    def log_support(self, residuals: Floats, s2: float) -> Floats:
        """The log of prior times Bayes factor, for each usable shape."""
        centred = residuals - np.average(residuals, axis=0, weights=self.weights)
        t = self.dictionary.products(self.weights[:, None] * centred)[self.usable]
        t_squared = (t**2).sum(axis=1) / self.spread[self.usable] ** 2
        found = log_bayes_factors(t_squared.astype(np.float32), self.n, s2, residuals.shape[1])
        return np.log(self.dictionary.prior[self.usable]) + found


def _strongest(support: Floats, among: Integers) -> Integers:
    if len(among) <= _LET_IN:
        return among
    return among[np.sort(np.argpartition(-support[among], _LET_IN)[:_LET_IN])]


def _risk_score(gram: Floats, cross: Floats, n: float) -> Floats:
    """The least-squares line of the arms' mean, as coefficients that give it a variance of 1."""
    slopes = np.linalg.solve(gram + 1e-3 * n * np.eye(len(gram)), cross)
    variance = slopes @ gram @ slopes / n
    return slopes / np.sqrt(variance) if variance > 0 else slopes


def _bordered(gram: Floats, more_rows: Floats) -> Floats:
    return np.vstack([np.hstack([gram, more_rows[:, : len(gram)].T]), more_rows])


def _with_risk(gram: Floats, cross: Floats, risk: Floats) -> tuple[Floats, Floats]:
    """The risk score as one more shape, just after the lines."""
    lines = len(risk)
    gram = np.insert(gram, lines, risk @ gram[:lines], axis=0)
    gram = np.insert(gram, lines, gram[:, :lines] @ risk, axis=1)
    return gram, np.insert(cross, lines, risk @ cross[:lines], axis=0)


def _without_risk(posterior: Posterior, risk: Floats) -> Floats:
    """The coefficients, with that of the risk score spread over its lines."""
    coefficients = posterior.coefficients
    coefficients[: len(risk)] += np.outer(risk, coefficients[len(risk)])
    return np.delete(coefficients, len(risk), axis=0)


def _importance(
    dictionary: Dictionary, shapes: Integers, posterior: Posterior, in_risk: Floats
) -> Floats:
    """The risk score counts for each line by that line's share of its variance, `in_risk`."""
    lines = len(in_risk)
    of_the_risk = posterior.chances[:, lines]
    chances = np.delete(posterior.chances, lines, axis=1)
    chances[:, :lines] += np.outer(of_the_risk, in_risk)
    first = dictionary.covariate_of[dictionary.first[shapes]]
    second = dictionary.covariate_of[dictionary.second[shapes]]
    by_covariate = [
        chance_of_any(chances, np.flatnonzero((first == j) | (second == j)))
        for j in range(len(dictionary.covariates))
    ]
    return np.array([*by_covariate, 1 - np.prod(1 - of_the_risk), posterior.diffuse_chance])


def _select(rows: Rows, z: Floats, level: Floats, explain: bool) -> tuple[Integers, Floats, Floats]:
    """The shapes that matter, their coefficients, and if asked to `explain`, the importances."""
    dictionary = rows.dictionary
    shapes = np.intersect1d(dictionary.lines, rows.usable, assume_unique=True)
    lines = len(shapes)
    of_lines, with_level = rows.moments(shapes, level[:, None])
    risk = _risk_score(of_lines, with_level[:, 0], rows.n)
    ridge = Ridge(of_lines)
    is_pair = dictionary.second[rows.usable] > 0
    posterior = None
    residuals = z
    of_shapes: Floats = np.zeros((0, 0))
    with_z = np.zeros((0, z.shape[1]))
    for round_ in range(_ROUNDS):
        support = rows.log_support(residuals, posterior.s2 if posterior else 1.0)
        waiting = ~np.isin(rows.usable, shapes)
        let_in = [
            _strongest(support, np.flatnonzero(waiting & side)) for side in (~is_pair, is_pair)
        ]
        entering = np.concatenate(let_in)
        waiting[entering] = False
        shapes = np.concatenate([shapes, rows.usable[entering]])
        # Beside Z itself, a strong shape's neighbours would swamp the rest. Beside the residuals,
        # they do not.
        others = np.exp(np.minimum(support[waiting], 0)).sum() if round_ else 1.0
        of_the_new, new_with_z = rows.moments(shapes, z, known=len(of_shapes))
        of_shapes = _bordered(of_shapes, of_the_new)
        with_z = np.vstack([with_z, new_with_z])
        gram, cross = _with_risk(of_shapes, with_z, risk)
        log_prior = np.insert(np.log(dictionary.prior[shapes]), lines, np.log(ON_THE_RISK))
        data = Regression(gram, cross, rows.n, log_prior, lines, float(others))
        posterior = sum_of_single_effects(data, ridge, HOPEFUL, posterior)
        coefficients = _without_risk(posterior, risk)
        newest = posterior.chances[:, len(shapes) + 1 - len(entering) :].sum(axis=1).max(initial=0)
        if round_ + 1 == _ROUNDS or (round_ and newest < _WORTH_ANOTHER):
            break
        residuals = z - rows.predictions(shapes, coefficients)
    kept, coefficients = fewest_terms(of_shapes, coefficients)
    if not explain:
        return shapes[kept], coefficients, np.zeros(0)
    doubtful = sum_of_single_effects(data, ridge, DOUBTFUL, posterior)
    in_risk = np.maximum(risk * (of_lines @ risk), 0)
    in_risk /= in_risk.sum() or 1
    return shapes[kept], coefficients, _importance(dictionary, shapes, doubtful, in_risk)


def fit_benefit(
    dictionary: Dictionary, z: Floats, level: Floats, weights: Floats, explain: bool = False
) -> Fitted:
    """`z` is rows by contrasts, and `level` is each row's mean score over the arms.

    The weights add up to the number of independent rows that they are worth.
    """
    centre = np.average(z, axis=0, weights=weights)
    spread = np.sqrt(np.average((z - centre) ** 2, axis=0, weights=weights).mean())
    rows = Rows(dictionary, weights)
    if not spread > 0 or len(rows.usable) == 0:
        return Fitted.constant(centre, len(dictionary.covariates))
    level = level - np.average(level, weights=weights)
    shapes, coefficients, importance = _select(rows, (z - centre) / spread, level / spread, explain)
    units = (
        dictionary.scales[dictionary.first[shapes]] * dictionary.scales[dictionary.second[shapes]]
    )
    slopes = spread * coefficients / (rows.spread[shapes] * units)[:, None]
    return Fitted(centre, shapes, rows.mean[shapes] * units, slopes, importance)
