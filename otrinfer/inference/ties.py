"""Each arm's weight t where the treatments tie, as fitted on some training sets."""

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.inference.problem import StageProblem
from otrinfer.inference.scores import Nuisance, along, residuals
from otrinfer.inference.weights import variance_tie, weighted_mean
from otrinfer.learners.base import Training

# A fitted variance stays above this share of its arm's mean squared residual.
VARIANCE_FLOOR = 0.1


def _variances(stage: StageProblem, sets: Training, squares: Floats, least: float) -> Floats:
    assert stage.variance is not None
    fitted = stage.variance.fit_arms(squares, stage.codes, sets).predict(stage.variance.under)
    weights = sets.in_set()
    for r, arm in zip(fitted, stage.given, strict=True):
        floor = VARIANCE_FLOOR * weighted_mean(squares, weights * arm)
        np.maximum(r, np.maximum(floor, least), out=r)
    return fitted


def _within_the_rule(stage: StageProblem, sets: Training, t: Floats) -> Floats:
    """A t that varied with other covariates would be a rule that uses them."""
    assert stage.rule is not None
    t = np.broadcast_to(t, (stage.arms, *sets.shape, len(stage.codes)))
    fitted = np.zeros(t.shape)
    for menu in stage.menus:
        # Of one or two arms, the first takes what is left.
        first_takes_rest = len(menu.arms) <= 2
        for arm in menu.arms[1:] if first_takes_rest else menu.arms:
            fits = stage.rule.fit(t[arm][..., menu.rows], sets, menu.rows)
            predicted = fits.predict(stage.rule.x.of_rows(menu.rows))
            fitted[arm][..., menu.rows] = np.clip(predicted, 0, 1)
        if first_takes_rest:
            others = fitted[menu.arms[1:]][..., menu.rows].sum(axis=0)
            fitted[menu.arms[0]][..., menu.rows] = 1 - others
    return fitted


def tie_weights(
    tie: str | float, stage: StageProblem, sets: Training, fit: Nuisance, y: Floats, least: float
) -> Floats:
    """K by B by S by n. `least` is a spread that stands in for zero."""
    if not isinstance(tie, str):
        return along(np.array([1 - tie, tie], dtype=float), 4)
    t = fit.p
    if tie == "variance":
        t = variance_tie(_variances(stage, sets, residuals(stage, y, fit.mu) ** 2, least**2), t)
    return t if stage.rule is None else _within_the_rule(stage, sets, t)
