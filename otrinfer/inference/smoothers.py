"""The regressions of one analysis, and those with which its outcome is completed."""

from typing import Any

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.design.outcome import RateSmoother, Smoother
from otrinfer.design.sample import Sample, StageSample
from otrinfer.formulas.layout import Design
from otrinfer.learners.base import Training
from otrinfer.learners.gam import GAM
from otrinfer.learners.log_linear import log_rates
from otrinfer.learners.regression import Regression


class Regressions:
    """Models with the same design and the same GAM share one basis, which is slow to build."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self._built: dict[tuple[int, Any], Regression] = {}

    def of(self, stage: StageSample, role: str, learner: Any) -> Regression:
        design = stage.designs[role]
        key = id(design), learner if isinstance(learner, GAM) else role
        if key not in self._built:
            name = "learner_treat" if role == "propensity" else "learner"
            arms = len(stage.treatment.labels)
            self._built[key] = Regression(name, learner, design, arms, self.seed)
        return self._built[key]

    def of_losses(self, sample: Sample) -> Smoother:
        assert sample.losses is not None
        design = Design(sample.losses.layout, sample.losses.features)
        model = Regression("learner", GAM(), design, arms=1, seed=0)
        everything = Training.everything(len(sample.table), sample.weights)
        return lambda y, rows, binary: model.fit(y, everything, rows, binary).predict(model.x)[0, 0]

    def of_rates(self, sample: Sample) -> RateSmoother:
        first = sample.stages[0]
        model = self.of(first, "outcome", GAM())
        weights = sample.row_weights[first.rows]

        def rates(y: Floats, exposure: Floats, rows: Integers) -> Floats:
            if not y.any():
                return np.zeros(len(rows))
            return np.exp(log_rates(model, y, exposure, weights[rows], rows)[rows])

        return rates
