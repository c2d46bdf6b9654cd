"""The formula's rule within a budget: each arm's merit, less a shadow price times its price."""

import itertools
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from otrinfer import arguments
from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.design.amounts import Amounts
from otrinfer.design.stage import columns_of
from otrinfer.errors import OTRError
from otrinfer.formulas.table import Table
from otrinfer.inference.recursion import hard_rule
from otrinfer.rules.policy import Policy
from otrinfer.spelling import show

MOST_BUDGETS = 200
# Prices that differ by this share are one price, even in single precision.
_ROUNDING = 1e-7
# Rows whose break points differ by less than this share are at the margin together.
_NEAR = 1e-9
# A tied group shares the budget only if that gives the dearer arm to this share of all the rows.
_WORTH_SHARING = 0.01
_GOLDEN = (5**0.5 - 1) / 2


def evened(prices: Floats) -> Floats:
    """Arms whose prices differ by rounding alone get the same one."""
    tolerance = _ROUNDING * np.abs(prices).max(axis=0)
    prices[np.abs(prices) <= _ROUNDING**2 * np.abs(prices).max()] = 0
    for earlier, later in itertools.combinations(prices, 2):
        np.copyto(later, earlier, where=np.abs(later - earlier) <= tolerance)
    return prices


def tie_order(tied: Flags) -> Floats:
    """Return a number in [0, 1) for each tied row. Those below a share get the dearer arm.

    The numbers are the fractional parts of multiples of the golden ratio. They are spread evenly
    over any run of rows, follow no short cycle, and are the same in Python and in R.
    """
    return np.cumsum(tied) * _GOLDEN % 1


def either_side_of(
    shadow_price: float, merit: Floats, prices: Floats, is_open: Flags | None
) -> tuple[Integers, Integers]:
    """Return each row's best arm at a shadow price, and at one just low enough to tip the ties."""
    lower = shadow_price * (1 - _NEAR) / (1 + _NEAR)
    return (
        hard_rule(merit - shadow_price * prices, 1, is_open),
        hard_rule(merit - lower * prices, 1, is_open),
    )


def with_ties_shared(within: Integers, beyond: Integers, tie_share: float) -> Integers:
    """Return the cheaper arms `within`, but with this share of the tied rows on those `beyond`."""
    tied = within != beyond
    return np.where(tied & (tie_order(tied) < tie_share), beyond, within)


def tie_warning(tied: int, tie_share: float) -> str:
    return (
        f"The budget covers the dearer arm for {tie_share:.0%} of the people who tie at the "
        "margin, with the same predicted benefit for each unit of price. It was spread evenly over "
        f"the tied rows ({tied:,} here). To treat people one at a time, draw it at random "
        "with that probability."
    )


class Margin(NamedTuple):
    """The hard rules just `within` a budget and just `beyond` it, at the shadow price `eta`.

    A mix with this `share` of the second spends the budget.
    """

    budget: float
    eta: float
    within: Integers
    beyond: Integers
    share: float


class Rationing:
    """A fit's prices, and the rules that they lead to.

    Attributes
    ----------
    prices : K by n.
    cheapest, dearest : the least and the most that a rule can spend on the mean person.
    least_step : the smallest difference between two prices for one row.
    """

    def __init__(self, policy: Policy, prices: Any) -> None:
        policy.require_one_decision("A budget")
        stage = policy.sample.stages[0]
        if prices is None and len(stage.treatment.labels) > 2:
            raise OTRError(f"{stage.treatment.name} has more than two arms. Give their prices.")
        policy.sample.timeline.copy().admit_after_fit("prices", columns_of("prices", prices), 0)
        self.in_shares = prices is None
        self.one_price = not isinstance(prices, Mapping)
        subject = (
            "The budget is the share who may have" if prices is None else "The price is that of"
        )
        self.amounts = Amounts(
            "prices", 1.0 if prices is None else prices, stage.treatment, subject
        )
        self.prices = self.prices_for(stage.table)
        if self.prices.min() < 0:
            raise OTRError(f"A price is negative, {self.prices.min():g}. Give prices of 0 or more.")
        self._weights = policy.problem.weights
        self._open = stage.choices.open
        self._merit = policy.problem.sign * policy.merits[0]
        offered = np.where(policy.problem.stages[0].is_open, self.prices, np.nan)
        self.cheapest = self.mean(np.nanmin(offered, axis=0))
        self.dearest = self.mean(np.nanmax(offered, axis=0))
        steps = np.diff(np.sort(self.prices, axis=0), axis=0)
        self.least_step = steps.min(where=steps > 0, initial=np.inf)

    def prices_for(self, table: Table) -> Floats:
        return evened(self.amounts(table))

    def mean(self, values: Floats) -> float:
        return float(np.average(values, weights=self._weights))

    def spending(self, arms: Integers) -> float:
        return self.mean(self.prices[arms, np.arange(len(arms))])

    def read_budgets(self, budgets: Any) -> list[float]:
        given = np.ravel(np.asarray(budgets, dtype=object)).tolist()
        if not 0 < len(given) <= MOST_BUDGETS or not all(map(arguments.is_number, given)):
            raise OTRError(
                f"budgets must be from 1 to {MOST_BUDGETS} numbers, not {show(budgets)}."
            )
        if min(given) < self.cheapest * (1 - 1e-12):
            raise OTRError(
                f"The budget {min(given):g} is below the cheapest possible spending, "
                f"{self.cheapest:g} a person. Give a budget of that or more."
            )
        if self.in_shares and max(given) > 1:
            raise OTRError(
                f"Without prices a budget is the share treated, and {max(given):g} is above 1. "
                "Write 0.3 for 30%."
            )
        return [float(budget) for budget in given]

    def _rule_at(self, merit: Floats, eta: float) -> Integers:
        return hard_rule(merit - eta * self.prices, 1, self._open)

    def _break_points(self, merit: Floats) -> Floats:
        """The shadow prices at which some row turns to a cheaper arm, in order."""
        rows = np.arange(merit.shape[1])
        arms = self._rule_at(merit, 0)
        spread = np.ptp(merit, axis=0).max() or 1
        # The least that breaks an exact tie, and one that is surely enough.
        found = [np.array([1e-15, 2]) * spread / self.least_step]
        for _ in range(len(merit) - 1):
            saving = self.prices[arms, rows] - self.prices
            is_cheaper = saving > 0 if self._open is None else self._open & (saving > 0)
            ties_at = np.full(merit.shape, np.inf)
            np.divide(merit[arms, rows] - merit, saving, out=ties_at, where=is_cheaper)
            turns = is_cheaper.any(axis=0)
            arms = np.where(turns, ties_at.argmin(axis=0), arms)
            found.append(np.maximum(ties_at[arms, rows][turns], found[0][0]))
        return np.append(0, np.unique(np.concatenate(found)))

    def margins(self, budgets: Sequence[float], merit: Floats | None = None) -> list[Margin]:
        """`merit` is K by n, with higher better. By default it is that of the formula."""
        merit = self._merit if merit is None else merit
        points = self._break_points(merit)

        @cache
        def spent_past(point: float) -> float:
            return self.spending(self._rule_at(merit, point * (1 + _NEAR)))

        found = []
        for budget in budgets:
            limit = max(budget, self.cheapest)
            first = bisect_left(points, -limit, hi=len(points) - 1, key=lambda x: -spent_past(x))
            eta = float(points[first]) * (1 + _NEAR)
            beyond = self._rule_at(merit, points[first] * (1 - _NEAR))
            under = spent_past(points[first])
            over = self.spending(beyond)
            share = (limit - under) / (over - under) if over > limit else 0.0
            found.append(Margin(budget, eta, self._rule_at(merit, eta), beyond, share))
        return found

    def margin(self, budget: float, merit: Floats | None = None) -> Margin:
        return self.margins([budget], merit)[0]

    def tie_share(self, margin: Margin) -> float:
        """Return the share of the rows tied at the margin whom the rest of the budget can treat."""
        tied = margin.within != margin.beyond
        if margin.share * tied.sum() < max(2, _WORTH_SHARING * len(tied)):
            return 0.0
        rows = np.flatnonzero(tied)
        weights = np.ones(len(tied)) if self._weights is None else self._weights
        extra = self.prices[margin.beyond[rows], rows] - self.prices[margin.within[rows], rows]
        turns = tie_order(tied)[rows]
        in_turn = np.argsort(turns)
        spent = np.cumsum((extra * weights[rows] / weights.sum())[in_turn])
        unspent = max(margin.budget, self.cheapest) - self.spending(margin.within)
        affordable = min(int(np.searchsorted(spent, unspent + 1e-14, "right")), len(rows) - 1)
        # Halfway between two turns, so that rounding cannot move a row across it.
        return float(turns[in_turn[affordable - 1 : affordable + 1]].mean()) if affordable else 0.0


class Budget(NamedTuple):
    """The most that a learnt rule may spend on the mean person."""

    amount: float
    rationing: Rationing

    @classmethod
    def read(cls, policy: Policy, budget: Any, prices: Any) -> "Budget | None":
        if budget is None and prices is None:
            return None
        rationing = Rationing(policy, prices)
        if not arguments.is_number(budget):
            raise OTRError(f"budget must be one number, not {show(budget)}.")
        (amount,) = rationing.read_budgets(budget)
        return cls(max(amount, rationing.cheapest), rationing)

    def allows(self, arms: Integers) -> bool:
        return self.rationing.spending(arms) <= self.amount * (1 + 1e-12)

    def lotteries(self, arms: Integers) -> Floats:
        """Each arm's share, in the lotteries among some `arms` that could be the best affordable.

        They are each arm that is within the budget, and each mix of two that just spends it.
        """
        prices = [self.rationing.mean(by_row) for by_row in self.rationing.prices]
        alone = np.eye(len(prices))
        cheap = [arm for arm in arms if prices[arm] <= self.amount * (1 + 1e-12)]
        dear = [arm for arm in arms if arm not in cheap]
        mixes = [alone[arm] for arm in cheap]
        for low, high in itertools.product(cheap, dear):
            share = (self.amount - prices[low]) / (prices[high] - prices[low])
            mixes.append((1 - share) * alone[low] + share * alone[high])
        return np.reshape(mixes, (-1, len(prices)))
