"""The default learner: generalised additive models with pygam's bases and penalties."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from otrinfer import arguments
from otrinfer.arrays import Floats, Integers, Rows
from otrinfer.errors import OTRError
from otrinfer.formulas.layout import Design
from otrinfer.learners.base import Encoded, Subsample, Training, into
from otrinfer.learners.basis import Basis
from otrinfer.learners.logistic import expit, solve_logistic
from otrinfer.learners.multinomial import MultinomialFits
from otrinfer.learners.pygam_fit import fit_with_pygam, padded, quietly
from otrinfer.learners.solvers import Solution, solve_gaussian

# A fitted probability this close to 0 or 1 is a sign of separation.
_SEPARATED = 1e-6


@dataclass(frozen=True)
class GAM:
    """Generalised additive models: Gaussian for numbers, logistic for two values or for arms.

    Plain terms are not penalised. The smoothness of each `s()` and `te()` is chosen by REML from
    the training rows of each fit, and can reach a straight line.

    Parameters
    ----------
    solver : {"batched", "pygam"}
        ``"batched"`` solves all fits of many splits together. ``"pygam"`` sends each fit through
        pygam's own ``fit`` at the same smoothness, and gives the same numbers far more slowly.
        A rank-deficient, separated or multinomial fit, which pygam cannot solve, keeps the batched
        solution.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> fit = scenario("B").fit(learner=GAM(solver="pygam"), repeats=1, seed=1)
    >>> type(fit.models["mu1"]).__name__
    'LinearGAM'
    """

    solver: str = "batched"

    def __post_init__(self) -> None:
        arguments.one_of("solver", self.solver, ("batched", "pygam"))


class GAMModel:
    """A GAM on one design."""

    def __init__(self, learner: GAM, design: Design) -> None:
        self.basis = Basis(design.layout, design.features)
        self.width = self.basis.width
        self.unpenalised = self.basis.fixed
        self.batched = learner.solver == "batched"

    def encode(self, features: Floats) -> Encoded:
        return Encoded(features, self.basis.matrix(features))

    def fit(self, x: Encoded, samples: Sequence[Subsample], binary: bool) -> list["GAMFits"]:
        if binary:
            solutions = [solve_logistic(self.basis, x.matrix, sample) for sample in samples]
        else:
            solutions = solve_gaussian(self.basis, x.matrix, samples)
        kind = GAMFits if self.batched else PygamFits
        each = zip(samples, solutions, strict=True)
        return [kind(self.basis, x, sample, solution, binary) for sample, solution in each]

    def fit_classes(self, x: Encoded, rows: Rows, codes: Integers, training: Training) -> Any:
        return MultinomialFits(self.basis, x, rows, codes, training)


class GAMFits:
    """The batched fits of many training sets."""

    def __init__(
        self, basis: Basis, x: Encoded, sample: Subsample, solution: Solution, binary: bool
    ) -> None:
        self.basis = basis
        self.x = x
        self.rows, self.y, self.training = sample
        self.solution = solution
        self.binary = binary

    def predict(self, x: Encoded, out: Floats | None = None) -> Floats:
        flat = None if out is None else out.reshape(len(self.solution.coef), -1)
        return self.batched_means(x, flat).reshape(*self.training.shape, -1)

    def batched_means(self, x: Encoded, out: Floats | None = None) -> Floats:
        """Predictions with one fit in each row."""
        coef = self.solution.coef.copy()
        # The first column is all ones wherever there is a level.
        coef[:, :1] += self.solution.level[:, None]
        eta = np.matmul(coef, x.matrix.T, out=out)
        return expit(eta) if self.binary else eta

    def export(self) -> Any:
        """The fit as pygam makes it from the features in their own units."""
        features = self.x.features[self.rows]
        y = self.y.ravel()
        weights = self.training.in_set().ravel()
        lam = self.solution.lam[0]
        expected = self.batched_means(self.x)[0, self.rows]
        try:
            model = fit_with_pygam(
                self.basis, self.basis.plain, lam, features, y, weights, self.binary
            )
            with quietly():
                gap = np.abs(model.predict_mu(padded(features)) - expected).max()
        except ValueError:
            gap = np.nan
        if not gap <= 1e-3 * (y.std() or 1):
            raise OTRError(
                "pygam cannot reproduce this fit, because it is separated or a column is on an "
                "extreme scale. The estimate and predict() do not depend on pygam's fit. To get "
                "the model, centre and scale the columns, or use fewer terms."
            )
        return model


class PygamFits(GAMFits):
    """The same fits, each solved again by pygam wherever pygam is sound."""

    def __init__(
        self, basis: Basis, x: Encoded, sample: Subsample, solution: Solution, binary: bool
    ) -> None:
        super().__init__(basis, x, sample, solution, binary)
        rows, y, training = sample
        weights = training.in_set().reshape(len(self.solution.coef), -1)
        targets = np.broadcast_to(y, (*training.shape, y.shape[-1])).reshape(weights.shape)
        means = self.batched_means(x)[:, rows]
        features = self._features(x)[rows]
        plain = list(range(x.features.shape[1], features.shape[1]))
        self._models: dict[int, tuple[Any, float, float]] = {}
        for i, (weight, target, mean) in enumerate(zip(weights, targets, means, strict=True)):
            used = weight > 0
            separated = binary and np.minimum(mean, 1 - mean)[used].min() < _SEPARATED
            if separated or self.solution.aliased[i].any():
                continue
            # pygam adds a small ridge to every coefficient, so it gets standardised values.
            level = self.solution.level[i]
            spread = 1.0 if binary else target[used].std() or 1.0
            scaled = (target[used] - level) / spread
            lam = self.solution.lam[i]
            model = fit_with_pygam(basis, plain, lam, features[used], scaled, weight[used], binary)
            self._models[i] = model, level, spread

    def _features(self, x: Encoded) -> Floats:
        first = int(self.basis.intercept)
        return np.hstack([x.features, x.matrix[:, first : first + len(self.basis.plain)]])

    def predict(self, x: Encoded, out: Floats | None = None) -> Floats:
        means = self.batched_means(x)
        features = padded(self._features(x))
        for i, (model, level, spread) in self._models.items():
            with quietly():
                means[i] = level + spread * model.predict_mu(features)
        return into(out, means.reshape(*self.training.shape, -1))
