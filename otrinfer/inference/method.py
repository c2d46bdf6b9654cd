"""What a method decides: which rows train what, how d is formed, and how scores are pooled."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.inference import folds
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.problem import Problem
from otrinfer.inference.recursion import StageFit, hard_rule
from otrinfer.inference.scores import Choice, Nuisance
from otrinfer.inference.tally import Tally
from otrinfer.learners.base import Training


@dataclass(frozen=True)
class Plan:
    """The training sets of a split, and which of them serves the rows of each cell.

    `scoring` gives the set for mu and p, and `deciding` the set that compares the arms. The first
    `with_propensity` sets need a propensity.
    """

    sets: Flags
    scoring: Integers
    deciding: Integers
    with_propensity: int


class Decision(NamedTuple):
    """A stage's choice for each split and row, each split's bandwidth, and any weight d#."""

    d: Choice
    bandwidth: Floats | None = None
    sharpened: Floats | None = None


class Method(ABC):
    """The base of the methods that `method=` accepts."""

    title: ClassVar[str]
    takes_folds: ClassVar[bool] = True

    @abstractmethod
    def plan(self, problem: Problem) -> Plan:
        """The training sets. A problem that the method cannot handle is refused here."""

    def default_repeats(self, n: int) -> int:
        return 1

    def cautions(self, repeats: int) -> list[str]:
        return []

    def draw(self, problem: Problem, rng: np.random.Generator) -> Integers:
        """Each row's cell in one random split."""
        return folds.random_quarters(problem, rng)

    def decide(
        self, problem: Problem, plan: Plan, fits: Sequence[StageFit], scoring: Sequence[Nuisance]
    ) -> list[Decision]:
        return [
            Decision(hard_rule(fit.merit_for(plan.deciding), problem.sign, fit.stage.open))
            for fit in fits
        ]

    def row_weights(
        self, problem: Problem, training: Training, fits: Sequence[StageFit]
    ) -> Floats | None:
        """How much each row's score counts in each split, unless they all count alike."""
        return None

    @property
    def counts_rows_alike(self) -> bool:
        return type(self).row_weights is Method.row_weights

    def pool(self, tally: Tally) -> Estimate:
        """The estimate of any mean of scores: a subgroup's, a fixed rule's or a gain."""
        return tally.pooled()

    def pool_arms(self, tally: Tally) -> Estimate:
        """The estimate of a fixed arm's mean, or of a contrast of arms.

        Algorithm 3 counts the noise of each split, which their mean no longer has. In a small trial
        that is much of the variance, so the error is that of the rows' mean scores. Few clusters
        need the margin that it leaves.
        """
        pooled = self.pool(tally)
        if tally.sampling.clusters is not None or not self.counts_rows_alike:
            return pooled
        return replace(pooled, std_error=tally.of_row_means().pooled().std_error)

    def pool_value(self, tally: Tally) -> Estimate:
        """The estimate of the optimal value itself."""
        return self.pool(tally)


@dataclass(frozen=True)
class CrossFitting(Method):
    """Just the fits that leave one quarter out, on the splits that smoothing draws."""

    title: ClassVar[str] = "cross-fitting"

    def plan(self, problem: Problem) -> Plan:
        return Plan(~np.eye(4, dtype=bool), np.arange(4), np.arange(4), with_propensity=4)


@dataclass(frozen=True)
class FitsOf(Method):
    """The splits and fits of another method, for a question that makes its own decisions."""

    method: Method

    def plan(self, problem: Problem) -> Plan:
        return self.method.plan(problem)

    def draw(self, problem: Problem, rng: np.random.Generator) -> Integers:
        return self.method.draw(problem, rng)
