"""The value of the best rule whose mean price is within a budget. It is this project's own."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.table import Table
from otrinfer.inference.analysis import BySplit, Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import bracket, reaching
from otrinfer.inference.problem import Problem
from otrinfer.inference.scores import along, chosen
from otrinfer.inference.shadow_prices import path, shadow_prices
from otrinfer.inference.sharpening import OUTSIDE, Shrunken
from otrinfer.inference.smoothing import Smoothing
from otrinfer.questions.checks.billing import billing_cautions
from otrinfer.questions.fit import Fit
from otrinfer.questions.gain import open_only
from otrinfer.rules.rationing import (
    Margin,
    Rationing,
    either_side_of,
    tie_warning,
    with_ties_shared,
)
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


def _optimistic(scores: Scores, sign: float, prices: Floats, margin: Margin) -> Floats:
    arms = np.arange(len(prices))[:, None]
    d = (1 - margin.share) * (margin.within == arms) + margin.share * (margin.beyond == arms)
    return chosen(scores.arms, d[:, None]) - sign * margin.eta * (chosen(prices, d) - margin.budget)


def _tallies(
    problem: Problem,
    method: Smoothing,
    rationing: Rationing,
    margins: Sequence[Margin],
    scores: Scores,
) -> Tallies:
    """psi = sum of d G - eta (sum of d c - b), for d# and for the hard rule."""
    (fit,) = scores.fits
    h, t = method.sharp_band(problem, fit, scores.nuisances[0])
    merit = problem.sign * Shrunken(fit).everywhere()
    prices = along(rationing.prices, 3)
    shares = problem.sampling.weights / problem.sampling.weights.sum()
    # At the cheapest spending every large eta would do, and the least is wanted.
    aims = np.maximum([x.budget for x in margins], rationing.cheapest + 1e-7 * rationing.dearest)
    etas = np.empty((len(margins), len(merit[0]), 4))
    unlimited = np.empty(etas.shape[1:])
    for quarter in range(4):
        ties = t[:, :, quarter % t.shape[2]]
        spending = path(merit[:, :, quarter], prices, h, ties, fit.stage.open, [prices])
        etas[..., quarter] = shadow_prices(spending, shares, aims)
        unlimited[:, quarter] = spending.at_zero[0] @ shares

    own_merit, own_ties = (fit.training.pick(x, OUTSIDE) for x in (merit, t))
    own = path(own_merit, prices, h, own_ties, fit.stage.open, [scores.arms, prices])
    in_quarter = replace(fit.training, sets=np.eye(4, dtype=bool), weights=None).totals(shares)
    spent = np.minimum(unlimited, aims[:, None, None])
    tallies: Tallies = {
        _Figure.SHADOW_PRICE: BySplit((etas * in_quarter).sum(axis=2).T),
        _Figure.SPENT: BySplit((spent * in_quarter).sum(axis=2).T),
    }
    own_set = fit.training.cells + 4 * np.arange(len(unlimited))[:, None]
    for place, margin in enumerate(margins):
        eta = etas[place].take(own_set)
        value, price = own.at(eta)
        sharpened = value - problem.sign * eta * (price - margin.budget)
        optimistic = _optimistic(scores, problem.sign, rationing.prices, margin)
        tallies[_AtBudget(place, _Figure.SHARPENED)] = scores.tally(sharpened)
        tallies[_AtBudget(place, _Figure.OPTIMISTIC)] = scores.tally(optimistic)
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
    method = fit.analysis.method
    if not isinstance(method, Smoothing):
        raise OTRError(f"Only method={call('Smoothing')} gives the value under a budget. Use it.")
    problem = fit.problem
    extent = fit.sample.extent
    margins = rationing.margins(rationing.read_budgets(budgets))
    targets = partial(_tallies, problem, method, rationing, margins)
    tallies = fit.analysis.with_fits_alone().run(targets).tallies
    arm_values = np.average(fit.arm_scores, axis=0, weights=problem.weights)
    arm_values = np.clip(arm_values, *(extent or (-np.inf, np.inf)))
    spent = np.mean(tallies[_Figure.SPENT], axis=0).tolist()
    etas = np.mean(tallies[_Figure.SHADOW_PRICE], axis=0).tolist()
    found = []
    for place, budget in enumerate(margin.budget for margin in margins):
        value = tallies[_AtBudget(place, _Figure.SHARPENED)].pooled().within(extent)
        optimistic = tallies[_AtBudget(place, _Figure.OPTIMISTIC)].pooled().within(extent)
        limits = bracket(value, optimistic, level, fit.maximize)
        found.append(
            BudgetValue(
                budget=budget,
                value=value,
                limits=reaching(limits, _affordable(fit, rationing, budget), level, fit.maximize),
                spent=min(spent[place], budget),
                shadow_price=etas[place],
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
    tie_share = rationing.tie_share(margin)

    def decide(merit: Floats, table: Table, is_open: Flags) -> Integers:
        within, beyond = either_side_of(margin.eta, merit, rationing.prices_for(table), is_open)
        if tie_share and (tied := int(np.sum(within != beyond))):
            warn([tie_warning(tied, tie_share)])
        return with_ties_shared(within, beyond, tie_share)

    return fit.policy.recommend(newdata, 0, decide)
