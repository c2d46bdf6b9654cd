"""Choose smoothing parameters by REML, for many penalised least-squares problems at once.

The penalties are diagonal, so the restricted likelihood can be written, one coefficient at a
time, through that coefficient's information `s` and score `q` given all the others. Adding those
pieces up gives a stand-in for the likelihood that has the right slope at the current point and is
cheap to search over a whole grid. A few rounds of solving and searching reach the optimum.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers

STRAIGHT = 1e16
# pygam's own fit is sound up to 1e6. Beyond that a curve is taken as exactly straight.
GRID = np.append(10 ** np.arange(-3, 6.1, 1 / 3), STRAIGHT)
_LEAST_GAIN = 0.1
_JOINT_ROUNDS = 2
_MOST_SWEPT = 16


class Penalties(Protocol):
    """What the search needs to know of a basis. `Basis` says what these mean."""

    fixed: int
    width: int
    penalties: Floats
    is_curve: list[bool]


@dataclass(frozen=True)
class System:
    """Normal equations, one fit in each row.

    `total` is y'Wy and `spare` the rows left after the fixed columns. `total` is None where the
    variance is known to be 1, as in a logistic working model.
    """

    gram: Floats
    moment: Floats
    spare: Floats
    total: Floats | None = None

    def variance(self, fits: Integers, coef: Floats) -> Floats:
        if self.total is None:
            variance = np.ones(len(fits))
        else:
            total = self.total[fits]
            left = np.maximum(total - np.einsum("fi,fi->f", coef, self.moment[fits]), 1e-10 * total)
            variance = left / np.maximum(self.spare[fits], 1)
        # With no rows to spare or no spread to explain, nothing speaks for a curve.
        return np.where((self.spare[fits] > 1) & (variance > 0), variance, np.inf)


def straight(fits: int, basis: Penalties) -> Floats:
    return np.full((fits, len(basis.penalties)), STRAIGHT)


def penalised(gram: Floats, ridge: Floats) -> Floats:
    matrix = gram.copy()
    np.einsum("fii->fi", matrix)[:] += ridge
    return matrix


def solve(matrix: Floats, right: Floats) -> Floats:
    return np.linalg.solve(matrix, right[:, :, None])[:, :, 0]


def inverses(matrices: Floats) -> Floats:
    """Of positive definite matrices. Many small ones are swept together, which beats LAPACK."""
    fits, width, _ = matrices.shape
    if width > _MOST_SWEPT or fits < 6 * width:
        return np.linalg.inv(matrices)
    swept = matrices.transpose(1, 2, 0).copy()
    for j in range(width):
        column = swept[j].copy()
        column[j] = -1
        scaled = column / swept[j, j]
        swept[j] = swept[:, j] = 0
        swept -= column[:, None] * scaled
    return np.negative(swept.transpose(2, 0, 1), order="C")


def _straight_start(system: System, fixed: int) -> tuple[Floats, Floats, Floats]:
    """Coefficients, information and scores when every smooth is a straight line."""
    across = system.gram[:, :fixed]
    inverse = inverses(across[:, :, :fixed])
    coef = np.zeros_like(system.moment)
    coef[:, :fixed] = np.einsum("fij,fj->fi", inverse, system.moment[:, :fixed])
    explained = np.einsum("fji,fji->fi", across, inverse @ across)
    information = np.einsum("fii->fi", system.gram) - explained
    return coef, information, system.moment - np.einsum("fji,fj->fi", across, coef[:, :fixed])


def _solve_at(gram: Floats, moment: Floats, ridge: Floats) -> tuple[Floats, Floats, Floats]:
    inverse = inverses(penalised(gram, ridge))
    coef = np.einsum("fij,fj->fi", inverse, moment)
    diagonal = np.einsum("fii->fi", inverse)
    return coef, np.einsum("fij,fij->fi", inverse, gram) / diagonal, coef / diagonal


def _search(
    basis: Penalties, place: Integers, information: Floats, evidence: Floats, jointly: bool
) -> tuple[Integers, Flags]:
    """Better places on the grid, and which fits found one.

    Smooths that explain the same thing can chase each other when they move together, so unless
    `jointly`, only the one with most to gain moves.
    """
    proposal = place.copy()
    gain = np.zeros(place.shape)
    each = np.arange(len(place))
    for j, penalty in enumerate(basis.penalties):
        columns = np.flatnonzero(penalty)
        if len(columns) == 0:
            continue
        grid = GRID if basis.is_curve[j] else GRID[:-1]
        ridge = (penalty[columns, None] * grid)[:, None, :]
        if not basis.is_curve[j]:
            others = GRID[proposal] * (np.arange(place.shape[1]) != j)
            ridge = ridge + (others @ basis.penalties[:, columns]).T[:, :, None]
        s = np.maximum(information.T[columns], 0)[:, :, None]
        variance = ridge + s
        np.reciprocal(variance, out=variance)
        loss = -np.einsum("cf,cfg->fg", evidence.T[columns], variance)
        variance *= ridge
        # Logarithms are dear, and a product of 16 ratios cannot underflow.
        for at in range(0, len(variance), 16):
            loss -= np.log(variance[at : at + 16].prod(axis=0))
        best = loss.argmin(axis=1)
        gain[:, j] = loss[each, place[:, j]] - loss[each, best]
        proposal[:, j] = np.where(gain[:, j] > _LEAST_GAIN, best, place[:, j])
    if not jointly:
        proposal = np.where(gain == gain.max(axis=1, keepdims=True), proposal, place)
    return proposal, (proposal != place).any(axis=1)


def choose(system: System, basis: Penalties) -> tuple[Floats, Floats]:
    """The coefficients of each fit, and its smoothing parameters."""
    fits = np.arange(len(system.gram))
    if basis.width == basis.fixed:
        return solve(system.gram, system.moment), straight(len(fits), basis)
    place = np.tile(np.where(basis.is_curve, len(GRID) - 1, len(GRID) - 2), (len(fits), 1))
    coef, information, score = _straight_start(system, basis.fixed)
    for step in range(6 + 2 * len(basis.penalties)):
        evidence = score**2 / system.variance(fits, coef[fits])[:, None]
        place[fits], moved = _search(
            basis, place[fits], information, evidence, step < _JOINT_ROUNDS
        )
        # A surface is never exactly straight, so its starting solution is not final.
        if step > 0 or all(basis.is_curve):
            fits = fits[moved]
        if len(fits) == 0:
            break
        ridge = GRID[place[fits]] @ basis.penalties
        coef[fits], information, score = _solve_at(system.gram[fits], system.moment[fits], ridge)
    return coef, GRID[place]
