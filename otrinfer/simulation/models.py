"""The data-generating models behind the built-in scenarios, and their efficiency bounds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from otrinfer.arrays import Floats

# A function of the covariates, which it reads as attributes, or a constant.
Part = Callable[[Any], Any] | float
Quantile = Callable[[Floats], Floats]

_TIE = 1e-9
_INTERMEDIATE_SD = 0.5


def _at(part: Part, x: SimpleNamespace) -> Any:
    return part(x) if callable(part) else part


def _score_variance(tau: Any, r0: Any, r1: Any, p: Any) -> Floats:
    """The least variance of the score, given the covariates, when the arms' variances are r."""
    tie = r0 * r1 / (r1 * (1 - p) + r0 * p)
    return np.where(tau > _TIE, r1 / p, np.where(tau < -_TIE, r0 / (1 - p), tie))


@dataclass(frozen=True)
class OneStage:
    """Y = baseline + A effect + noise. Each covariate is given by its quantile function."""

    covariates: Mapping[str, Quantile]
    baseline: Part
    effect: Part
    propensity: Part
    variance0: Part = 0.25
    variance1: Part = 0.25

    def _covariates(self, uniform: Floats) -> SimpleNamespace:
        pairs = zip(self.covariates.items(), uniform, strict=True)
        return SimpleNamespace(**{name: quantile(u) for (name, quantile), u in pairs})

    def __call__(self, n: int, rng: np.random.Generator) -> dict[str, Any]:
        x = self._covariates(rng.random((len(self.covariates), n)))
        a = (rng.random(n) < _at(self.propensity, x)).astype(int)
        sd = np.sqrt(np.where(a, _at(self.variance1, x), _at(self.variance0, x)))
        y = _at(self.baseline, x) + a * _at(self.effect, x) + sd * rng.standard_normal(n)
        return {**vars(x), "a": a, "y": y}

    def variance(self) -> float:
        """The efficiency bound, integrated over a Sobol grid."""
        from scipy.stats import qmc

        points = qmc.Sobol(len(self.covariates), scramble=False).random_base2(16) + 2.0**-17
        x = self._covariates(points.T)
        tau, r0, r1, p = (
            _at(part, x) for part in (self.effect, self.variance0, self.variance1, self.propensity)
        )
        best = _at(self.baseline, x) + np.maximum(tau, 0)
        return float(np.var(best) + np.mean(_score_variance(tau, r0, r1, p)))


@dataclass(frozen=True)
class TwoStage:
    """Y = baseline + A2 effect + noise, with X2 = A1 X11 + noise. X12 plays no part."""

    baseline: Part
    effect: Part
    propensity1: Part
    propensity2: Part
    variance0: Part = 0.25
    variance1: Part = 0.25

    def __call__(self, n: int, rng: np.random.Generator) -> dict[str, Any]:
        x = SimpleNamespace(x11=rng.uniform(-2, 2, n), x12=rng.uniform(-2, 2, n))
        x.a1 = (rng.random(n) < _at(self.propensity1, x)).astype(int)
        x.x2 = x.a1 * x.x11 + rng.normal(0, _INTERMEDIATE_SD, n)
        x.a2 = (rng.random(n) < _at(self.propensity2, x)).astype(int)
        sd = np.sqrt(np.where(x.a2, _at(self.variance1, x), _at(self.variance0, x)))
        x.y = _at(self.baseline, x) + x.a2 * _at(self.effect, x) + sd * rng.standard_normal(n)
        return vars(x)

    def variance(self) -> float:
        """The efficiency bound: a midpoint rule in X11, and Gauss-Hermite in the noise of X2."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(80)
        weights /= weights.sum()
        x11 = np.linspace(-2, 2, 4001)[1::2]
        means, variances = [], []
        for a1 in (0, 1):
            x2 = a1 * x11 + _INTERMEDIATE_SD * nodes[:, None]
            x = SimpleNamespace(x11=x11, a1=a1, x2=x2)
            tau = _at(self.effect, x) + np.zeros_like(x2)
            best = _at(self.baseline, x) + np.maximum(tau, 0)
            r0, r1, p = (_at(f, x) for f in (self.variance0, self.variance1, self.propensity2))
            means.append(weights @ best)
            variances.append(weights @ ((best - means[-1]) ** 2 + _score_variance(tau, r0, r1, p)))
        p = _at(self.propensity1, SimpleNamespace(x11=x11))
        within = _score_variance(means[1] - means[0], variances[0], variances[1], p)
        return float(np.var(np.maximum(*means)) + np.mean(within))
