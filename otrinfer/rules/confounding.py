"""The omitted-variable bound of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.design.omission import designs_without
from otrinfer.errors import OTRError, warn
from otrinfer.inference.analysis import Analysis, Scores, Tallies
from otrinfer.inference.method import CrossFitting
from otrinfer.inference.problem import Problem
from otrinfer.inference.scores import chosen, residuals
from otrinfer.inference.tally import JointTally
from otrinfer.rules.comparison import GAIN, OPTIMAL
from otrinfer.rules.fit import Fit, open_only
from otrinfer.rules.fixed import PREFIX
from otrinfer.rules.gain import Rival
from otrinfer.spelling import call, show

COLUMNS = [
    *("estimate", "max.bias", "conf.low", "conf.high", "robustness"),
    *("robustness.conf", "bound.low", "bound.high"),
]
BENCHMARK = ["benchmark.cf_y", "benchmark.cf_d", "benchmark.rho", "benchmark.shift"]

# A rule, less another or None. Each has its name in the report.
Pair = tuple[str, str | None]


def strength(cf_y: float, cf_d: float, rho: float) -> float:
    return abs(rho) * math.sqrt(cf_y * cf_d / (1 - cf_d))


def common_share(strength: float, rho: float) -> float:
    """The cf_y = cf_d that has this strength: (sqrt(f^4 + 4 f^2) - f^2) / 2."""
    return 0.0 if strength <= 0 else 2 / (1 + math.sqrt(1 + 4 * (rho / strength) ** 2))


class Bound:
    """One estimate, and how far confounding of a given strength can move it.

    The tally is of its score, the squared residuals, the score of nu2, and alpha squared.
    """

    def __init__(self, tally: JointTally) -> None:
        self._tally, (self.value, self.sigma2, nu2, squares) = tally, tally.means().tolist()
        self.plain = nu2 <= 0 < squares
        self.nu2 = squares if self.plain else nu2
        self.unit = math.sqrt(self.sigma2 * self.nu2)

    def limit(self, strength: float, level: float, side: float) -> float:
        """The one-sided confidence limit of the upper bound, or with `side` -1 of the lower."""
        slope = side * strength / (2 * self.unit or 1)
        weights = np.array([1, slope * self.nu2, 0, 0])
        weights[2 + self.plain] = slope * self.sigma2
        margin = NormalDist().inv_cdf(level) * self._tally.std_error(weights)
        return self.value + side * (strength * self.unit + margin)

    def to_zero(self, side: float, level: float | None = None) -> float:
        """The strength at which that side's bound, or its limit at a level, reaches zero."""
        from scipy.optimize import brentq

        if side * self.value >= 0 or self.unit == 0:
            return 0.0
        most = abs(self.value) / self.unit
        if level is None or side * self.limit(most, level, side) <= 0:
            return most
        if side * self.limit(0, level, side) >= 0:
            return 0.0
        return float(brentq(self.limit, 0, most, (level, side)))

    @property
    def towards_zero(self) -> float:
        return -1.0 if self.value > 0 else 1.0


def _tallies(problem: Problem, fixed: Mapping[str, Rival], scores: Scores) -> Tallies:
    """alpha = d_A / p_A, and the score of nu2 is 2 sum of d_a^2 / p_a - alpha^2."""
    (fit,), (decision,) = scores.fits, scores.decisions
    mu, p = fit.nuisance_for(np.arange(4))
    squares = residuals(fit.stage, problem.y, mu) ** 2
    inverse, names = 1 / np.where(p > 0, p, 1), list(fixed)
    pairs: list[Pair] = [*((x, None) for x in names), *((x, names[0]) for x in names[1:])]
    if decision.sharpened is not None:
        pairs += [(OPTIMAL, other) for other in (None, *names)]

    def weight(rule: str | None) -> Any:
        if rule and rule in fixed:
            return 1.0 * (fixed[rule].regime.arms[0] == np.arange(len(p))[:, None, None])
        return decision.sharpened if rule else 0

    found: Tallies = {}
    for rule, other in pairs:
        d = np.broadcast_to(weight(rule) - weight(other), p.shape)
        ratio = d * inverse
        alpha2 = fit.stage.of_given(ratio) ** 2
        each = [chosen(scores.arms, d), squares, 2 * chosen(ratio, d) - alpha2, alpha2]
        found[rule, other] = JointTally.of(np.array(each), scores.sampling)
    return found


def _measure(fit: Fit, analysis: Analysis) -> dict[Any, Bound]:
    tallies = analysis.run(partial(_tallies, analysis.problem, open_only(fit.fixed)), {}).tallies
    return {pair: Bound(tally) for pair, tally in tallies.items()}


@dataclass(frozen=True)
class Line:
    """A row of the table. The gain has a bound for each arm, and the least favourable counts.

    `sides` are those on which a bound carries over to the target. `sign` makes a gain positive.
    """

    bounds: list[Bound]
    sides: tuple[float, ...]
    difference: bool
    pair: Pair | None = None
    sign: float = 1.0


def lines(fit: Fit) -> dict[str, Line]:
    fit.require_one_decision("A bound on confounding")
    if fit.best.sharpened is None:
        raise OTRError(f"Only method={call('Smoothing')} gives bounds on confounding. Use it.")
    if "confounding" not in fit.memo:
        fit.memo["confounding"] = _measure(fit, fit.analysis)
    bounds, problem = fit.memo["confounding"], fit.policy.problem
    valued = list(open_only(fit.fixed))

    def line(*pair: Any) -> Line:
        return Line([bounds[pair]] if pair in bounds else [], (-1, 1), pair[1] is not None, pair)

    found = {name: line(name, None) for name in fit.fixed}
    found[OPTIMAL] = Line([bounds[OPTIMAL, None]], (-problem.sign,), False)
    if valued:
        gains, base = [bounds[OPTIMAL, name] for name in valued], valued[0]
        found[GAIN] = Line(gains, (-problem.sign,), True, sign=problem.sign)
        for name in (name for name in fit.fixed if name != base):
            found[f"{name[len(PREFIX) :]} against {base[len(PREFIX) :]}"] = line(name, base)
    return found


def _plain_row(line: Line, size: float, rho: float, level: float) -> Iterator[tuple[str, float]]:
    (bound,) = line.bounds
    yield from (("estimate", bound.value), ("max.bias", size * bound.unit))
    for side in line.sides:
        end = "low" if side < 0 else "high"
        yield f"bound.{end}", bound.value + side * size * bound.unit
        yield f"conf.{end}", bound.limit(size, level, side)
    for name, at in (("robustness", None), ("robustness.conf", level))[: 2 * line.difference]:
        yield name, common_share(bound.to_zero(bound.towards_zero, at), rho)


def _gain_row(line: Line, size: float, rho: float, level: float) -> Iterator[tuple[str, float]]:
    """The gain cannot be negative."""
    (side,), bounds = line.sides, line.bounds
    least = min(line.sign * each.value for each in bounds)
    low = min(line.sign * each.value - size * each.unit for each in bounds)
    yield from (("estimate", max(least, 0)), ("max.bias", least - low), ("bound.low", max(low, 0)))
    yield "conf.low", max(min(line.sign * each.limit(size, level, side) for each in bounds), 0)
    for name, at in (("robustness", None), ("robustness.conf", level)):
        yield name, common_share(min(each.to_zero(side, at) for each in bounds), rho)


def _as_confounder(long: Bound, short: Bound) -> list[float]:
    """What the covariates add to the two models, beside what the other covariates leave."""
    outcome, treatment = max(short.sigma2 - long.sigma2, 0), max(long.nu2 - short.nu2, 0)
    shift, most = short.value - long.value, math.sqrt(outcome * treatment)
    rho = float(np.clip(shift / most, -1, 1)) if most else math.nan
    return [min(outcome / (long.sigma2 or 1), 1), min(treatment / short.nu2, 1), rho, shift]


def benchmarks(fit: Fit, columns: list[str]) -> dict[str, list[float]]:
    """The `BENCHMARK` figures of each arm and each difference, from a fit without the columns."""
    found, key = lines(fit), frozenset(columns)
    if key not in fit.memo:
        problem, designs = fit.policy.problem, designs_without(fit.sample, columns)
        stage = replace(problem.stages[0], rule=None, variance=None)
        models = {role: getattr(stage, role).on(design) for role, design in designs.items()}
        short = replace(problem, stages=[replace(stage, **models)])
        fit.memo[key] = _measure(
            fit, replace(fit.analysis, problem=short, method=CrossFitting(), optimistic_rule=None)
        )
    return {
        name: _as_confounder(line.bounds[0], fit.memo[key][line.pair])
        for name, line in found.items()
        if line.pair and line.bounds
    }


def _share(name: str, value: Any) -> float:
    if arguments.is_number(value) and 0 <= value < 1:
        return float(value)
    raise OTRError(f"{name} is a share, at least 0 and under 1, not {show(value)}. 3% is 0.03.")


def confounding(
    fit: Fit, cf_y: Any, cf_d: Any, rho: Any, level: Any, benchmark: list[str]
) -> pd.DataFrame:
    rho = arguments.between("rho", rho, -1, 1, ends=True)
    level = arguments.between("level", level, 0, 1)
    size, found = strength(_share("cf_y", cf_y), _share("cf_d", cf_d), rho), lines(fit)
    rows = {
        name: dict((_gain_row if name == GAIN else _plain_row)(line, size, rho, level))
        if line.bounds
        else {}
        for name, line in found.items()
    }
    least, most = fit.sample.extent or (-math.inf, math.inf)
    for row in (rows[name] for name, line in found.items() if not line.difference):
        row |= {key: min(max(x, least), most) for key, x in row.items() if key != "max.bias"}
    for name, figures in benchmarks(fit, benchmark).items() if benchmark else []:
        rows[name] |= zip(BENCHMARK, figures, strict=True)
    if poor := [name for name, x in found.items() if x.pair and any(b.plain for b in x.bounds)]:
        text = (
            f"The propensity predicts so badly for {', '.join(poor)} that the bound uses the plain "
            "mean square of the weights, which is larger. Simplify formula_treat."
        )
        warn([text])
    columns = COLUMNS + BENCHMARK * bool(benchmark)
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="term"), columns, dtype=float)
