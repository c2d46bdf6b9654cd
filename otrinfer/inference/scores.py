"""The doubly robust score, and its recursion over stages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats, Rows
from otrinfer.inference.problem import Problem


class Nuisance(NamedTuple):
    """Each arm's predicted mean, and the propensity after any clipping."""

    mu0: Floats
    mu1: Floats
    p: Floats

    def residuals(self, y: Floats, treated: Flags) -> Floats:
        return y - np.where(treated, self.mu1, self.mu0)


def arm_scores(y: Floats, treated: Flags, nuisance: Nuisance) -> tuple[Floats, Floats]:
    """G0 and G1, whose means estimate the mean outcome under each treatment."""
    mu0, mu1, p = nuisance
    return mu0 + ~treated * (y - mu0) / (1 - p), mu1 + treated * (y - mu1) / p


def score(y: Floats, treated: Flags, nuisance: Nuisance, d: Floats | Flags) -> Floats:
    """psi = d G1 + (1 - d) G0."""
    g0, g1 = arm_scores(y, treated, nuisance)
    return d * g1 + (1 - d) * g0


def carry(later: Floats, rows: Rows, values: Floats) -> Floats:
    """`values` for the eligible rows. The others keep what they had from the later stage."""
    if isinstance(rows, slice):
        return values
    merged = np.broadcast_to(later, (*values.shape[:-1], later.shape[-1])).copy()
    merged[..., rows] = values
    return merged


def regime_scores(
    problem: Problem, nuisances: Sequence[Nuisance], decisions: Sequence[Floats | Flags]
) -> Floats:
    """V(1), working back from V(K + 1) = Y."""
    value = problem.y
    for stage, nuisance, d in reversed(
        list(zip(problem.stages, nuisances, decisions, strict=True))
    ):
        value = carry(value, stage.rows, score(value[..., stage.rows], stage.treated, nuisance, d))
    return value
