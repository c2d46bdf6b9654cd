"""A learnt rule as a user gets it: who benefits, and what acting on that is worth."""

from typing import Any

import pandas as pd

from otrinfer import arguments
from otrinfer.errors import OTRError, warn
from otrinfer.questions.benefit_groups import MOST_GROUPS, Group
from otrinfer.questions.held_out import Appraisal
from otrinfer.questions.who_benefits import Findings
from otrinfer.results import benefit_tables, rule_words
from otrinfer.results.learnt import ValuedRule
from otrinfer.results.plots import benefit, drawing
from otrinfer.results.plots.layers import Chart
from otrinfer.results.printing import Facts, as_text
from otrinfer.results.saving import writing
from otrinfer.results.setting import Setting
from otrinfer.rules.benefit.rule import BenefitRule

KINDS = ("groups", "importance", "benefit")


class Rule(ValuedRule):
    """Who benefits, learnt from the arm scores whatever the shape of the outcome formula.

    It holds no column of the data, and new rows need just the columns that its `terms` use.

    Attributes
    ----------
    estimate, std_error : float
        The honest value, from rules learnt without the rows that score them. It is the value of the
        procedure, and errs low.
    gain, gain_std_error : float
        The least honest gain over any one arm for all, or under a budget over any lottery.
    gain_p_value : float
        One-sided: does the rule beat every one of those?
    variation_p_value : float
        Does the benefit vary at all? It can do so without ever changing the best arm.
    importance : pandas.Series
        The chance that each covariate changes the benefit, largest first. ``(risk score)`` is the
        outcome that the covariates predict, and ``(many small effects)`` a little of each.
    terms : pandas.DataFrame
        Each term's coefficient, for each arm against the reference. A number is first cut back to
        about its 1% and 99% quantiles, and a term is 0 in a gap unless it marks the gap. With
        closed arms there is a block for each choice, against its first arm.
    lottery, spent : float or None
        Under a budget, the value of the best lottery within it, and what the rule spends.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> rule = scenario("D").fit(repeats=2, seed=1).rule()
    >>> rule.importance.index[0], rule.gain_p_value < 0.001
    ('x2', True)
    """

    _rule: BenefitRule

    def __init__(
        self,
        rule: BenefitRule,
        appraisal: Appraisal,
        arms: pd.Series | None,
        setting: Setting,
        findings: Findings,
        contrasts: Any = None,
    ) -> None:
        super().__init__(rule, appraisal, arms, setting)
        self._findings = findings
        self._contrasts = contrasts
        self.gain_p_value = appraisal.gain_p_value
        self.variation_p_value = findings.variation_p_value
        self.importance = benefit_tables.importance(rule)
        self.terms = benefit_tables.terms(rule)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_contrasts": None}

    conf_int = ValuedRule.conf_int
    gain_conf_int = ValuedRule.gain_conf_int
    predict = ValuedRule.predict
    save = ValuedRule.save

    def contrast(self, newdata: Any = None) -> pd.Series | pd.DataFrame:
        """Each other arm's predicted mean less the reference's, net of any cost.

        It is shaped as the fit's own `contrast`. It is shrunken, and has no interval: see `groups`.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> rule = scenario("D").fit(repeats=2, seed=1).rule()
        >>> (rule.contrast({"x1": [0, 0], "x2": [0.1, 1.8]}) > 0).tolist()
        [False, True]
        """
        if newdata is not None:
            return benefit_tables.contrasts(self._rule, newdata)
        if self._contrasts is None:
            raise OTRError(
                "A rule that was saved, pickled or learnt from imputations keeps no rows. Pass "
                "them as newdata."
            )
        return self._contrasts.copy()

    def explain(self, person: Any) -> pd.Series | pd.DataFrame:
        """One person's `contrast`, as the average and what each covariate adds to it.

        A term of two covariates is split between them by Shapley's rule.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> rule = scenario("D").fit(repeats=2, seed=1).rule()
        >>> rule.explain({"x1": 0, "x2": 1.8}).idxmax()
        'x2'
        """
        return benefit_tables.explanation(self._rule, person)

    def groups(self, count: int = 4, level: float = 0.95) -> pd.DataFrame:
        """The effect in from 2 to 10 equal groups of predicted benefit, on held-out rows.

        Each arm has its own groups, against the reference, from the least predicted difference.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> rule = scenario("D").fit(repeats=2, seed=1).rule()
        >>> rule.groups(2)["n"].tolist()
        [500, 500]
        """
        level = arguments.between("level", level, 0, 1)
        return benefit_tables.groups(self._rule, self._groups(count), level)

    def plot(
        self, kind: str = "groups", ax: Any = None, *, x: str | None = None, count: int = 4
    ) -> Any:
        """Draw with matplotlib, and return the axes.

        Parameters
        ----------
        kind : {"groups", "importance", "benefit"}
        x : str, optional
            The covariate along which the benefit is drawn. By default the most important.
        count : int
            The number of groups.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> rule = scenario("D").fit(repeats=2, seed=1).rule()
        >>> rule.plot("benefit").get_xlabel()
        'x2'
        """
        return drawing.draw(self._chart(kind, x, count), ax)

    def _groups(self, count: Any) -> list[Group]:
        count = arguments.whole("count", count, 2, MOST_GROUPS)
        if count not in self._appraisal.groups:
            raise OTRError(
                f"Too few rows had the choice of the reference and another arm for {count} "
                "groups. Ask for fewer, if there is room for two."
            )
        return self._appraisal.groups[count]

    def _chart(self, kind: str, x: Any, count: Any, level: float = 0.95) -> Chart:
        kind = arguments.one_of("kind", kind, KINDS)
        if kind != "groups" and count != 4:
            warn(['count is used only by the "groups" plot. Leave it out.'])
        if kind == "benefit":
            return benefit.benefit(self._rule, self._setting.quantity, x)
        if x is not None:
            raise OTRError('x is used only by the "benefit" plot. Leave it out.')
        if kind == "importance":
            return benefit.importance(self._rule)
        return benefit.groups(self._rule, self._setting.quantity, self._groups(count), level)

    def _document(self) -> dict[str, Any]:
        return writing.of_a_rule(
            self._rule, self._appraisal, self._setting, repr(self), self._findings
        )

    def _to_compare(self) -> Any:
        return self._rule

    def _answers(self, level: float = 0.95) -> Facts:
        answers = [
            ("Does it vary?", rule_words.variation(self.variation_p_value)),
            ("With what?", rule_words.leaders(self.importance, self.variation_p_value)),
            ("Does it pay?", rule_words.with_p_value(self._verdict(level), self.gain_p_value)),
            (
                "Who gets what?",
                rule_words.who(self._rule, self._findings, self._appraisal, self._has_gain(level)),
            ),
        ]
        return Facts([(question, answer) for question, answer in answers if answer])

    def _how_valued(self) -> str:
        return (
            f"The honest figures come from {self._appraisal.rules} rules, each learnt without the "
            "rows that score it. They are of this way of learning, and set no limit on what the "
            "best rule could gain. The method rests on simulation."
        )

    def __repr__(self) -> str:
        blocks = self._title(), self._figures(), self._answers(), self._how_valued()
        return as_text([*blocks, *self._setting.notes])
