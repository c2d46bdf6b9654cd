"""Grow the best tree on the arm scores, and value it on rows that had no say in it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from otrinfer import arguments, parallel
from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.design.cuts import MOST_CUTS, Variable, as_typed, constant, read_variables
from otrinfer.design.splitters import read_splitters
from otrinfer.errors import OTRError
from otrinfer.formulas.syntax import Name
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.intervals import Estimate
from otrinfer.inference.method import CrossFitting
from otrinfer.inference.problem import Problem
from otrinfer.inference.scores import arm_scores, chosen
from otrinfer.rules import provenance
from otrinfer.rules.fit import Fit
from otrinfer.rules.search import Node, Search, Split
from otrinfer.rules.tree_rule import TreeRule

# Steps of arithmetic: the most that a call may take, and what it spends on further splits.
MOST_WORK, _USUAL_WORK = 2e10, 1.5e9
MOST_SPLITS = 25
# The most numbers that a search may hold at once, which is 320 MB.
_MOST_HELD = 40_000_000


class Leaf(NamedTuple):
    """`conditions` are for evaluating, and `words` for reading. `means` has each arm's score."""

    conditions: tuple[str, ...]
    words: tuple[str, ...]
    n: int
    arm: int
    means: tuple[float, ...]


@dataclass(frozen=True)
class Grown:
    """A tree and what it is worth, with nothing about any row.

    `gain` is over the best arm, which each training set chooses as it does its tree.
    """

    rule: TreeRule
    leaves: Sequence[Leaf]
    origin: str
    apparent: float
    value: Estimate
    gain: Estimate
    agreement: float
    splits: int


def _leaves(fit: Fit, variables: Sequence[Variable], root: Node) -> list[Leaf]:
    scores, weights = fit.arm_scores, fit.policy.problem.sampling.weights

    def walk(node: Node, above: Leaf, rows: Flags, possible: dict[int, Flags]) -> Iterator[Leaf]:
        if not isinstance(node, Split):
            means = np.average(scores[rows], 0, weights[rows])
            yield above._replace(n=int(rows.sum()), arm=node, means=tuple(means.tolist()))
            return
        variable = variables[node.variable]
        left = variable.left[node.cut]
        so_far = possible.get(node.variable, np.ones_like(left))
        for bins, child in ((left, node.left), (~left, node.right)):
            below = above._replace(
                conditions=(*above.conditions, variable.condition(bins, so_far)),
                words=(*above.words, variable.condition(bins, so_far, as_typed)),
            )
            still = possible | {node.variable: so_far & bins}
            yield from walk(child, below, rows & bins[variable.bins], still)

    return list(walk(root, Leaf((), (), 0, 0, ()), np.ones(len(scores), dtype=bool), {}))


def _expression(leaves: Sequence[Leaf], labels: Sequence[Any], depth: int = 0) -> str:
    if len(leaves) == 1:
        return constant(labels[leaves[0].arm])
    sides = itertools.groupby(leaves, lambda leaf: leaf.conditions[depth])
    yes, no = (_expression(list(side), labels, depth + 1) for _, side in sides)
    return f"ifelse({leaves[0].conditions[depth]}, {yes}, {no})"


@dataclass(frozen=True)
class _Grower:
    problem: Problem
    search: Search
    depth: int
    least: int

    def __call__(self, scores: Floats, used: Floats, depth: int) -> Node:
        """`used` is 1 for a training row and 0 for another, whose closed arms still count."""
        problem, open_ = self.problem, self.problem.stages[0].open
        gains = problem.sign * (scores - scores.mean(axis=0)) * used * problem.sampling.weights
        size = np.abs(gains).sum()
        if open_ is not None:
            gains = np.where(open_, gains, -2 * size)
        least = max(self.least * used.mean() - 1e-6, 0.5)
        return self.search.best(gains, used, depth, least, 1e-10 * size)

    def allowed(self, arms: Integers) -> bool:
        open_ = self.problem.stages[0].open
        return open_ is None or bool(open_[arms, np.arange(len(arms))].all())


def _honest(grow: _Grower, printed: Integers, scores: Scores) -> Tallies:
    problem, (fit,) = grow.problem, scores.fits
    own, cells = arm_scores(fit.stage, problem.y, fit.nuisance()), fit.training.cells
    trees, singles = np.empty_like(cells), np.empty_like(cells)
    for split, quarter in np.ndindex(len(cells), 4):
        used, rows = 1.0 * (cells[split] != quarter), np.flatnonzero(cells[split] == quarter)
        trees[split, rows] = grow.search.arms(grow(own[:, split, quarter], used, grow.depth), rows)
        totals = problem.sign * own[:, split, quarter] @ (used * problem.sampling.weights)
        shut = False if fit.stage.open is None else ~fit.stage.open.all(axis=1)
        singles[split, rows] = np.where(shut, -np.inf, totals).argmax()
    value = chosen(scores.arms, trees)
    gain = problem.sign * (value - chosen(scores.arms, singles))
    each = {"value": value, "gain": gain, "agreement": 1.0 * (trees == printed)}
    return {key: scores.tally(values) for key, values in each.items()}


def _splits(fit: Fit, search: Search, depth: int) -> int:
    arms = fit.policy.problem.stages[0].arms
    work = search.work(depth, arms)
    if 5 * work > MOST_WORK:
        raise OTRError(
            f"A tree of depth {depth} over {len(search.cuts):,} cuts of {len(search.lefts)} "
            f"variables would take {5 * work:.1e} steps, and the limit is {MOST_WORK:.0e}. Use a "
            "smaller depth, fewer cuts or variables, or factors with fewer levels."
        )
    if search.held(depth, arms) > _MOST_HELD:
        raise OTRError(
            f"A tree of depth {depth} over {len(search.cuts):,} cuts and {arms} arms would take "
            "too much memory. Use fewer cuts or variables, or factors with fewer levels."
        )
    return int(max(1, min(fit.analysis.repeats, MOST_SPLITS, _USUAL_WORK // (4 * work))))


def grow_tree(
    fit: Fit, formula: Any, depth: Any, min_leaf: Any, cuts: Any
) -> tuple[Grown, Integers]:
    """The tree, and the arm that it gives to each row of the fit."""
    fit.require_one_decision("A tree")
    problem, depth = fit.policy.problem, arguments.whole("depth", depth, 1, 3)
    least = (
        -(-problem.n // 20)
        if min_leaf is None
        else arguments.whole("min_leaf", min_leaf, 1, problem.n // 2)
    )
    stage, cuts = fit.sample.stages[0], arguments.whole("cuts", cuts, 1, MOST_CUTS)
    splitters = read_splitters(formula, fit.sample, fit.policy.role(0))
    variables = read_variables(splitters, stage.table, cuts)
    bins = np.column_stack([variable.bins for variable in variables])
    search = Search(bins, [variable.left for variable in variables])
    splits, grow = _splits(fit, search, depth), _Grower(problem, search, depth, least)
    means, open_ = np.nan_to_num(fit.arm_scores.T), problem.stages[0].open
    with parallel.single_threaded():
        root = grow(means, np.ones(problem.n), depth)
    printed = search.arms(root, np.arange(problem.n))
    if np.isnan(fit.arm_scores).all(axis=1).any():
        raise OTRError(
            f"{fit.analysis.method.title.capitalize()} leaves some rows unscored. Use smoothing."
        )
    if not grow.allowed(printed):
        raise OTRError(
            "No such tree gives every row an arm that is open to it. Add to the tree's formula the "
            "columns that close the arms, or use a greater depth."
        )
    analysis = replace(fit.analysis, method=CrossFitting(), repeats=splits, optimistic_rule=None)
    tallies = analysis.run(partial(_honest, grow, printed), {}).tallies
    value, gain, agreement = (tallies[key].pooled() for key in ("value", "gain", "agreement"))
    if open_ is not None and not open_.all(axis=1).any():
        gain = Estimate(np.nan, np.nan)
    apparent = float(np.average(chosen(means, printed), weights=problem.weights))
    leaves = _leaves(fit, variables, root)
    expression = _expression(leaves, stage.treatment.labels)
    factors = [x.node.name for x in splitters if x.as_factor and isinstance(x.node, Name)]
    grown = Grown(
        rule=TreeRule.of(expression, stage, factors),
        leaves=leaves,
        origin=provenance.note_tree(fit, expression, printed),
        apparent=Estimate(apparent, 0).within(fit.sample.extent).value,
        value=value.within(fit.sample.extent),
        gain=gain,
        agreement=agreement.value,
        splits=splits,
    )
    return grown, printed
