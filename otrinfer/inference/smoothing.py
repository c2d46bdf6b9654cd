"""Xu and Guo's adaptive smoothing: Algorithms 1 to 6."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from otrinfer import arguments
from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.errors import OTRError
from otrinfer.inference.method import Decision, Method, Plan
from otrinfer.inference.problem import Problem
from otrinfer.inference.recursion import StageFit
from otrinfer.inference.scores import Nuisance, arm_scores, carry, chosen, residuals
from otrinfer.inference.sharpening import Shrunken, sharp_bandwidth
from otrinfer.inference.ties import tie_weights
from otrinfer.inference.weights import (
    bandwidth_rule,
    decision_weight,
    squared_disagreement,
    weighted_mean,
)
from otrinfer.spelling import show

# Sets 0 to 3 leave out one quarter each, 4 and 5 are the halves, and 6 to 9 the quarters.
_QUARTERS = np.eye(4, dtype=bool)
_SETS = np.vstack([~_QUARTERS, _QUARTERS[[0, 2]] | _QUARTERS[[1, 3]], _QUARTERS])
_HALVES = slice(4, 6)
_TRAINED = slice(6)
_OTHER_HALF = np.array([1, 1, 0, 0])
_SISTER_QUARTER = 6 + np.array([1, 0, 3, 2])
_PLAN = Plan(_SETS, scoring=np.arange(4), deciding=4 + _OTHER_HALF, with_propensity=6)


class _Halves(NamedTuple):
    """Each row's merits and t from the fits of the other half, and each half's `eae`.

    `own` is the place of each row's half among those of all the splits. Higher merits are better.
    """

    merit: Floats
    t: Floats
    open: Flags | None
    eae: Floats
    own: Integers

    @classmethod
    def of(cls, problem: Problem, fit: StageFit, ties: Floats | None) -> "_Halves":
        stage = fit.stage
        training = fit.training
        merit = fit.merit_for(_PLAN.deciding)
        # The approximation error: how far the sister quarter's fit is from the other half's.
        errors = squared_disagreement(fit.merit_for(_SISTER_QUARTER) - merit, stage.open)
        in_half = training.of_sets(_HALVES).in_set()
        if stage.open is not None:
            in_half *= stage.choosing
        eae = weighted_mean(errors[:, None], in_half)[..., 0]
        own = training.cells // 2 + 2 * np.arange(len(eae))[:, None]
        t = fit.p_for(_PLAN.deciding) if ties is None else training.pick(ties, _PLAN.deciding)
        return cls(problem.sign * merit, t, stage.open, eae, own)


@dataclass(frozen=True)
class Smoothing(Method):
    """Cross-fitted adaptive smoothing, which stays valid where the treatments tie.

    Parameters
    ----------
    c0 : float
        The constant of the bandwidth rule. The paper advises 0.01 to 0.05. A smaller value pulls
        the estimate down less and makes it more variable.
    tie : {"propensity", "variance"} or float
        Each arm's weight where the treatments tie. ``"propensity"`` is best when the
        arms have equal variances, ``"variance"`` allows for unequal ones, and a number from 0 to
        1 is the weight of the second of two arms.
    scale : float, optional
        The unit in which the bandwidth rule measures the outcome. By default it is twice the
        residual standard deviation, so that the answer does not depend on the outcome's units.
        ``scale=1`` gives the rule as the paper prints it.
    bandwidth : float, optional
        A fixed bandwidth, in the outcome's units, in place of the rule.
    formula_variance : str, optional
        The model of the variance for ``tie="variance"``, such as ``"~ x"``. By default it has the
        terms of the outcome formula.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> fit = scenario("D").fit(method=Smoothing(c0=0.01, tie="variance"), seed=1)
    >>> round(fit.estimate, 1)
    1.8
    """

    c0: float = 0.05
    tie: str | float = "propensity"
    scale: float | None = None
    bandwidth: float | None = None
    formula_variance: str | None = None

    title: ClassVar[str] = "adaptive smoothing"

    def __post_init__(self) -> None:
        arguments.between("c0", self.c0, 0)
        named = isinstance(self.tie, str) and self.tie in ("propensity", "variance")
        if not (named or (arguments.is_number(self.tie) and 0 <= float(self.tie) <= 1)):
            raise OTRError(
                f'tie must be "propensity", "variance" or a number from 0 to 1, not '
                f"{show(self.tie)}."
            )
        for name in ("scale", "bandwidth"):
            if getattr(self, name) is not None:
                arguments.between(name, getattr(self, name), 0)

    def plan(self, problem: Problem) -> Plan:
        if not isinstance(self.tie, str) and any(stage.arms > 2 for stage in problem.stages):
            raise OTRError(
                f"tie={self.tie:g} is the weight of the second of two arms, and there are more. "
                'Use tie="propensity" or "variance".'
            )
        return _PLAN

    def default_repeats(self, n: int) -> int:
        """100 splits up to 5,000 rows. Beyond that, as many as give half a million scores."""
        return max(1, min(100, 500_000 // n))

    def cautions(self, repeats: int) -> list[str]:
        if self.bandwidth is None:
            return []
        return [
            f"{name} is not used, because the bandwidth is fixed. Leave out one of the two."
            for name in ("c0", "scale")
            if getattr(self, name) != getattr(Smoothing, name)
        ]

    def decide(
        self, problem: Problem, plan: Plan, fits: Sequence[StageFit], scoring: Sequence[Nuisance]
    ) -> list[Decision]:
        s = _spread(problem, scoring[-1].mu, fits[-1].training.weights)
        decisions = []
        for fit, nuisance, ties in zip(fits, scoring, self._ties(problem, fits), strict=True):
            d, h = self._smoothed(problem, _Halves.of(problem, fit, ties), s)
            sharpened = _sharpened(problem, fit, nuisance, ties, s)
            decisions.append(Decision(d, h.mean(axis=1), sharpened))
        return decisions

    def sharp_band(
        self, problem: Problem, fit: StageFit, nuisance: Nuisance
    ) -> tuple[Floats, Floats]:
        """Of one decision: each split's h#, and the t of each set that leaves a quarter out."""
        h = sharp_bandwidth(fit, nuisance.p, _spread(problem, nuisance.mu, fit.training.weights))
        (ties,) = self._ties(problem, [fit])
        return h, fit.nuisance(slice(4)).p if ties is None else ties[:, :, :4]

    def ties_follow_c0(self, problem: Problem) -> bool:
        return self.tie == "variance" and len(problem.stages) > 1

    def weights_by_c0(
        self,
        problem: Problem,
        fits: Sequence[StageFit],
        scoring: Sequence[Nuisance],
        c0s: Sequence[float],
    ) -> Iterator[list[Floats]]:
        """The paper's weight at each stage, for each c0, where the ties do not follow it."""
        s = _spread(problem, scoring[-1].mu, fits[-1].training.weights)
        by_stage = list(map(partial(_Halves.of, problem), fits, self._ties(problem, fits)))
        for c0 in c0s:
            yield [replace(self, c0=c0)._smoothed(problem, halves, s)[0] for halves in by_stage]

    def _smoothed(self, problem: Problem, halves: _Halves, s: Floats) -> tuple[Floats, Floats]:
        """The paper's weight, and the bandwidth of each half."""
        h = self._bandwidth(halves.eae, s, problem.n)
        return decision_weight(halves.merit, h.take(halves.own), halves.t, halves.open), h

    def _bandwidth(self, eae: Floats | float, spread: Floats, n: int) -> Floats:
        s = spread if self.scale is None else np.full_like(spread, self.scale)
        h = bandwidth_rule(eae, s, n, self.c0)
        return h if self.bandwidth is None else np.full_like(h, self.bandwidth)

    def _ties(self, problem: Problem, fits: Sequence[StageFit]) -> list[Floats | None]:
        """Each stage's t on the three-quarter sets and the halves, or None where it is just p.

        The variance at a stage is that of the next stage's score. A set works that score out on
        its own rows, at the bandwidth rule's floor, so that no other row has a say in its t.
        """
        ties: list[Floats | None] = []
        psi = problem.y
        floor = None
        for fit in reversed(fits):
            stage = fit.stage
            if self.tie == "propensity" and stage.rule is None:
                ties.insert(0, None)
                continue
            sets = fit.training.of_sets(_TRAINED)
            nuisance = fit.nuisance(_TRAINED)
            outcome = psi[..., stage.rows]
            t = tie_weights(self.tie, stage, sets, nuisance, outcome, _negligible(problem))
            ties.insert(0, t)
            if self.tie != "variance" or fit is fits[0]:
                continue
            if floor is None:
                s = _spread(problem, nuisance.mu, sets.in_set())
                floor = self._bandwidth(0.0, s, problem.n)
            d = decision_weight(problem.sign * fit.merit[:, :, _TRAINED], floor, t, stage.open)
            psi = carry(psi, stage.rows, chosen(arm_scores(stage, outcome, nuisance), d))
        return ties


def _sharpened(
    problem: Problem, fit: StageFit, nuisance: Nuisance, ties: Floats | None, s: Floats
) -> Floats:
    """This project's weight d#, from the fits of the other three quarters."""
    t = nuisance.p if ties is None else fit.training.pick(ties, _PLAN.scoring)
    h = sharp_bandwidth(fit, nuisance.p, s)
    merit = Shrunken(fit).of_own_rows()
    return decision_weight(problem.sign * merit, h, t, fit.stage.open)


def _spread(problem: Problem, mu: Floats, weights: Floats | None) -> Floats:
    """Twice the last stage's residual standard deviation."""
    last = problem.stages[-1]
    s = 2 * np.sqrt(weighted_mean(residuals(last, problem.y[last.rows], mu) ** 2, weights))
    return np.maximum(s, _negligible(problem))


def _negligible(problem: Problem) -> float:
    """A spread that stands in for zero, when the models fit the outcome exactly."""
    return 1e-9 * float(np.ptp(problem.y))
