"""The online one-step estimator (Luedtke and van der Laan 2016)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from otrinfer import arguments
from otrinfer.arrays import Floats, Integers
from otrinfer.errors import OTRError
from otrinfer.inference import folds
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.method import Method, Plan
from otrinfer.inference.problem import Problem
from otrinfer.inference.recursion import StageFit, hard_rule
from otrinfer.inference.scores import Scorer
from otrinfer.inference.tally import Tally
from otrinfer.learners.base import Training
from otrinfer.spelling import call

_FEWEST_PER_SEQUENCE = 4
_MOST_PREDICTIONS = 25_000_000


@dataclass(frozen=True)
class Online(Method):
    """Put the rows in random order, and score each block with the fits of the rows before it.

    Parameters
    ----------
    burn_in : int, optional
        The number of rows that are only trained on. By default a tenth of them, and at least 50.
    blocks : int
        The number of times that the models are fitted. With as many blocks as there are rows
        after the burn-in, each row is scored on its own.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> fit = scenario("D").fit(method=Online(), seed=1)
    >>> round(fit.estimate, 1)
    1.8
    """

    burn_in: int | None = None
    blocks: int = 20

    title: ClassVar[str] = "online one-step"
    takes_folds: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.burn_in is not None:
            arguments.whole("burn_in", self.burn_in, 1)
        arguments.whole("blocks", self.blocks, 1)

    def _sizes(self, n: int) -> tuple[int, int]:
        burn_in = max(50, n // 10) if self.burn_in is None else int(self.burn_in)
        return burn_in, min(int(self.blocks), n - burn_in)

    def plan(self, problem: Problem) -> Plan:
        if problem.weights is not None or problem.clusters is not None:
            raise OTRError(
                "Online's standard error holds for independent rows of equal weight. With weights= "
                f"or cluster=, use {call('Smoothing')} or {call('Subagging')}."
            )
        burn_in, blocks = self._sizes(problem.n)
        folds.require_room(problem, "Online", burn_in, _FEWEST_PER_SEQUENCE, "Change burn_in.")
        if blocks * problem.n > _MOST_PREDICTIONS:
            raise OTRError(
                f"Online would hold {blocks} predictions for each of {problem.n:,} rows. Use at "
                f"most blocks={max(1, _MOST_PREDICTIONS // problem.n)}."
            )
        before = np.maximum(np.arange(blocks + 1) - 1, 0)
        return Plan(np.tri(blocks, blocks + 1, dtype=bool), before, before, with_propensity=blocks)

    def draw(self, problem: Problem, rng: np.random.Generator) -> Integers:
        burn_in, blocks = self._sizes(problem.n)
        later = folds.random_order(problem, rng, burn_in, _FEWEST_PER_SEQUENCE)[burn_in:]
        cells = np.zeros(problem.n, dtype=np.intp)
        cells[later] = 1 + np.arange(len(later)) * blocks // len(later)
        return cells

    def row_weights(self, problem: Problem, training: Training, fits: Sequence[StageFit]) -> Floats:
        """One over the standard deviation of the earlier rows' scores, under the same fits."""
        rules = [hard_rule(fit.merit, problem.sign, fit.stage.open) for fit in fits]
        scores = Scorer(problem, [fit.nuisance() for fit in fits])(rules).psi
        spread = scores.std(axis=2, ddof=1, where=training.in_set() > 0)
        if (spread < 1e-3 * problem.y.std()).any():
            raise OTRError(
                "The scores of Online's burn-in rows do not vary, as happens when those rows have "
                "no events, so they give no weight. Use a larger burn_in."
            )
        return np.take_along_axis(np.pad(1 / spread, ((0, 0), (1, 0))), training.cells, axis=1)

    def pool_value(self, tally: Tally) -> Estimate:
        """se = 1 / (mean(w) sqrt(n - l)), unless the scored rows' own spread gives more.

        That formula takes the spread of the training rows' scores for that of new rows. It is too
        small when a flexible learner is fitted to a small arm.
        """
        pooled = tally.pooled()
        sums = tally.sums
        from_training = float(np.sqrt(np.mean(sums.units / sums.sum_m**2)))
        return replace(pooled, std_error=max(pooled.std_error, from_training))
