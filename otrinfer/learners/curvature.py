"""Keep up the Hessians of many fits as the weights of their rows change from step to step."""

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.learners.crossproducts import WIDE, Block, Blocks

_DRIFT = 1.4
# From this many rows, two symmetric products cost less than one general one.
_MANY_ROWS = 150
# A product in single precision is out by less than this share of its diagonal.
_ROUNDING = 4e-6


def of_fits(weights: Floats, fits: Integers, part: slice) -> Floats:
    return weights[:, part] if len(fits) == len(weights) else weights[fits, part]


def _has_drifted(before: Floats, now: Floats) -> Flags:
    return (now > _DRIFT * before) | (before > _DRIFT * now)


def _mend(gram: Floats, block: Block, rows: Integers, change: Floats, rough: bool) -> None:
    """Add X'WX of some rows, whose weights may be below zero.

    A `rough` product gets its rounding error added to the diagonal. So it can shorten a step along
    a direction that has almost no curvature, and can never lengthen or reverse one.
    """
    if len(rows) < _MANY_ROWS:
        x = block.x.take(rows, axis=0)
        gram += (x * change[:, None]).T @ x
        return
    for sign, combine in ((1, np.add), (-1, np.subtract)):
        side = sign * change > 0
        if side.any():
            product = block.gram_of_rows(rows[side], sign * change[side], rough)
            if rough:
                product.flat[:: len(gram) + 1] *= 1 + sign * _ROUNDING
            combine(gram, product, out=gram)


class Grams:
    """X'WX of each fit.

    A wide one is `lazy`: it takes in only the rows whose weight has drifted by 40% since they were
    last taken in. So it is within 40% of the truth in every direction, which is enough for a Newton
    step. The weights start as `weights` times each fit's `factor`, and `plain` is X'WX without it.
    If `rough`, it takes rows in at single precision, until it is first asked to be exact.
    """

    def __init__(
        self,
        blocks: Blocks,
        plain: Floats,
        weights: Floats,
        factor: Floats,
        lazy: bool = True,
        rough: bool = False,
    ) -> None:
        self.lazy = lazy and blocks.width >= WIDE
        self._grams = plain * factor[:, None, None]
        self._taken = weights * factor[:, None] if self.lazy else None
        self.rough = rough and self.lazy
        self._fits: Integers = np.arange(len(plain))
        self._afresh = True

    def scale(self, factor: Floats) -> None:
        """Multiply all the weights of each lazy fit."""
        assert self._taken is not None
        self._grams *= factor[:, None, None]
        self._taken *= factor[:, None]

    def begin(self, fits: Integers, exact: bool) -> None:
        """`add` is then to be given every block's new weights, for these fits."""
        self._fits = fits
        self._afresh = exact or not self.lazy
        if not self.lazy:
            self._grams = np.zeros((len(fits), *self._grams.shape[1:]))
        elif exact:
            self._grams[fits] = 0
            self.rough = False

    def add(self, part: slice, block: Block, weights: Floats) -> None:
        if self._taken is None:
            self._grams += block.gram(weights)
            return
        if self._afresh:
            self._grams[self._fits] += block.gram(weights)
            self._taken[self._fits, part] = weights
            return
        before = of_fits(self._taken, self._fits, part).astype(np.float32)
        drifted = _has_drifted(before, weights.astype(np.float32, copy=False))
        for place in np.flatnonzero(drifted.any(axis=1)).tolist():
            fit = self._fits[place]
            (rows,) = drifted[place].nonzero()
            taken = self._taken[fit, part]
            now = weights[place].take(rows)
            _mend(self._grams[fit], block, rows, now - taken.take(rows), self.rough)
            taken[rows] = now

    def total(self) -> Floats:
        return self._grams[self._fits] if self.lazy else self._grams
