"""What one batch of splits shows about a stage's smoothing and overlap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.inference.method import Decision, Plan
from otrinfer.inference.problem import StageProblem
from otrinfer.inference.recursion import StageFit

MEASURES = ("bandwidth", "share_in_band", "n_clipped", "effective_n")


@dataclass
class StageRecord:
    """Sums over splits: of the `MEASURES`, and of each row's decision weight and propensity."""

    measures: Floats
    decision: Floats
    propensity: Floats

    @classmethod
    def of(cls, stage: StageProblem, fit: StageFit, plan: Plan, decision: Decision) -> StageRecord:
        d, raw = decision.d, fit.training.pick(fit.p, plan.scoring)
        p = fit.clipped(raw)
        weight = np.where(stage.treated, d / p, (1 - d) / (1 - p))
        if fit.training.weights is not None:
            weight *= fit.training.weights
        squares = np.einsum("bi,bi->b", weight, weight)
        measures = [
            np.nan if decision.bandwidth is None else decision.bandwidth.sum(),
            np.count_nonzero((d > 0) & (d < 1)) / d.shape[1],
            np.count_nonzero(raw != p),
            np.sum(weight.sum(axis=1) ** 2 / np.where(squares > 0, squares, 1)),
        ]
        return cls(np.array(measures), d.sum(axis=0, dtype=float), raw.sum(axis=0))

    def absorb(self, other: StageRecord) -> None:
        self.measures += other.measures
        self.decision += other.decision
        self.propensity += other.propensity
