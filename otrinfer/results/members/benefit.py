"""Who benefits: as a learnt rule, and in the subgroups that an analyst names."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from otrinfer import arguments
from otrinfer.errors import warn
from otrinfer.questions.benefit_groups import MOST_GROUPS
from otrinfer.questions.imputed import ask
from otrinfer.questions.subgroup_effects import effects_within
from otrinfer.questions.who_benefits import who_benefits
from otrinfer.results import benefit_tables, forest
from otrinfer.results.rule import Rule
from otrinfer.results.setting import Setting
from otrinfer.results.tree import Tree
from otrinfer.results.validation import Validation, validated

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult


def rule(
    self: OTRResult, formula: str | None = None, budget: float | None = None, prices: Any = None
) -> Rule:
    """Who benefits: a rule that finds its own shape, with its honest value. For one decision.

    Parameters
    ----------
    formula : str, optional
        What it may use, such as ``"~ age + factor(site)"``. By default the variables of the fitted
        rule. They may have gaps. The limit is 150 columns, with one for each level but the first.
        With over 5 arms, a search that would take several minutes is refused.
    budget, prices : optional
        As in `under_budget`, for a rule that keeps people like those analysed within one budget.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(repeats=2, seed=1).rule().predict({"x1": 0, "x2": 1.8}).tolist()
    [1]
    """
    found = who_benefits(self._source, formula, budget, prices)
    setting = Setting.of(self._source, self._record, found.appraisal)
    if self.imputations:
        return Rule(found.rule, found.appraisal, None, setting, found.findings)
    contrasts = benefit_tables.against_the_reference(found.rule, found.merits.T, self._index)
    arms = pd.Series(found.arms, self._index)
    return Rule(found.rule, found.appraisal, arms, setting, found.findings, contrasts)


def validate(self: OTRResult, rule: Rule | Tree, level: float = 0.95, count: int = 4) -> Validation:
    """Judge a rule or a tree from other data on these. Arms are matched by their labels.

    Parameters
    ----------
    rule : Rule or Tree
        From `rule`, `tree` or `load_rule`.
    level : float
    count : int
        The groups of predicted benefit, from 2 to 10. A tree has its leaves.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> rule = scenario("D").fit(repeats=2, seed=1).rule()
    >>> scenario("D").fit(repeats=2, seed=2).validate(rule).works
    True
    """
    level = arguments.between("level", level, 0, 1)
    count = arguments.whole("count", count, 2, MOST_GROUPS)
    if isinstance(rule, Tree) and count != 4:
        warn(["count is not used, because the groups of a tree are its leaves. Leave it out."])
    return validated(self._one("A validation"), self._record, rule, level, count)


def subgroup_effects(
    self: OTRResult, by: Any, reference: Any = None, scale: str = "difference", level: float = 0.95
) -> pd.DataFrame:
    """As `effects`, within subgroups, with a test of interaction for each variable.

    The first rows are the overall effects. `p.adjusted` is Holm's, over the variables. A subgroup
    that is too thin has no interval, and its `note` says why. It is for one decision.

    Parameters
    ----------
    by : str or list of str
        Baseline columns or expressions, each taken on its own. ``"u:v"`` crosses two.
    reference, scale, level
        As in `effects`.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> table = scenario("D").fit(seed=1).subgroup_effects(["x1", "x2 > 1"])
    >>> table.loc[table["p.adjusted"] < 0.001, "variable"].unique().tolist()
    ['x2 > 1']
    """
    level = arguments.between("level", level, 0, 1)
    found = ask(self._source, effects_within, by, reference, scale)
    table = forest.table(self._record, found, level)
    table._asked = {"by": by, "reference": reference, "scale": scale}
    return table
