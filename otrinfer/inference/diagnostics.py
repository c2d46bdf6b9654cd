"""What the splits show about a stage's smoothing and overlap."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.inference.method import Decision, Plan
from otrinfer.inference.recursion import StageFit


@dataclass
class Diagnostics:
    """Sums over splits. The `decision` weights and the unclipped `propensity` are K by n."""

    bandwidth: float
    share_in_band: float
    n_clipped: float
    effective_n: float
    decision: Floats
    propensity: Floats

    @classmethod
    def of(cls, fit: StageFit, plan: Plan, p: Floats, decision: Decision) -> Diagnostics:
        """`p` is each row's propensity as it was used."""
        unclipped = fit.training.pick(fit.p, plan.scoring)
        d: Any = decision.d
        if d.dtype.kind != "f":
            d = 1.0 * (d == np.arange(fit.stage.arms)[:, None, None])
        inverse_weights = fit.stage.of_given(d) / fit.stage.of_given(p)
        if fit.training.weights is not None:
            inverse_weights *= fit.training.weights
        squares = np.einsum("bi,bi->b", inverse_weights, inverse_weights)
        kish_sizes = inverse_weights.sum(axis=1) ** 2 / np.where(squares > 0, squares, 1)
        return cls(
            bandwidth=np.nan if decision.bandwidth is None else float(decision.bandwidth.sum()),
            share_in_band=float(np.count_nonzero(d.max(axis=0) < 1) / d.shape[2]),
            n_clipped=float(np.count_nonzero((unclipped != p).any(axis=0))),
            effective_n=float(kish_sizes.sum()),
            decision=d.sum(axis=1),
            propensity=unclipped.sum(axis=1),
        )

    def absorb(self, other: Diagnostics) -> None:
        self.bandwidth += other.bandwidth
        self.share_in_band += other.share_in_band
        self.n_clipped += other.n_clipped
        self.effective_n += other.effective_n
        self.decision += other.decision
        self.propensity += other.propensity

    def mean(self, splits: int) -> Diagnostics:
        return Diagnostics(*(getattr(self, field.name) / splits for field in fields(self)))
