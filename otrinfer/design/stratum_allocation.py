"""Test whether the allocation ratio differs between strata, and choose terms that allow for it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats, Integers
from otrinfer.design.arms import FEWEST_PER_ARM
from otrinfer.design.strata import Stratification
from otrinfer.formulas.syntax import Node, deparse

LEVEL = 0.01


class Allocation(NamedTuple):
    """The arms that the randomised rows received, and the propensities assumed for them.

    `assigned` and `p` have shape (arms, n). `estimated` says that `p` was fitted to these rows.
    """

    assigned: Floats
    p: Floats
    estimated: bool
    weights: Floats
    clusters: Integers | None

    def p_value(self, strata: Integers) -> float:
        """Return the p-value of Pearson's test of observed against expected counts in the strata.

        With clusters, a cell's variance is at least that which the clusters' totals show.
        """
        from scipy.special import chdtrc

        statistic = 0.0
        open_cells = 0
        for assigned, p in zip(self.assigned, self.p, strict=True):
            residuals = self.weights * (assigned - p)
            expected = np.bincount(strata, self.weights**2 * p)
            if self.clusters is not None:
                cells = pd.factorize(self.clusters * (strata.max() + 1) + strata)[0]
                stratum_of_cell = strata[np.unique(cells, return_index=True)[1]]
                shown = np.bincount(stratum_of_cell, np.bincount(cells, residuals) ** 2)
                expected = np.maximum(expected, shown / max(1 - p.mean(), 1e-9))
            is_open = expected > 0
            statistic += np.sum(np.bincount(strata, residuals)[is_open] ** 2 / expected[is_open])
            open_cells += int(is_open.sum())
        df = open_cells - len(np.unique(strata)) - self.estimated * (len(self.p) - 1)
        return float(chdtrc(df, statistic)) if df > 0 else 1.0

    def can_be_fitted_within(self, strata: Integers) -> bool:
        """Return whether every stratum has enough rows of each arm for its own propensity."""
        return all(np.bincount(strata, of_arm).min() >= FEWEST_PER_ARM for of_arm in self.assigned)


class UnequalAllocation(NamedTuple):
    """The result of testing the strata, and the `terms` that formula_treat would need."""

    p_value: float
    variables: list[Node]
    terms: str
    can_be_fitted: bool


def compare_allocation(strata: Stratification, allocation: Allocation) -> UnequalAllocation:
    """Test each stratification variable and their combination, with a Bonferroni adjustment."""
    nodes = list(strata.variables)
    combined = strata.codes[strata.codes >= 0]
    tests = len(nodes) + (len(nodes) > 1)
    p_values = {node: allocation.p_value(codes) * tests for node, codes in strata.variables.items()}
    p_combined = allocation.p_value(combined) * tests
    p_value = min(1.0, p_combined, *p_values.values())
    unequal = [node for node in nodes if p_values[node] < LEVEL]
    can_cross = allocation.can_be_fitted_within(combined)
    if not unequal or (p_combined < LEVEL and can_cross):
        return UnequalAllocation(p_value, nodes, _as_factors(nodes, " * "), can_cross)
    can_be_fitted = all(allocation.can_be_fitted_within(strata.variables[x]) for x in unequal)
    return UnequalAllocation(p_value, unequal, _as_factors(unequal, " + "), can_be_fitted)


def _as_factors(nodes: list[Node], operator: str) -> str:
    return operator.join(f"factor({deparse(node)})" for node in nodes)
