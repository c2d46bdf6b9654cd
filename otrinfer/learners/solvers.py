"""Solve the Gaussian fits of many training sets together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats
from otrinfer.learners import aliasing, smoothness
from otrinfer.learners.base import Subsample, Training
from otrinfer.learners.basis import Basis
from otrinfer.learners.crossproducts import Blocks

# Entries of X'WX. More would fall out of the processor's cache.
_ENTRIES_TOGETHER = 100_000


@dataclass(frozen=True)
class Solution:
    """One fit in each row. `level` is added to the linear predictor."""

    coef: Floats
    level: Floats
    lam: Floats
    aliased: Flags


def restore(coef: Floats, gram: Floats, aliased: Flags, basis: Basis) -> Floats:
    fits = np.flatnonzero(aliased.any(axis=1))
    if len(fits):
        own = coef[fits, : basis.fixed, None]
        moved = aliasing.restoring(gram[fits], aliased[fits], basis.triangle, own)
        coef[fits, : basis.fixed] = moved[:, :, 0]
    return coef


def spare_rows(training: Training, aliased: Flags, basis: Basis) -> Floats:
    return training.sizes().ravel() - basis.fixed + aliased.sum(axis=1)


class _Posed(NamedTuple):
    """The least-squares problems of one sample, about each fit's own `level`."""

    system: smoothness.System
    level: Floats
    gram: Floats
    aliased: Flags


def _pose(basis: Basis, x: Floats, sample: Subsample) -> _Posed:
    y = sample.y
    # Sums are taken about a typical value, so that a large offset or an outlier costs no digits.
    some = np.sort(y[(0,) * (y.ndim - 1)][:15])
    origin = float(some[len(some) // 2]) * basis.intercept
    gram, moment, total = Blocks(x, sample.rows).sums(sample.training, y, origin)
    aliased = aliasing.find_aliased(gram, basis.fixed)
    level = np.full(len(gram), origin)
    if basis.intercept:
        shift = moment[:, 0] / gram[:, 0, 0]
        total -= shift * moment[:, 0]
        moment -= shift[:, None] * gram[:, 0]
        level += shift
    spare = spare_rows(sample.training, aliased, basis)
    system = smoothness.System(aliasing.without(gram, aliased), moment * ~aliased, spare, total)
    return _Posed(system, level, gram, aliased)


def _solve_together(basis: Basis, x: Floats, samples: Sequence[Subsample]) -> list[Solution]:
    posed = [_pose(basis, x, sample) for sample in samples]
    coef, lam = smoothness.choose(smoothness.System.joined([x.system for x in posed]), basis)
    each = zip(posed, np.split(coef, len(posed)), np.split(lam, len(posed)), strict=True)
    return [
        Solution(restore(coef, own.gram, own.aliased, basis), own.level, lam, own.aliased)
        for own, coef, lam in each
    ]


def solve_gaussian(basis: Basis, x: Floats, samples: Sequence[Subsample]) -> list[Solution]:
    """The samples have as many training sets each. Small ones share a search for smoothness."""
    entries = math.prod(samples[0].training.shape) * basis.width**2
    count = max(_ENTRIES_TOGETHER // max(entries, 1), 1)
    groups = (samples[first : first + count] for first in range(0, len(samples), count))
    return [solution for group in groups for solution in _solve_together(basis, x, group)]
