"""The doubly robust score, and its recursion over stages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Integers, Rows
from otrinfer.inference.problem import Problem, StageProblem

# A stage's decision: a weight for each arm, or the number of one arm.
Choice = Floats | Integers


class Nuisance(NamedTuple):
    """Each arm's predicted mean, and its propensity after any clipping. The arms come first."""

    mu: Floats
    p: Floats


def residuals(stage: StageProblem, y: Floats, mu: Floats) -> Floats:
    return stage.net(y) - stage.of_given(mu)


def arm_scores(stage: StageProblem, y: Floats, nuisance: Nuisance) -> Floats:
    """G_a = mu_a + 1{A = a} (Y - mu_a) / p_a, whose mean estimates the mean outcome under a."""
    correction = residuals(stage, y, nuisance.mu) / stage.of_given(nuisance.p)
    scores = along(stage.given, correction.ndim + 1) * correction
    scores += nuisance.mu
    return scores


def stratified_scores(stage: StageProblem, y: Floats, nuisance: Nuisance) -> Floats:
    """G_a + (1 - 1{A = a} / p_a) b, which is G with the stratum's b added to every mu."""
    if stage.strata is not None:
        offsets = stage.strata.offsets(
            residuals(stage, y, nuisance.mu).reshape(-1, len(stage.codes))
        )
        nuisance = nuisance._replace(mu=nuisance.mu + offsets.reshape(nuisance.mu.shape[1:]))
    return arm_scores(stage, y, nuisance)


def along(by_row: np.ndarray, ndim: int) -> np.ndarray:
    """K by n values, ready to meet an array with splits or sets between those two axes."""
    return by_row.reshape(len(by_row), *(1,) * (ndim - 2), -1)


def chosen(values: Floats, d: Choice) -> Floats:
    """The sum of d_a times each arm's value. With the arm scores, that is psi."""
    if d.dtype.kind == "f":
        return np.einsum("k...,k...->...", d, values)
    if d.ndim == 1 and not (d != d[0]).any():
        return values[d[0]]
    if d.ndim == 1:
        return np.einsum("ki,k...i->...i", 1.0 * (d == np.arange(len(values))[:, None]), values)
    # Masks that follow no pattern are several times slower to branch on than to multiply by.
    picked = values[0] * (d == 0)
    for arm in range(1, len(values)):
        picked += values[arm] * (d == arm)
    return picked


def carry(later: Floats, rows: Rows, values: Floats) -> Floats:
    """`values` for the eligible rows. The others keep what they had from the later stage."""
    if isinstance(rows, slice):
        return values
    merged = np.broadcast_to(later, (*values.shape[:-1], later.shape[-1])).copy()
    merged[..., rows] = values
    return merged


class Scored(NamedTuple):
    """A regime's score psi, and the first stage's G on the way to it."""

    psi: Floats
    arm_scores: Floats


class Scorer:
    """Scores any regime with one set of fits. The `last` stage's G serves them all."""

    def __init__(self, problem: Problem, nuisances: Sequence[Nuisance]) -> None:
        self.problem = problem
        self.nuisances = nuisances
        stage = problem.stages[-1]
        self.last = stratified_scores(stage, problem.y[stage.rows], nuisances[-1])

    def __call__(self, decisions: Sequence[Choice]) -> Scored:
        """Work back from the outcome. Each stage's psi is the outcome of the stage before."""
        stages = self.problem.stages
        psi = self.problem.y
        g = self.last
        for k, stage in reversed(list(enumerate(stages))):
            if k < len(stages) - 1:
                g = stratified_scores(stage, psi[..., stage.rows], self.nuisances[k])
            psi = carry(psi, stage.rows, chosen(g, decisions[k]))
        return Scored(psi, g)
