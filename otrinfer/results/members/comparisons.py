"""Other values beside the optimal one: of arms, rules, subgroups, budgets and bounds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from otrinfer import arguments
from otrinfer.design.omission import read_benchmark
from otrinfer.questions import budgets as budgeting
from otrinfer.questions import comparison
from otrinfer.questions.confounding import under_confounding
from otrinfer.questions.effects import effects as arm_against_arm
from otrinfer.questions.imputed import ask
from otrinfer.questions.subgroups import within_subgroups
from otrinfer.results import tables
from otrinfer.results.bounds import bounds_table
from otrinfer.results.learnt import with_expressions
from otrinfer.results.values import comparison_table, subgroup_table

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult


def effects(
    self: OTRResult, reference: Any = None, scale: str = "difference", level: float = 0.95
) -> pd.DataFrame:
    """Each other arm for all against the reference for all, adjusted for the covariates.

    Parameters
    ----------
    reference : optional
        By default that of the fit. With several stages, a list with an arm for each.
    scale : {"difference", "ratio", "odds ratio"}
        Of the arms' means, so an odds ratio is marginal, and lies nearer to 1 than that of an
        adjusted logistic regression. A ratio's limits come from the log scale, and its
        `std.error` is that of its logarithm.
    level : float

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("K2").fit(seed=1).effects(reference=3).index.tolist()
    [0, 1, 2]
    """
    level = arguments.between("level", level, 0, 1)
    found = ask(self._source, arm_against_arm, reference, scale)
    return tables.effects(self._source.fits[0], self._record, found, level)


def compare(self: OTRResult, rules: Any = None, level: float = 0.95) -> pd.DataFrame:
    """The values of each arm for all, of observed care and of your own rules.

    With two arms the first are "treat all" and "treat none". `gain` is how much better the
    optimal rule does, so it is positive when minimising too. The printed figures are in the
    columns named `reported`. The optimal rule's `estimate`, `conf.low` and `conf.high`, and
    each `gain`, are the paper's, and are repeated under the names `paper` and `wald`.

    Parameters
    ----------
    rules : optional
        A rule, a list of rules, or a dict of named ones. A rule is an expression such as
        ``"age > 37.5"``, a column, a label, an array, a tree or a function of the data. It
        gives the treatment's labels, or of two arms True for the treated. With several
        stages, a rule is a list with one of these for each stage. It must not have been chosen
        from these data's outcomes.
    level : float

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).compare({"mine": "abs(x2) > 1"}).index[-1]
    'mine'
    """
    level = arguments.between("level", level, 0, 1)
    regimes = ask(self._source, comparison.compare, with_expressions(rules))
    return comparison_table(self._record, self._source.best, regimes, level)


def by(self: OTRResult, column: str | Sequence[str], level: float = 0.95) -> pd.DataFrame:
    """The value of the same rule within baseline subgroups, in the columns of `compare`.

    Parameters
    ----------
    column : str or list of str
        A column, or an expression such as ``"age > 40"``. A list, or ``"sex + site"``, gives
        each combination; a sum is ``"I(u + v)"``. The rule is optimal within each subgroup
        only if the formulas let it use those columns.
    level : float

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).by("x1")["n"].tolist()
    [493, 507]
    """
    level = arguments.between("level", level, 0, 1)
    return subgroup_table(self._record, ask(self._source, within_subgroups, column), level)


def under_budget(
    self: OTRResult, budgets: Any, prices: Any = None, level: float = 0.95
) -> pd.DataFrame:
    """The value of the best rule whose mean price is within each budget.

    `spent` is what that rule spends, `shadow.price` is what one more unit of budget would
    gain, and `random` is the value of giving out the budget by lottery.

    Parameters
    ----------
    budgets : float or list of float
    prices : dict, optional
        From labels to numbers or columns, with 0 for the arms left out. Without it there must
        be two arms, and a budget is the share treated.
    level : float

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> fit = scenario("B").fit(repeats=5, seed=1)
    >>> fit.under_budget([0.2, 0.5])["spent"].round(2).tolist()
    [0.2, 0.5]
    """
    fit = self._one("The value under a budget")
    rationing = budgeting.checked_rationing(fit, prices)
    found = budgeting.under_budget(fit, rationing, budgets, level)
    return tables.budgets(self._record, found, prices, level)


def confounding(
    self: OTRResult,
    cf_y: float = 0.03,
    cf_d: float = 0.03,
    rho: float = 1.0,
    level: float = 0.95,
    benchmark: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """How far a confounder that was not measured could move the report, and each difference.

    `bound.low` and `bound.high` are the estimate less and plus `max.bias`, and `conf.low` and
    `conf.high` are their limits. For a difference, `robustness` is the common `cf_y` and `cf_d`
    that would move it to zero, and `robustness.conf` that which would move its limit there. The
    optimal rule and the gain are bounded on one side only.

    Parameters
    ----------
    cf_y, cf_d : float
        The share that it explains of what is left unexplained in the outcome, and in the
        inverse-propensity weights.
    rho : float
        The correlation of its two effects. At 1 the bias is greatest.
    level : float
        Of each one-sided limit.
    benchmark : str or list of str, optional
        Covariates, by name or as ``"~ age + sex"``. The models are fitted again without them,
        and the `benchmark.` columns say how strong a confounder they are together.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> table = scenario("B").fit(seed=1).confounding(cf_y=0.05, cf_d=0.05, benchmark="x1")
    >>> table.index.tolist()[2:]
    ['optimal rule', 'gain from tailoring', '1 against 0']
    """
    fit = self._one("A bound on confounding")
    columns = read_benchmark(benchmark, fit.sample)
    found = under_confounding(fit, cf_y, cf_d, rho, level, columns)
    return bounds_table(self._record, found, cf_y, cf_d, rho, level, columns)
