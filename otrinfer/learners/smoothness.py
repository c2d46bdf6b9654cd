"""Choose smoothing parameters by REML, for many penalised least-squares problems at once.

The penalties are diagonal, so the restricted likelihood can be written, one coefficient at a
time, through that coefficient's information `s` and score `q` given all the others. Adding those
pieces up gives a stand-in for the likelihood that has the right slope at the current point and is
cheap to search over a whole grid. A few rounds of solving and searching reach the optimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.learners.crossproducts import solve_definite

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

    @classmethod
    def joined(cls, systems: Sequence["System"]) -> "System":
        """Of Gaussian systems."""
        if len(systems) == 1:
            return systems[0]
        return cls(*(np.concatenate([getattr(x, f.name) for x in systems]) for f in fields(cls)))

    def variance(self, fits: Integers, explained: Floats) -> Floats:
        """Of some fits, from the part of y'Wy that each explains."""
        if self.total is None:
            variance = np.ones(len(fits))
        else:
            total = self.total[fits]
            left = np.maximum(total - explained, 1e-10 * total)
            variance = left / np.maximum(self.spare[fits], 1)
        # With no rows to spare or no spread to explain, nothing speaks for a curve.
        return np.where((self.spare[fits] > 1) & (variance > 0), variance, np.inf)


def straight(fits: int, basis: Penalties) -> Floats:
    return np.full((fits, len(basis.penalties)), STRAIGHT)


def penalised(gram: Floats, ridge: Floats) -> Floats:
    matrix = gram.copy()
    np.einsum("fii->fi", matrix)[:] += ridge
    return matrix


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


class _Wiggles(NamedTuple):
    """The normal equations of the penalised columns, with the fixed ones regressed out.

    The fixed columns alone have the coefficients `straight`, which explain so much of y'Wy.
    `overlap` has their coefficients for each penalised column.
    """

    gram: Floats
    moment: Floats
    straight: Floats
    explained: Floats
    overlap: Floats

    @classmethod
    def of(cls, system: System, fixed: int) -> "_Wiggles":
        across = system.gram[:, :fixed, fixed:]
        inverse = inverses(system.gram[:, :fixed, :fixed])
        straight = np.einsum("fij,fj->fi", inverse, system.moment[:, :fixed])
        overlap = inverse @ across
        return cls(
            gram=system.gram[:, fixed:, fixed:] - across.swapaxes(1, 2) @ overlap,
            moment=system.moment[:, fixed:] - np.einsum("fji,fj->fi", across, straight),
            straight=straight,
            explained=np.einsum("fi,fi->f", straight, system.moment[:, :fixed]),
            overlap=overlap,
        )

    def with_fixed(self, coef: Floats) -> Floats:
        return np.hstack([self.straight - np.einsum("fij,fj->fi", self.overlap, coef), coef])


def _solve_at(gram: Floats, moment: Floats, ridge: Floats) -> tuple[Floats, Floats, Floats]:
    inverse = inverses(penalised(gram, ridge))
    coef = np.einsum("fij,fj->fi", inverse, moment)
    diagonal = np.einsum("fii->fi", inverse)
    return coef, np.einsum("fij,fij->fi", inverse, gram) / diagonal, coef / diagonal


def _losses(ridge: Floats, information: Floats, evidence: Floats) -> Floats:
    """Minus twice the stand-in likelihood, as grid by fits.

    `ridge` is columns by grid by fits, and the others are columns by fits.
    """
    inverse_ridge = 1 / ridge
    ratios = np.maximum(information, 0)[:, None] * inverse_ridge
    ratios += 1
    # Logarithms are dear, and a product of 16 ratios cannot overflow.
    logs = sum(np.log(ratios[at : at + 16].prod(axis=0)) for at in range(0, len(ratios), 16))
    explained = np.divide(evidence[:, None], ratios, out=ratios)
    return logs - np.einsum("cgf,cgf->gf", explained, inverse_ridge)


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
    penalties = basis.penalties[:, basis.fixed :]
    for j, penalty in enumerate(penalties):
        (columns,) = penalty.nonzero()
        if len(columns) == 0:
            continue
        grid = GRID if basis.is_curve[j] else GRID[:-1]
        ridge = (penalty[columns, None] * grid)[:, :, None]
        if not basis.is_curve[j]:
            others = GRID[proposal] * (np.arange(place.shape[1]) != j)
            ridge = ridge + (others @ penalties[:, columns]).T[:, None]
        loss = _losses(ridge, information.T[columns], evidence.T[columns])
        best = loss.argmin(axis=0)
        gain[:, j] = loss[place[:, j], each] - loss[best, each]
        proposal[:, j] = np.where(gain[:, j] > _LEAST_GAIN, best, place[:, j])
    if not jointly:
        proposal = np.where(gain == gain.max(axis=1, keepdims=True), proposal, place)
    return proposal, (proposal != place).any(axis=1)


def choose(system: System, basis: Penalties) -> tuple[Floats, Floats]:
    """The coefficients of each fit, and its smoothing parameters."""
    fits = np.arange(len(system.gram))
    if basis.width == basis.fixed:
        return solve_definite(system.gram, system.moment), straight(len(fits), basis)
    place = np.tile(np.where(basis.is_curve, len(GRID) - 1, len(GRID) - 2), (len(fits), 1))
    wiggles = _Wiggles.of(system, basis.fixed)
    coef = np.zeros_like(wiggles.moment)
    explained = wiggles.explained
    information = np.einsum("fii->fi", wiggles.gram)
    score = wiggles.moment
    for step in range(6 + 2 * len(basis.penalties)):
        evidence = score**2 / system.variance(fits, explained)[:, None]
        place[fits], moved = _search(
            basis, place[fits], information, evidence, step < _JOINT_ROUNDS
        )
        # A surface is never exactly straight, so its starting solution is not final.
        if step > 0 or all(basis.is_curve):
            fits = fits[moved]
        if len(fits) == 0:
            break
        ridge = GRID[place[fits]] @ basis.penalties[:, basis.fixed :]
        moment = wiggles.moment[fits]
        solved, information, score = _solve_at(wiggles.gram[fits], moment, ridge)
        explained = wiggles.explained[fits] + np.einsum("fi,fi->f", solved, moment)
        coef[fits] = solved
    return wiggles.with_fixed(coef), GRID[place]
