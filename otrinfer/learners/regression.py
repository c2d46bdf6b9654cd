"""Regressions as the method uses them: on all rows of a training set, or for each arm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otrinfer.arrays import Floats, Integers, Rows
from otrinfer.formulas.layout import Design
from otrinfer.learners.base import ClassFits, Encoded, Fits, Model, Subsample, Training
from otrinfer.learners.external import ExternalModel
from otrinfer.learners.gam import GAM, GAMModel


@dataclass(frozen=True)
class ArmFits:
    """The fits that predict each arm's mean. In a joint model they are one and the same."""

    fits: Sequence[Fits]
    shape: tuple[int, int]
    bounds: tuple[float, float] | None

    def predict(self, under: Sequence[Encoded]) -> Floats:
        """K by B by S by n."""
        means = np.empty((len(self.fits), *self.shape, len(under[0].matrix)))
        for fits, x, mean in zip(self.fits, under, means, strict=True):
            fits.predict(x, mean)
        if self.bounds is not None:
            means *= self.bounds[1] - self.bounds[0]
            means += self.bounds[0]
        return means


@dataclass(frozen=True)
class _TwoClasses:
    """A model of the second class's chance. `constant` says that it has no covariates."""

    fits: Fits
    constant: bool

    def predict(self, x: Encoded) -> Floats:
        second = self.fits.predict(x.of_rows(slice(1)) if self.constant else x)
        chances = np.empty((2, *second.shape))
        chances[1] = second
        np.subtract(1, second, out=chances[0])
        return chances

    def export(self) -> Any:
        return self.fits.export()


class Regression:
    """A learner with the encoded rows of one design. `name` is the learner's, for refusals."""

    def __init__(self, name: str, learner: Any, design: Design, arms: int, seed: int) -> None:
        self.model: Model = (
            GAMModel(learner, design)
            if isinstance(learner, GAM)
            else ExternalModel(name, learner, design, seed)
        )
        self._made_from = name, learner, seed
        self.external = not isinstance(learner, GAM)
        self.joint = design.under is not None
        self.x = self.model.encode(design.features)
        self.arms = arms
        self.under = self.encode_arms(design) if self.joint else [self.x] * arms

    def on(self, design: Design) -> "Regression":
        """The same learner on another design."""
        name, learner, seed = self._made_from
        return Regression(name, learner, design, self.arms, seed)

    def encode_arms(self, design: Design) -> list[Encoded]:
        """The rows as they would be under each arm."""
        if design.under is None:
            return [self.model.encode(design.features)] * self.arms
        return [self.model.encode(features) for features in design.under]

    def fit(self, y: Floats, training: Training, rows: Rows, binary: bool = False) -> Fits:
        """`y` covers just `rows`, and `training` all rows."""
        return self.model.fit(self.x, [Subsample(rows, y, training.of_rows(rows))], binary)[0]

    def fit_classes(self, codes: Integers, training: Training, rows: Rows) -> ClassFits:
        if codes.max() > 1:
            return self.model.fit_classes(self.x, rows, codes, training.of_rows(rows))
        fits = self.fit(codes.astype(float), training, rows, binary=True)
        return _TwoClasses(fits, self.x.features.shape[1] == 0)

    def fit_arms(
        self,
        y: Floats,
        codes: Integers,
        training: Training,
        bounds: tuple[float, float] | None = None,
    ) -> ArmFits:
        """With `bounds`, `y` takes just those two values and the model is for a probability."""
        binary = bounds is not None
        if bounds is not None:
            y = (y == bounds[1]).astype(float)
        if self.joint:
            fits = [self.fit(y, training, slice(None), binary)] * self.arms
        else:
            each = (np.flatnonzero(codes == arm) for arm in range(self.arms))
            samples = [Subsample(at, y.take(at, axis=-1), training.of_rows(at)) for at in each]
            fits = list(self.model.fit(self.x, samples, binary))
        return ArmFits(fits, training.shape, bounds)
