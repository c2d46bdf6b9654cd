"""Subsample aggregation (Shi, Lu and Song 2020)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from otrinfer import arguments
from otrinfer.arrays import Floats, Integers
from otrinfer.inference import folds
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.method import Method, Plan
from otrinfer.inference.problem import Problem
from otrinfer.inference.recursion import StageFit
from otrinfer.inference.tally import Tally
from otrinfer.learners.base import Training

# Cell 0 is the subsample, and cells 1 and 2 halve the rest.
_PLAN = Plan(
    sets=np.array([[True, False, True], [True, True, False], [True, False, False]]),
    scoring=np.array([0, 0, 1]),
    deciding=np.array([2, 2, 2]),
    with_propensity=2,
)
_ENOUGH_REPEATS = 1000


@dataclass(frozen=True)
class Subagging(Method):
    """Fit the hard rule on many subsamples, and score each on the rows left out.

    It uses 1,000 subsamples unless `repeats` says otherwise.

    Parameters
    ----------
    k0 : float
        Each subsample has floor(k0 n / log n) rows.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> fit = scenario("D").fit(method=Subagging(k0=4), seed=1)
    >>> round(fit.estimate, 1)
    1.8
    """

    k0: float = 4

    title: ClassVar[str] = "subagging"
    takes_folds: ClassVar[bool] = False

    def __post_init__(self) -> None:
        arguments.between("k0", self.k0, 0)

    def _sizes(self, problem: Problem) -> tuple[int, int]:
        """The units in a subsample, and the fewest of them in each sequence of treatments."""
        size = math.floor(self.k0 * len(problem.unit_sequences) / math.log(problem.n))
        return size, 10 if len(problem.stages) == 1 else 5

    def plan(self, problem: Problem) -> Plan:
        folds.require_room(problem, "Subagging", *self._sizes(problem), "Change k0.")
        return _PLAN

    def default_repeats(self, n: int) -> int:
        return _ENOUGH_REPEATS

    def cautions(self, repeats: int) -> list[str]:
        if repeats >= _ENOUGH_REPEATS:
            return []
        return [
            f"Subagging's standard error assumes many subsamples, and repeats is {repeats}. Use "
            f"{_ENOUGH_REPEATS} or more for a result that you will report."
        ]

    def draw(self, problem: Problem, rng: np.random.Generator) -> Integers:
        size, least = self._sizes(problem)
        order = folds.random_order(problem, rng, size, least)
        cells = np.zeros(len(order), dtype=np.int8)
        folds.deal(problem.unit_sequences, order[size:], np.array([1, 2]), cells)
        return problem.rows_from_units(cells)

    def row_weights(self, problem: Problem, training: Training, fits: Sequence[StageFit]) -> Floats:
        return (training.cells > 0).astype(float)

    def pool(self, tally: Tally) -> Estimate:
        """The mean of all scores, with the standard error of the rows' mean scores."""
        rows = tally.of_row_means().pooled()
        if math.isnan(rows.value):
            return rows
        return replace(rows, value=float(tally.row_total.sum() / tally.row_weight.sum()))
