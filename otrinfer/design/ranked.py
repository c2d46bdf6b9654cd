"""A stage's covariates as the checks see them: by rank, so that no outlier decides a test."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats, Rows
from otrinfer.design.sample import StageSample
from otrinfer.formulas.functions import CROSSING, FACTOR_FUNCTIONS
from otrinfer.formulas.syntax import Call, Name, deparse, walk
from otrinfer.formulas.table import is_factor

# A check reads this many rows at random, or a tenth of them if that is more.
_MOST_ROWS = 10_000
# An indicator of fewer rows is too far from normal for a test at so small a level.
_FEWEST_ROWS = 5


def ranks(x: Floats) -> Floats:
    """From -1/2 to 1/2, with a mean of 0."""
    _, place, counts = np.unique(x, return_inverse=True, return_counts=True)
    middles = np.cumsum(counts) - counts / 2
    return middles[place] / len(x) - 0.5


def some_rows(n: int, seed: int) -> Rows:
    most = max(_MOST_ROWS, n // 10)
    if n <= most:
        return slice(None)
    return np.sort(np.random.default_rng(seed).choice(n, most, replace=False))


class Ranked(NamedTuple):
    """`x` is rows by columns, and `names` has each column's covariate."""

    x: Floats
    names: list[str]

    def without(self, columns: Collection[str]) -> "Ranked":
        left_out = {deparse(Name(column)) for column in columns}
        kept = [j for j, name in enumerate(self.names) if name not in left_out]
        return Ranked(self.x[:, kept], [self.names[j] for j in kept])


def _columns(values: Any, as_levels: bool) -> list[Floats]:
    """A gap has the middle rank, and an indicator."""
    if as_levels:
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        return [1.0 * (codes == code) for code in range(codes.max() + 1)]
    numbers = np.asarray(values.astype(float))
    gaps = np.isnan(numbers)
    ranked = np.zeros(len(numbers))
    ranked[~gaps] = ranks(numbers[~gaps])
    return [ranked, 1.0 * gaps] if gaps.any() else [ranked]


def _varies_enough(column: Floats) -> bool:
    at_one_end = max(np.sum(column == column.min()), np.sum(column == column.max()))
    return len(column) - at_one_end >= _FEWEST_ROWS


def ranked_covariates(stage: StageSample, rows: Rows) -> Ranked:
    """Those of the outcome formula, with an indicator for each level of a factor."""
    terms = stage.encoders["outcome"].terms
    calls = (x for atom in terms.atoms.values() for x in walk(atom) if isinstance(x, Call))
    factors = {
        x for call in calls if call.function in (*FACTOR_FUNCTIONS, *CROSSING) for x in call.args
    }
    columns = []
    names = []
    for name in (name for name in terms.columns if name != stage.treatment.name):
        values = stage.table[name][rows]
        for column in filter(
            _varies_enough, _columns(values, is_factor(values) or Name(name) in factors)
        ):
            columns.append(column)
            names.append(deparse(Name(name)))
    n = len(stage.treatment.codes[rows])
    return Ranked(np.reshape(columns, (-1, n)).T, names)
