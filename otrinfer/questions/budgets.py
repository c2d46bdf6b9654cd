"""The value of the best rule whose mean price is within a budget. It is this project's own."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.arrays import Floats
from otrinfer.errors import OTRError, warn
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import bracket, reaching
from otrinfer.inference.problem import Problem
from otrinfer.inference.scores import along, chosen
from otrinfer.inference.sharpening import OUTSIDE, Shrunken
from otrinfer.inference.weights import decision_weight, weighted_mean
from otrinfer.questions.checks.billing import billing_cautions
from otrinfer.questions.fit import Fit
from otrinfer.questions.gain import open_only
from otrinfer.rules.rationing import Margin, Rationing
from otrinfer.spelling import call, show


class _Figure(Enum):
    SHARPENED = auto()
    OPTIMISTIC = auto()
    SHADOW_PRICE = auto()
    SPENT = auto()


@dataclass(frozen=True)
class _AtBudget:
    place: int
    figure: _Figure


class BudgetValue(NamedTuple):
    """`lottery` is the value of giving out the same budget at random."""

    budget: float
    value: Estimate
    limits: tuple[float, float]
    spent: float
    shadow_price: float
    lottery: float


def least_eta(excess: Callable[[Floats], Floats], high: Floats, tolerance: float) -> Floats:
    """The least eta at which a continuous, falling `excess` is zero or less, for many at once.

    It is the Illinois form of the secant method, inside a bracket that starts from 0 to `high`.
    """
    low = np.zeros_like(high)
    at_low = excess(low)
    at_high = np.minimum(excess(high), -tolerance)
    eta = np.zeros_like(high)
    last_side = np.zeros_like(high)
    searching = at_low > tolerance
    for _ in range(100):
        if not searching.any():
            break
        guess = low + (high - low) * at_low / np.where(searching, at_low - at_high, 1)
        eta = np.where(searching, guess, eta)
        at_eta = excess(eta)
        searching &= np.abs(at_eta) > tolerance
        too_low = searching & (at_eta > 0)
        too_high = searching & (at_eta < 0)
        low = np.where(too_low, eta, low)
        high = np.where(too_high, eta, high)
        # An end that stays put twice running counts for half.
        at_low = np.where(too_low, at_eta, np.where(last_side < 0, at_low / 2, at_low))
        at_high = np.where(too_high, at_eta, np.where(last_side > 0, at_high / 2, at_high))
        last_side = np.sign(at_eta)
    return eta


def _tallies(
    problem: Problem, rationing: Rationing, margins: Sequence[Margin], scores: Scores
) -> Tallies:
    """psi = sum of d G - eta (sum of d c - b), for d# and for the hard rule."""
    (fit,) = scores.fits
    band = scores.decisions[0].band
    assert band is not None
    h = band.h[..., None]
    t = fit.nuisance(slice(4)).p if band.t is None else band.t
    merit = problem.sign * Shrunken(fit).everywhere()
    by_set = along(rationing.prices, 4)
    prices = along(rationing.prices, 3)
    greatest_eta = 2 * (np.ptp(merit, axis=0).max(axis=2, keepdims=True) + h) / rationing.least_step

    def weights(eta: Floats) -> Floats:
        return decision_weight(merit - eta * by_set, h, t, fit.stage.open)

    def overspending(budget: float, eta: Floats) -> Floats:
        return weighted_mean(chosen(by_set, weights(eta)), problem.weights) - budget

    def for_each_row(of_sets: Floats) -> Floats:
        return fit.training.pick(of_sets[None], OUTSIDE)[0]

    tallies: Tallies = {}
    for place, margin in enumerate(margins):
        budget = margin.budget
        # At the cheapest spending every large eta would do, and the least is wanted.
        aim = max(budget, rationing.cheapest + 1e-7 * rationing.dearest)
        eta = least_eta(partial(overspending, aim), greatest_eta, 1e-9 * rationing.dearest)
        d = fit.training.pick(weights(eta), OUTSIDE)
        shadow_price = for_each_row(eta)
        penalty = problem.sign * shadow_price * (chosen(prices, d) - budget)
        net = scores.arms - problem.sign * margin.eta * (prices - budget)
        within = chosen(net, margin.within)
        beyond = chosen(net, margin.beyond)
        figures = {
            _Figure.SHARPENED: chosen(scores.arms, d) - penalty,
            _Figure.OPTIMISTIC: (1 - margin.share) * within + margin.share * beyond,
            _Figure.SHADOW_PRICE: shadow_price,
            _Figure.SPENT: for_each_row(overspending(budget, eta)) + budget,
        }
        for figure, values in figures.items():
            tallies[_AtBudget(place, figure)] = scores.tally(values)
    return tallies


def _lottery(rationing: Rationing, arm_values: Floats, budget: float, sign: float) -> float:
    """The best lottery between two arms that spends the budget, or all that it can."""
    prices = [rationing.mean(by_row) for by_row in rationing.prices]
    arms = np.flatnonzero(np.isfinite(arm_values))
    budget = min(budget, max((prices[arm] for arm in arms), default=0))
    mixes = []
    for cheap, dear in itertools.product(arms, repeat=2):
        if prices[cheap] <= budget <= prices[dear]:
            share = (budget - prices[cheap]) / ((prices[dear] - prices[cheap]) or 1)
            mixes.append(arm_values[cheap] + share * (arm_values[dear] - arm_values[cheap]))
    return max(mixes, key=lambda value: sign * value, default=np.nan)


def _affordable(fit: Fit, rationing: Rationing, budget: float) -> list[Estimate]:
    """Those of the optimal rule's rivals that the budget would pay for."""
    if not fit.best.rivals:
        return []
    return [
        fit.standing(fixed, fit.totals.tallies).value
        for fixed, rival in open_only(fit.fixed).items()
        if rationing.spending(rival.regime.arms[0]) <= budget
    ]


def checked_rationing(fit: Fit, prices: Any) -> Rationing:
    rationing = Rationing(fit.policy, prices)
    warn(billing_cautions(fit, rationing.amounts))
    return rationing


def under_budget(fit: Fit, rationing: Rationing, budgets: Any, level: float) -> list[BudgetValue]:
    level = arguments.between("level", level, 0, 1)
    if fit.best.sharpened is None:
        raise OTRError(f"Only method={call('Smoothing')} gives the value under a budget. Use it.")
    problem = fit.problem
    extent = fit.sample.extent
    margins = [rationing.margin(budget) for budget in rationing.read_budgets(budgets)]
    tallies = fit.analysis.run(partial(_tallies, problem, rationing, margins)).tallies
    arm_values = np.average(fit.arm_scores, axis=0, weights=problem.weights)
    arm_values = np.clip(arm_values, *(extent or (-np.inf, np.inf)))
    found = []
    for place, budget in enumerate(margin.budget for margin in margins):
        pooled = {figure: tallies[_AtBudget(place, figure)].pooled() for figure in _Figure}
        value = pooled[_Figure.SHARPENED].within(extent)
        limits = bracket(value, pooled[_Figure.OPTIMISTIC].within(extent), level, fit.maximize)
        found.append(
            BudgetValue(
                budget=budget,
                value=value,
                limits=reaching(limits, _affordable(fit, rationing, budget), level, fit.maximize),
                spent=min(pooled[_Figure.SPENT].value, budget),
                shadow_price=pooled[_Figure.SHADOW_PRICE].value,
                lottery=_lottery(rationing, arm_values, budget, problem.sign),
            )
        )
    return found


def recommend(fit: Fit, newdata: Any, budget: Any, prices: Any) -> pd.Series:
    """The hard rule at the shadow price that keeps the rows of the fit within the budget."""
    rationing = checked_rationing(fit, prices)
    if np.ndim(budget) or budget is None:
        raise OTRError(f"budget must be one number, not {show(budget)}.")
    margin = rationing.margin(rationing.read_budgets(budget)[0])
    tied = np.mean(margin.within != margin.beyond)
    if margin.share * tied > 0.01:
        text = (
            f"{tied:.0%} of the people tie at the margin of this budget, and get the cheaper arm "
            f"here. The rest of the budget would give the dearer one to {margin.share:.0%} of "
            "them, chosen at random."
        )
        warn([text])
    return fit.policy.recommend(newdata, 0, lambda table: margin.eta * rationing.prices_for(table))
