"""How far a hidden confounder could move each arm, each difference, the optimal rule, the gain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from otrinfer import arguments
from otrinfer.design.omission import designs_without
from otrinfer.errors import OTRError, warn
from otrinfer.inference.analysis import Analysis, Scores, Tallies
from otrinfer.inference.intervals import Kind
from otrinfer.inference.method import CrossFitting
from otrinfer.inference.problem import Problem
from otrinfer.inference.scores import chosen, residuals
from otrinfer.inference.tally import JointTally
from otrinfer.questions.bias_bound import Benchmark, Bound, Parts, common_share, strength
from otrinfer.questions.comparison import Row
from otrinfer.questions.fit import Fit
from otrinfer.questions.gain import Rival, open_only
from otrinfer.rules.fixed import Fixed
from otrinfer.spelling import call, show


@dataclass(frozen=True)
class _Target:
    """The value of a rule, `less` that of an arm if there is one."""

    rule: Fixed | Kind
    less: Fixed | None = None


@dataclass(frozen=True)
class _Measured:
    """The key under which a fit keeps its bounds, with the models refitted `without` columns."""

    without: frozenset[str]


class Role(Enum):
    ARM = auto()
    OPTIMAL = auto()
    GAIN = auto()
    DIFFERENCE = auto()


@dataclass(frozen=True)
class Line:
    """What one row of the table is about. A closed arm has no bounds.

    The gain has a bound for each arm, and the least favourable counts. `sides` are those on which
    a bound carries over to the target, and `sign` makes a gain positive.
    """

    name: str
    role: Role
    bounds: list[Bound]
    sides: tuple[float, ...] = (-1, 1)
    target: _Target | None = None
    sign: float = 1.0


class Bounded(NamedTuple):
    """The figures of one line, with NaN for those that it lacks."""

    estimate: float = math.nan
    max_bias: float = math.nan
    conf_low: float = math.nan
    conf_high: float = math.nan
    robustness: float = math.nan
    robustness_conf: float = math.nan
    bound_low: float = math.nan
    bound_high: float = math.nan


class Confounded(NamedTuple):
    line: Line
    figures: Bounded
    benchmark: Benchmark | None


def _tallies(problem: Problem, arms: Mapping[Fixed, Rival], scores: Scores) -> Tallies:
    """alpha = d_A / p_A, and the debiased score of nu2 is 2 sum of d_a^2 / p_a - alpha^2."""
    (fit,) = scores.fits
    mu, p = fit.nuisance_for(np.arange(4))
    squared_residuals = residuals(fit.stage, problem.y, mu) ** 2
    inverse_p = 1 / np.where(p > 0, p, 1)
    every_arm = np.arange(len(p))[:, None, None]
    weights: dict[Any, Any] = {None: 0}
    weights |= {arm: 1.0 * (rival.regime.arms[0] == every_arm) for arm, rival in arms.items()}
    fixed = list(arms)
    targets = [_Target(arm) for arm in fixed] + [_Target(arm, fixed[0]) for arm in fixed[1:]]
    if scores.decisions[0].sharpened is not None:
        weights[Kind.SHARPENED] = scores.decisions[0].sharpened
        targets += [_Target(Kind.SHARPENED, less) for less in (None, *fixed)]
    tallies: Tallies = {}
    for target in targets:
        d = np.broadcast_to(weights[target.rule] - weights[target.less], p.shape)
        d_over_p = d * inverse_p
        alpha_squared = fit.stage.of_given(d_over_p) ** 2
        parts = Parts(
            value=chosen(scores.arms, d),
            squared_residual=squared_residuals,
            debiased_nu2=2 * chosen(d_over_p, d) - alpha_squared,
            alpha_squared=alpha_squared,
        )
        tallies[target] = JointTally.of(np.array(parts), scores.sampling)
    return tallies


def _analysis_without(fit: Fit, columns: list[str]) -> Analysis:
    stage = replace(fit.problem.stages[0], rule=None, variance=None)
    designs = designs_without(fit.sample, columns)
    models = {role: getattr(stage, role).on(design) for role, design in designs.items()}
    short = replace(fit.problem, stages=[replace(stage, **models)])
    return replace(fit.analysis, problem=short, method=CrossFitting(), optimistic_rule=None)


def _bounds(fit: Fit, without: list[str]) -> dict[_Target, Bound]:
    key = _Measured(frozenset(without))
    if key not in fit.memo:
        analysis = _analysis_without(fit, without) if without else fit.analysis
        tallies = analysis.run(partial(_tallies, analysis.problem, open_only(fit.fixed))).tallies
        fit.memo[key] = {target: Bound(tally) for target, tally in tallies.items()}
    return fit.memo[key]


def _lines(fit: Fit) -> list[Line]:
    fit.policy.require_one_decision("A bound on confounding")
    if fit.best.sharpened is None:
        raise OTRError(f"Only method={call('Smoothing')} gives bounds on confounding. Use it.")
    bounds = _bounds(fit, without=[])
    sample = fit.sample

    def two_sided(name: str, role: Role, target: _Target) -> Line:
        return Line(name, role, [bounds[target]] if target in bounds else [], target=target)

    worse = (-fit.problem.sign,)
    lines = [two_sided(arm.name(sample), Role.ARM, _Target(arm)) for arm in fit.fixed]
    lines.append(Line(Row.OPTIMAL.value, Role.OPTIMAL, [bounds[_Target(Kind.SHARPENED)]], worse))
    open_arms = list(open_only(fit.fixed))
    if not open_arms:
        return lines
    gains = [bounds[_Target(Kind.SHARPENED, arm)] for arm in open_arms]
    lines.append(Line(Row.GAIN.value, Role.GAIN, gains, worse, sign=fit.problem.sign))
    reference = open_arms[0]
    for arm in (arm for arm in fit.fixed if arm != reference):
        name = f"{arm.words(sample)} against {reference.words(sample)}"
        lines.append(two_sided(name, Role.DIFFERENCE, _Target(arm, reference)))
    return lines


class _Confounder(NamedTuple):
    strength: float
    rho: float
    level: float


def _of_one_bound(
    line: Line, confounder: _Confounder, extent: tuple[float, float] | None
) -> Bounded:
    (bound,) = line.bounds
    is_difference = line.role is Role.DIFFERENCE
    least, most = extent if extent and not is_difference else (-math.inf, math.inf)

    def possible(value: float) -> float:
        return min(max(value, least), most)

    def bound_and_limit(side: float) -> tuple[float, float]:
        if side not in line.sides:
            return math.nan, math.nan
        limit = bound.limit(confounder.strength, confounder.level, side)
        return possible(bound.moved(confounder.strength, side)), possible(limit)

    def robustness(level: float | None) -> float:
        if not is_difference:
            return math.nan
        return common_share(bound.to_zero(bound.towards_zero, level), confounder.rho)

    bound_low, conf_low = bound_and_limit(-1)
    bound_high, conf_high = bound_and_limit(1)
    return Bounded(
        estimate=possible(bound.value),
        max_bias=confounder.strength * bound.unit,
        conf_low=conf_low,
        conf_high=conf_high,
        robustness=robustness(None),
        robustness_conf=robustness(confounder.level),
        bound_low=bound_low,
        bound_high=bound_high,
    )


def _of_the_gain(line: Line, confounder: _Confounder) -> Bounded:
    """The gain cannot be negative."""
    (side,) = line.sides
    estimate = min(line.sign * bound.value for bound in line.bounds)
    lower_bound = min(line.sign * bound.moved(confounder.strength, side) for bound in line.bounds)
    limits = (bound.limit(confounder.strength, confounder.level, side) for bound in line.bounds)

    def robustness(level: float | None) -> float:
        weakest = min(bound.to_zero(side, level) for bound in line.bounds)
        return common_share(weakest, confounder.rho)

    return Bounded(
        estimate=max(estimate, 0),
        max_bias=estimate - lower_bound,
        conf_low=max(min(line.sign * limit for limit in limits), 0),
        robustness=robustness(None),
        robustness_conf=robustness(confounder.level),
        bound_low=max(lower_bound, 0),
    )


def _share(name: str, value: Any) -> float:
    if arguments.is_number(value) and 0 <= value < 1:
        return float(value)
    raise OTRError(f"{name} is a share, at least 0 and under 1, not {show(value)}. 3% is 0.03.")


def under_confounding(
    fit: Fit, cf_y: Any, cf_d: Any, rho: Any, level: Any, benchmark_columns: list[str]
) -> list[Confounded]:
    rho = arguments.between("rho", rho, -1, 1, ends=True)
    level = arguments.between("level", level, 0, 1)
    confounder = _Confounder(strength(_share("cf_y", cf_y), _share("cf_d", cf_d), rho), rho, level)
    lines = _lines(fit)
    found = []
    for line in lines:
        figures = Bounded()
        benchmark = None
        if line.role is Role.GAIN:
            figures = _of_the_gain(line, confounder)
        elif line.bounds:
            figures = _of_one_bound(line, confounder, fit.sample.extent)
        if benchmark_columns and line.target and line.bounds:
            benchmark = Benchmark.of(line.bounds[0], _bounds(fit, benchmark_columns)[line.target])
        found.append(Confounded(line, figures, benchmark))
    if poor := [x.name for x in lines if x.target and any(bound.plain for bound in x.bounds)]:
        text = (
            f"The propensity predicts so badly for {', '.join(poor)} that the bound uses the plain "
            "mean square of the weights, which is larger. Remove from formula_treat any terms that "
            "do not affect the outcome."
        )
        warn([text])
    return found
