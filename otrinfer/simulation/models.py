"""The data-generating models behind the built-in scenarios, and their efficiency bounds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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
_X11 = np.linspace(-2, 2, 4001)[1::2]


def _at(part: Part, x: SimpleNamespace) -> Any:
    return part(x) if callable(part) else part


def _score_variance(tau: Any, r0: Any, r1: Any, p: Any) -> Floats:
    """The least variance of the score, given the covariates, when the arms' variances are r."""
    tie = r0 * r1 / (r1 * (1 - p) + r0 * p)
    return np.where(tau > _TIE, r1 / p, np.where(tau < -_TIE, r0 / (1 - p), tie))


def _covariates(quantiles: Mapping[str, Quantile], uniform: Floats) -> SimpleNamespace:
    pairs = zip(quantiles.items(), uniform, strict=True)
    return SimpleNamespace(**{name: quantile(u) for (name, quantile), u in pairs})


def _grid(quantiles: Mapping[str, Quantile]) -> SimpleNamespace:
    """Covariates on a Sobol grid, over which a mean is an integral."""
    from scipy.stats import qmc

    points = qmc.Sobol(len(quantiles), scramble=False).random_base2(16) + 2.0**-17
    return _covariates(quantiles, points.T)


def _each(parts: Sequence[Part], x: SimpleNamespace) -> Floats:
    """The value of each part for each person."""
    return np.array([_at(part, x) + 0.0 * next(iter(vars(x).values())) for part in parts])


def _gain(effects: Floats) -> float:
    return float((effects.max(axis=0) - effects).mean(axis=1).min())


@dataclass(frozen=True)
class ManyArms:
    """Y = baseline + the arm's effect + noise, with chances in proportion to exp(leanings)."""

    covariates: Mapping[str, Quantile]
    baseline: Part
    effects: Sequence[Part]
    leanings: Sequence[Part] = (0.0,)
    noise: float = 0.5

    def _chances(self, x: SimpleNamespace) -> Floats:
        odds = np.exp(_each(self.leanings, x)) * np.ones((len(self.effects), 1))
        return odds / odds.sum(axis=0)

    def __call__(self, n: int, rng: np.random.Generator) -> dict[str, Any]:
        x = _covariates(self.covariates, rng.random((len(self.covariates), n)))
        a = (rng.random(n) > self._chances(x).cumsum(axis=0)[:-1]).sum(axis=0)
        y = _at(self.baseline, x) + _each(self.effects, x)[a, np.arange(n)]
        return {**vars(x), "a": a, "y": y + self.noise * rng.standard_normal(n)}

    def variance(self) -> float:
        """The efficiency bound. Arms that tie for the lead pool their chances."""
        x = _grid(self.covariates)
        effects = _each(self.effects, x)
        leading = (self._chances(x) * (effects > effects.max(axis=0) - _TIE)).sum(axis=0)
        best = _at(self.baseline, x) + effects.max(axis=0)
        return float(np.var(best) + np.mean(self.noise**2 / leading))

    def gain(self) -> float:
        """The true gain from tailoring."""
        return _gain(_each(self.effects, _grid(self.covariates)))


@dataclass(frozen=True)
class OneStage:
    """Y = baseline + A effect + noise. Each covariate is given by its quantile function."""

    covariates: Mapping[str, Quantile]
    baseline: Part
    effect: Part
    propensity: Part
    variance0: Part = 0.25
    variance1: Part = 0.25

    def __call__(self, n: int, rng: np.random.Generator) -> dict[str, Any]:
        x = _covariates(self.covariates, rng.random((len(self.covariates), n)))
        a = (rng.random(n) < _at(self.propensity, x)).astype(int)
        sd = np.sqrt(np.where(a, _at(self.variance1, x), _at(self.variance0, x)))
        y = _at(self.baseline, x) + a * _at(self.effect, x) + sd * rng.standard_normal(n)
        return {**vars(x), "a": a, "y": y}

    def variance(self) -> float:
        """The efficiency bound."""
        x = _grid(self.covariates)
        tau, r0, r1, p = (
            _at(part, x) for part in (self.effect, self.variance0, self.variance1, self.propensity)
        )
        best = _at(self.baseline, x) + np.maximum(tau, 0)
        return float(np.var(best) + np.mean(_score_variance(tau, r0, r1, p)))

    def gain(self) -> float:
        """The true gain from tailoring."""
        return _gain(_each((0.0, self.effect), _grid(self.covariates)))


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

    def _branches(self) -> Iterator[tuple[SimpleNamespace, Floats, Floats]]:
        """For each A1: a grid of X11 by Gauss-Hermite nodes of X2, their weights, and tau."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(80)
        for a1 in (0, 1):
            x = SimpleNamespace(x11=_X11, a1=a1, x2=a1 * _X11 + _INTERMEDIATE_SD * nodes[:, None])
            yield x, weights / weights.sum(), _at(self.effect, x) + np.zeros_like(x.x2)

    def gain(self) -> float:
        """The true gain over the best fixed sequence."""
        best = []
        fixed = []
        for x, weights, tau in self._branches():
            best.append(weights @ (_at(self.baseline, x) + np.maximum(tau, 0)))
            fixed += [weights @ (_at(self.baseline, x) + a2 * tau) for a2 in (0, 1)]
        return round(float((np.maximum(*best) - fixed).mean(axis=1).min()), 12)

    def variance(self) -> float:
        """The efficiency bound."""
        means = []
        variances = []
        for x, weights, tau in self._branches():
            best = _at(self.baseline, x) + np.maximum(tau, 0)
            r0, r1, p = (_at(f, x) for f in (self.variance0, self.variance1, self.propensity2))
            means.append(weights @ best)
            variances.append(weights @ ((best - means[-1]) ** 2 + _score_variance(tau, r0, r1, p)))
        p = _at(self.propensity1, SimpleNamespace(x11=_X11))
        within = _score_variance(means[1] - means[0], variances[0], variances[1], p)
        return float(np.var(np.maximum(*means)) + np.mean(within))
