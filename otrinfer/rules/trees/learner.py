"""Grow the tree with the greatest total score."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from otrinfer import arguments
from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.expressions import Evaluator
from otrinfer.rules.intake import Intake
from otrinfer.rules.policy import Policy
from otrinfer.rules.rationing import Budget
from otrinfer.rules.rule import Decisions, Learnt, RuleLearner
from otrinfer.rules.splitters import factor_columns, read_splitters
from otrinfer.rules.trees.budget import USUAL_SEARCHES, Rationer
from otrinfer.rules.trees.cuts import MOST_CUTS, as_typed, constant, read_variables
from otrinfer.rules.trees.rule import Leaf, TreeRule, parsed
from otrinfer.rules.trees.search import Node, Search, Split
from otrinfer.spelling import either

# Steps of arithmetic: the most that a call may take, and what it spends on further splits.
MOST_WORK = 2e10
_USUAL_WORK = 1.5e9
# The most numbers that a search may hold at once, which is 320 MB.
_MOST_HELD = 40_000_000
_SPLITS_WITH_A_BUDGET = 5


def _expression(leaves: Sequence[Leaf], labels: Sequence[Any], depth: int = 0) -> str:
    if len(leaves) == 1:
        return constant(labels[leaves[0].arm])
    sides = itertools.groupby(leaves, lambda leaf: leaf.conditions[depth])
    yes, no = (_expression(list(side), labels, depth + 1) for _, side in sides)
    return f"ifelse({leaves[0].conditions[depth]}, {yes}, {no})"


# People whom no cut can separate are a large group if they are this share of the rows.
_LARGE_GROUP = 0.1


class TreeLearner(RuleLearner):
    """The best small tree on the arm scores, found exactly, with its honest value.

    Parameters
    ----------
    formula : str, optional
        What to split on, such as ``"~ age + factor(site) + I(dose / weight)"``. By default the
        variables of the fitted rule. They may have gaps, and a factor is split by sets of levels.
    depth : {1, 2, 3}
    min_leaf : int, optional
        The fewest rows in a leaf. By default 5% of them.
    cuts : int
        A numeric column is cut between all its values, or else at this many quantiles.
    budget, prices : optional
        As in `under_budget`, for a tree that keeps people like those analysed within one budget.
        Its gain is then over the best lottery. That search is not exact.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("K3").fit(repeats=5, seed=1).tree("~ x2").leaves["arm"].tolist()
    [2, 0, 1]
    """

    def __init__(
        self,
        policy: Policy,
        formula: str | None = None,
        depth: int = 2,
        min_leaf: int | None = None,
        cuts: int = 32,
        budget: float | None = None,
        prices: Any = None,
    ) -> None:
        policy.require_one_decision("A tree")
        self.problem = policy.problem
        self.budget = Budget.read(policy, budget, prices)
        self.stage = policy.sample.stages[0]
        self.depth = arguments.whole("depth", depth, 1, 3)
        self.min_leaf = math.ceil(self.problem.n / 20)
        if min_leaf is not None:
            copies = self.stage.table.copies
            most = self.problem.n // copies // 2
            self.min_leaf = copies * arguments.whole("min_leaf", min_leaf, 1, most)
        cuts = arguments.whole("cuts", cuts, 1, MOST_CUTS)
        self.splitters = read_splitters(formula, policy.sample, policy.role(0), "tree")
        self.evaluate = Evaluator(self.stage.table)
        self.variables = read_variables(self.splitters, self.evaluate, cuts)
        bins = np.column_stack([variable.bins for variable in self.variables])
        self.search = Search(bins, [variable.left for variable in self.variables])
        self._refuse_a_large_search()

    def _refuse_a_large_search(self) -> None:
        arms = len(self.stage.treatment.labels)
        subject = f"A tree of depth {self.depth} over {len(self.search.cuts):,} cuts"
        # The tree on all rows, and the four of one split.
        least_work = 5 * self._work()
        if least_work > MOST_WORK:
            raise OTRError(
                f"{subject} of {len(self.variables)} variables would take {least_work:.1e} steps, "
                f"and the limit is {MOST_WORK:.0e}. Use a smaller depth, fewer cuts or variables, "
                "or factors with fewer levels."
            )
        if self.search.held(self.depth, arms) > _MOST_HELD:
            raise OTRError(
                f"{subject} and {arms} arms would take too much memory. Use fewer cuts or "
                "variables, or factors with fewer levels."
            )

    def splits(self, most: int) -> int:
        most = min(most, _SPLITS_WITH_A_BUDGET) if self.budget else most
        return int(max(1, min(most, _USUAL_WORK // (4 * self._work()))))

    def _work(self) -> float:
        searches = USUAL_SEARCHES if self.budget else 1
        return searches * self.search.work(self.depth, len(self.stage.treatment.labels))

    def _best(self, gains: Floats, training: Floats, min_leaf: float) -> Node:
        """To give any row a closed arm, in training or not, costs more than all the gains."""
        all_gains = np.abs(gains).sum()
        if self.problem.stages[0].open is not None:
            gains = np.where(self.problem.stages[0].open, gains, -2 * all_gains)
        return self.search.best(gains, training, self.depth, min_leaf, margin=1e-10 * all_gains)

    def _grow(self, scores: Floats, training: Floats) -> Node:
        problem = self.problem
        weights = problem.sampling.weights
        gains = problem.sign * (scores - scores.mean(axis=0)) * training * weights
        min_leaf = max(self.min_leaf * training.mean() - 1e-6, 0.5)
        grow = partial(self._best, training=training, min_leaf=min_leaf)
        if self.budget is None:
            return grow(gains)
        rationer = Rationer(self.search, self.budget, grow, gains, weights)
        cuts = [len(variable.left) for variable in self.variables]
        return rationer.best(cuts, 1.0 * problem.stages[0].is_open, training, min_leaf)

    def decide(self, scores: Floats, training: Floats, rows: Integers) -> Decisions:
        return Decisions(self.search.arms(self._grow(scores, training), rows))

    def _unspent_budget_warnings(self, scores: Floats, arms: Integers) -> list[str]:
        """Warn if the budget binds, yet no tree can spend even half of it."""
        if self.budget is None:
            return []
        rationing = self.budget.rationing
        spent = rationing.spending(arms)
        if spent - rationing.cheapest >= (self.budget.amount - rationing.cheapest) / 2:
            return []
        gains = self.problem.sign * np.nan_to_num(scores) * self.problem.sampling.weights
        unlimited = self._best(gains - gains.mean(axis=0), np.ones(len(arms)), self.min_leaf)
        wanted = self.search.arms(unlimited, np.arange(len(arms)))
        # A group that a tree could split would have been cut to fit the budget.
        groups = np.unique(self.search.bins[wanted != arms], axis=0, return_counts=True)[1]
        if self.budget.allows(wanted) or groups.max() < _LARGE_GROUP * len(arms):
            return []
        return [
            f"The tree spends only {spent:.3g} of the budget of {self.budget.amount:g}, because it "
            "must give one arm to a whole group that the budget cannot cover. "
            f"{either('rule()', 'learn_rule()')} can share a budget within such a group."
        ]

    def learn(self, scores: Floats, training: Floats) -> Learnt:
        root = self._grow(np.nan_to_num(scores), training)
        rows = np.arange(self.problem.n)
        arms = self.search.arms(root, rows)
        if not self.problem.stages[0].is_open[arms, rows].all():
            raise OTRError(
                "No such tree gives every row an arm that is open to it. Add to the tree's formula "
                "the columns that close the arms, or use a greater depth."
            )
        warn(self._unspent_budget_warnings(scores, arms))
        everybody = np.ones(self.problem.n, dtype=bool)
        leaves = list(self._leaves(root, Leaf((), (), 0, 0, ()), everybody, {}, scores))
        expression = _expression(leaves, self.stage.treatment.labels)
        factors = factor_columns(self.splitters)
        nodes = [parsed(text) for text in (expression, *(leaf.condition for leaf in leaves))]
        intake = Intake.of(self.stage, nodes, factors, self.evaluate.states)
        return Learnt(TreeRule(expression, self.stage.treatment.labels, intake, leaves), arms)

    def _leaves(
        self, node: Node, path: Leaf, rows: Flags, possible: dict[int, Flags], scores: Floats
    ) -> Iterator[Leaf]:
        """Below a node. `possible` has the bins of each variable that the `path` to it has left."""
        if not isinstance(node, Split):
            means = np.average(scores[:, rows], 1, self.problem.sampling.weights[rows])
            n = round(rows.sum() / self.stage.table.copies)
            yield path._replace(n=n, arm=node, means=tuple(means.tolist()))
            return
        variable = self.variables[node.variable]
        left = variable.left[node.cut]
        so_far = possible.get(node.variable, np.ones_like(left))
        for bins, child in ((left, node.left), (~left, node.right)):
            longer = path._replace(
                conditions=(*path.conditions, variable.condition(bins, so_far)),
                words=(*path.words, variable.condition(bins, so_far, as_typed)),
            )
            still_possible = possible | {node.variable: so_far & bins}
            yield from self._leaves(
                child, longer, rows & bins[variable.bins], still_possible, scores
            )
