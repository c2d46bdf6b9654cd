"""The best rule whose mean price is within a budget. This is the project's own estimator."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.arrays import Floats, Integers
from otrinfer.design.amounts import Amounts
from otrinfer.design.stage import columns_of
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.table import Table
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.intervals import Estimate, bracket, reaching
from otrinfer.inference.recursion import hard_rule
from otrinfer.inference.scores import along, chosen
from otrinfer.inference.sharpening import OUTSIDE, Shrunken
from otrinfer.inference.weights import decision_weight, weighted_mean
from otrinfer.rules.billing import billed_afterwards
from otrinfer.rules.fit import Fit, open_only
from otrinfer.rules.gain import Standing
from otrinfer.spelling import call, show

MOST_BUDGETS = 200
# Prices that differ by this share are one price, even in single precision.
_ROUNDING = 1e-7
_COLUMNS = ["estimate", "std.error", "conf.low", "conf.high", "spent", "shadow.price", "random"]


class Margin(NamedTuple):
    """The hard rule just within a budget, the one just beyond, and the mix that spends it."""

    eta: float
    within: Integers
    beyond: Integers
    share: float


def least_eta(excess: Callable[[Floats], Floats], high: Floats, tolerance: float) -> Floats:
    """The least eta at which a continuous, falling `excess` is zero or less, for many at once.

    It is the Illinois form of the secant method, inside a bracket that starts from 0 to `high`.
    """
    low, high = np.zeros_like(high), high.copy()
    above, below, moved = excess(low), np.minimum(excess(high), -tolerance), np.zeros_like(high)
    eta, searching = np.zeros_like(high), above > tolerance
    for _ in range(100):
        if not searching.any():
            break
        guess = low + (high - low) * above / np.where(searching, above - below, 1)
        eta = np.where(searching, guess, eta)
        found = excess(eta)
        searching &= np.abs(found) > tolerance
        up, down = searching & (found > 0), searching & (found < 0)
        low, high = np.where(up, eta, low), np.where(down, eta, high)
        above = np.where(up, found, np.where(moved < 0, above / 2, above))
        below = np.where(down, found, np.where(moved > 0, below / 2, below))
        moved = np.sign(found)
    return eta


class Budgeting:
    """A fit's prices, each K by n, and the rules that they lead to."""

    def __init__(self, fit: Fit, prices: Any) -> None:
        fit.require_one_decision("A budget")
        stage, self.problem = fit.sample.stages[0], fit.policy.problem
        if prices is None and len(stage.treatment.labels) > 2:
            raise OTRError(f"{stage.treatment.name} has more than two arms. Give their prices.")
        fit.sample.timeline.copy().admit_after_fit("prices", columns_of("prices", prices), 0)
        self.shares, self.open = prices is None, stage.choices.open
        subject = "The budget is the share who may have" if self.shares else "The price is that of"
        self.amounts = Amounts("prices", 1.0 if self.shares else prices, stage.treatment, subject)
        self.prices = self.prices_for(stage.table)
        self.merit = self.problem.sign * fit.policy.merits[0]
        if self.prices.min() < 0:
            raise OTRError(f"A price is negative, {self.prices.min():g}. Give prices of 0 or more.")
        warn(billed_afterwards(fit, 0, self.amounts))
        offered = self.prices if self.open is None else np.where(self.open, self.prices, np.nan)
        self.range = self.mean(np.nanmin(offered, axis=0)), self.mean(np.nanmax(offered, axis=0))
        steps = np.diff(np.sort(self.prices, axis=0), axis=0)
        self.step = steps.min(where=steps > 0, initial=np.inf)

    def prices_for(self, table: Table) -> Floats:
        """Arms whose prices differ by rounding alone get the same one."""
        prices = self.amounts(table)
        tolerance = _ROUNDING * np.abs(prices).max(axis=0)
        prices[np.abs(prices) <= _ROUNDING**2 * np.abs(prices).max()] = 0
        for earlier, later in itertools.combinations(prices, 2):
            np.copyto(later, earlier, where=np.abs(later - earlier) <= tolerance)
        return prices

    def mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self.problem.weights))

    def read(self, budgets: Any) -> list[float]:
        given = np.ravel(np.asarray(budgets, dtype=object)).tolist()
        if not 0 < len(given) <= MOST_BUDGETS or not all(map(arguments.is_number, given)):
            raise OTRError(
                f"budgets must be from 1 to {MOST_BUDGETS} numbers, not {show(budgets)}."
            )
        if min(given) < self.range[0] * (1 - 1e-12):
            raise OTRError(
                f"The budget {min(given):g} is below the cheapest possible spending, "
                f"{self.range[0]:g} a person. Give a budget of that or more."
            )
        if self.shares and max(given) > 1:
            raise OTRError(
                f"Without prices a budget is the share treated, and {max(given):g} is above 1. "
                "Write 0.3 for 30%."
            )
        return [float(budget) for budget in given]

    def margin(self, budget: float) -> Margin:
        def rule(eta: float) -> tuple[Integers, float]:
            arms = hard_rule(self.merit - eta * self.prices, 1, self.open)
            return arms, self.mean(chosen(self.prices, arms))

        budget, low = max(budget, self.range[0]), 0.0
        high = (
            0.0 if rule(0)[1] <= budget else (2 * np.ptp(self.merit, axis=0).max() or 1) / self.step
        )
        for _ in range(50 * bool(high)):
            middle = (low + high) / 2
            low, high = (low, middle) if rule(middle)[1] <= budget else (middle, high)
        # Rows that only rounding tells apart are at the margin together.
        (within, under), (beyond, over) = rule(high * (1 + 1e-9)), rule(low * (1 - 1e-9))
        return Margin(
            high * (1 + 1e-9),
            within,
            beyond,
            (budget - under) / (over - under) if over > budget else 0.0,
        )

    def tallies(self, margins: list[tuple[float, Margin]], scores: Scores) -> Tallies:
        """psi = sum of d G - eta (sum of d c - b), for d# and for the hard rule."""
        (fit,), sign = scores.fits, self.problem.sign
        found: Tallies = {}
        assert scores.decisions[0].band is not None
        h, t = scores.decisions[0].band
        t = fit.nuisance(slice(4)).p if t is None else t
        merit, h, prices = sign * Shrunken(fit).everywhere(), h[..., None], along(self.prices, 4)
        high = 2 * (np.ptp(merit, axis=0).max(axis=2, keepdims=True) + h) / self.step

        def weights(eta: Floats) -> Floats:
            return decision_weight(merit - eta * prices, h, t, self.open)

        def excess(budget: float, eta: Floats) -> Floats:
            return weighted_mean(chosen(prices, weights(eta)), self.problem.weights) - budget

        for at, (budget, margin) in enumerate(margins):
            # At the cheapest spending every large eta would do, and the least is wanted.
            aim = max(budget, self.range[0] + 1e-7 * self.range[1])
            eta = least_eta(partial(excess, aim), high, 1e-9 * self.range[1])
            over = excess(budget, eta)
            d, own, over = (
                fit.training.pick(x, OUTSIDE) for x in (weights(eta), eta[None], over[None])
            )
            sharp = chosen(scores.arms, d) - sign * own[0] * (chosen(prices[:, 0], d) - budget)
            net = scores.arms - sign * margin.eta * (prices[:, 0] - budget)
            hard = (1 - margin.share) * chosen(net, margin.within) + margin.share * chosen(
                net, margin.beyond
            )
            each = {
                "sharpened": sharp,
                "optimistic": hard,
                "eta": own[0],
                "spent": over[0] + budget,
            }
            found |= {(at, key): scores.tally(values) for key, values in each.items()}
        return found

    def at_random(self, values: Floats, budget: float) -> float:
        """The best lottery between two arms that spends the budget, or all that it can."""
        prices = [self.mean(each) for each in self.prices]
        arms = np.flatnonzero(np.isfinite(values))
        budget, mixes = min(budget, max((prices[a] for a in arms), default=0)), []
        for a, b in itertools.product(arms, repeat=2):
            if prices[a] <= budget <= prices[b]:
                share = (budget - prices[a]) / ((prices[b] - prices[a]) or 1)
                mixes.append(values[a] + share * (values[b] - values[a]))
        return max(mixes, key=lambda value: self.problem.sign * value, default=np.nan)


def _affordable(fit: Fit, budgeting: Budgeting, budget: float) -> list[Estimate]:
    """Those of the optimal rule's rivals that the budget would pay for."""
    if not fit.best.rivals:
        return []
    return [
        standing.value
        for name, rival in open_only(fit.fixed).items()
        if isinstance(standing := fit.standings[name], Standing)
        and budgeting.mean(chosen(budgeting.prices, rival.regime.arms[0])) <= budget
    ]


def under_budget(fit: Fit, budgets: Any, prices: Any, level: float) -> pd.DataFrame:
    level, budgeting = arguments.between("level", level, 0, 1), Budgeting(fit, prices)
    if fit.best.sharpened is None:
        raise OTRError(f"Only method={call('Smoothing')} gives the value under a budget. Use it.")
    margins = [(budget, budgeting.margin(budget)) for budget in budgeting.read(budgets)]
    tallies, rows = fit.analysis.run(partial(budgeting.tallies, margins), {}).tallies, []
    values = np.average(fit.arm_scores, axis=0, weights=budgeting.problem.weights)
    values = np.clip(values, *(fit.sample.extent or (-np.inf, np.inf)))
    for at, (budget, _) in enumerate(margins):
        sharp, hard, eta, spent = (
            tallies[at, key].pooled() for key in ("sharpened", "optimistic", "eta", "spent")
        )
        sharp, hard = sharp.within(fit.sample.extent), hard.within(fit.sample.extent)
        maximize = budgeting.problem.sign > 0
        limits = bracket(sharp, hard, level, maximize)
        limits = reaching(limits, _affordable(fit, budgeting, budget), level, maximize)
        lottery = budgeting.at_random(values, budget)
        rows.append(
            [sharp.value, sharp.std_error, *limits, min(spent.value, budget), eta.value, lottery]
        )
    return pd.DataFrame(rows, pd.Index([budget for budget, _ in margins], name="budget"), _COLUMNS)


def recommend(fit: Fit, newdata: Any, budget: Any, prices: Any) -> pd.Series:
    """The hard rule at the shadow price that keeps the rows of the fit within the budget."""
    budgeting = Budgeting(fit, prices)
    if np.ndim(budget) or budget is None:
        raise OTRError(f"budget must be one number, not {show(budget)}.")
    margin = budgeting.margin(*budgeting.read(budget))
    tied = margin.within != margin.beyond
    if margin.share * tied.mean() > 0.01:
        text = (
            f"{tied.mean():.0%} of the people tie at the margin of this budget, and get the "
            "cheaper arm here. The rest of the budget would give the dearer one to "
            f"{margin.share:.0%} of them, chosen at random."
        )
        warn([text])
    return fit.policy.recommend(newdata, 0, lambda table: margin.eta * budgeting.prices_for(table))
