"""A rule from elsewhere, as another trial finds it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from otrinfer import arguments
from otrinfer.errors import OTRError, collected_warnings, warn
from otrinfer.outcomes.kinds import words_of
from otrinfer.questions.fingerprints import shares_rows
from otrinfer.questions.fit import Fit
from otrinfer.questions.validation import Gain, Judgement, judge
from otrinfer.record import Record
from otrinfer.results import figures
from otrinfer.results import validation_words as words
from otrinfer.results.plots import drawing
from otrinfer.results.plots.calibration import calibration
from otrinfer.results.plots.layers import Chart
from otrinfer.results.printing import Block, Facts, Grid, as_html, as_text
from otrinfer.results.rule import Rule
from otrinfer.results.setting import Setting
from otrinfer.results.tree import Tree
from otrinfer.rules.trees.cuts import as_typed
from otrinfer.spelling import either, show, typed

LOTTERY = "(lottery)"
_FIGURES = ["estimate", "std.error", "conf.low", "conf.high"]


class Validation:
    """A rule or a tree from other data, judged on a fit's. It prints a verdict.

    Attributes
    ----------
    estimate, std_error : float
        The mean outcome here if everybody followed the rule.
    works : bool
        Whether the interval of its gain over every arm is above 0, on rows that did not make it.
        A rule with a budget must instead beat giving out the same arms at random.
    gain : pandas.DataFrame
        Over each `arm` for all, and under a budget over that ``(lottery)``. It is positive when
        the rule is better, and its `p.value` is one-sided. A `note` says why there is no interval.
    groups : pandas.DataFrame
        Each arm's `predicted` and observed effect against the reference, in each leaf or each
        group of predicted benefit.
    calibration_slope, calibration_std_error : float
        Of the observed on the predicted benefit, where 1 is ideal. They are NaN for a tree.
    warnings : list of str
        What it warned of.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> tree = scenario("K3").fit(repeats=2, seed=1).tree("~ x2")
    >>> scenario("K3").fit(repeats=2, seed=2).validate(tree).gain["arm"].tolist()
    [0, 1, 2]
    """

    def __init__(
        self,
        found: Judgement,
        rule: Rule | Tree,
        here: Setting,
        labels: Sequence[Any],
        level: float,
        is_own: bool,
        assumptions: list[str],
        warnings: list[str],
    ) -> None:
        self._found = found
        self._noun = rule._noun
        self._spending = rule._appraisal.spending
        self._here = here
        self._labels = labels
        self._level = level
        self._is_own = is_own
        self._assumptions = assumptions
        self.warnings = warnings
        self.estimate = found.value.value
        self.std_error = found.value.std_error
        self.works = not is_own and words.works(found, level)
        self.calibration_slope = found.slope.value
        self.calibration_std_error = found.slope.std_error
        self.gain = self._gain_table()
        self.groups = self._group_table()

    def _at(self, level: float | None) -> float:
        return self._level if level is None else arguments.between("level", level, 0, 1)

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The interval of the rule's value, by default at the level of the validation.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> rule = scenario("D").fit(repeats=2, seed=1).rule()
        >>> lower, upper = scenario("D").fit(repeats=2, seed=2).validate(rule).conf_int()
        >>> upper - lower < 0.3
        True
        """
        return self._found.value.wald(self._at(level))

    def calibration_conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The interval of the calibration slope.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> rule = scenario("D").fit(repeats=2, seed=1).rule()
        >>> scenario("D").fit(repeats=2, seed=2).validate(rule).calibration_conf_int()[0] > 0
        True
        """
        return self._found.slope.wald(self._at(level))

    def plot(self, ax: Any = None) -> Any:
        """Draw the `groups`' observed benefit against the predicted, and return the axes.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> rule = scenario("D").fit(repeats=2, seed=1).rule()
        >>> scenario("D").fit(repeats=2, seed=2).validate(rule).plot().get_xlabel()
        'Predicted'
        """
        return drawing.draw(self._chart(), ax)

    def _chart(self) -> Chart:
        names = list(map(typed, self._labels))
        return calibration(self._found, names, self._here.quantity, self._level)

    def _gain_table(self) -> pd.DataFrame:
        rows = [
            [
                LOTTERY if arm is None else self._labels[arm],
                *(gain.value, gain.std_error, *gain.wald(self._level)),
                gain.p_value(0, "greater"),
                note,
            ]
            for arm, gain, note in self._found.gains
        ]
        return pd.DataFrame(rows, columns=["arm", *_FIGURES, "p.value", "note"])

    def _group_table(self) -> pd.DataFrame:
        rows = [
            [
                *(self._labels[cell.arm], name, cell.n, predicted),
                *(cell.effect.value, cell.effect.std_error, *cell.effect.wald(self._level)),
                cell.note,
            ]
            for name, predicted, cell in self._found.strata
        ]
        return pd.DataFrame(rows, columns=["arm", "group", "n", "predicted", *_FIGURES, "note"])

    def _values(self) -> Grid:
        def number(value: float) -> str:
            return figures.number(value, self.std_error)

        def line(gain: Gain) -> list[str]:
            rival = (
                "the lottery" if gain.arm is None else f"{as_typed(self._labels[gain.arm])} for all"
            )
            limits = gain.note or figures.span(gain.gain.wald(self._level), self.std_error)
            return [f"gain over {rival}", number(gain.gain.value), limits]

        value = ["value here", number(self.estimate), figures.span(self.conf_int(), self.std_error)]
        head = ["", "Estimate", figures.interval(self._level)]
        return Grid(head, [value, *map(line, self._found.gains)])

    def _effects(self) -> Grid:
        errors = [x.cell.effect.std_error for x in self._found.strata if not x.cell.note]
        se = min(errors, default=self.std_error)
        lines = [
            [
                f"{as_typed(self._labels[cell.arm])}, {'group ' * isinstance(name, int)}{name}",
                f"{cell.n:,}",
                figures.number(predicted, se),
                figures.number(cell.effect.value, se),
                cell.note or figures.span(cell.effect.wald(self._level), se),
            ]
            for name, predicted, cell in self._found.strata
        ]
        against = f"Against {as_typed(self._labels[self._found.reference])}"
        return Grid(
            [against, "Rows", "Predicted", "Observed", figures.interval(self._level)], lines
        )

    def _answers(self) -> Facts:
        labels = list(map(as_typed, self._labels))
        who = f"It gives {figures.allocation(labels, self._found.shares)}."
        if self._spending:
            spent = self._found.spent
            here = "is not enforced here" if spent is None else f"here it spends {spent:.3g}"
            who += f" Its budget was {self._spending.budget:g}, and {here}."
        if self._is_own:
            unknown = f"These data cannot tell, because they made the {self._noun}."
            return Facts([("Does it work?", unknown), ("Who gets what?", who)])
        answers = [("Does it work?", words.verdict(self._found, labels, self._noun, self._level))]
        if self._noun == "rule":
            answers.append(("Calibration", words.calibration(self._found.slope, self._level)))
        return Facts([*answers, ("Who gets what?", who)])

    def _blocks(self) -> list[Block]:
        here = self._here
        title = (
            f"A {self._noun} judged on {here.rows:,} rows, for the {here.quantity} ({here.better})"
        )
        cautions = [f"Warning: {text}" for text in self.warnings]
        remarks = [*here.notes, *self._assumptions, *cautions]
        return [title, self._values(), self._answers(), self._effects(), *remarks]

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def _assumptions(fit: Fit, record: Record) -> list[str]:
    remarks = list(words_of(record).assumptions)
    if fit.sample.stages[0].fits_chances_on_covariates:
        remarks.append("The figures are causal only if the covariates hold all confounders.")
    return remarks


def validated(fit: Fit, record: Record, rule: Any, level: float, count: int) -> Validation:
    if not isinstance(rule, Rule | Tree):
        makers = either("rule(), tree()", "learn_rule(), rule_tree()")
        raise OTRError(
            f"rule must come from {makers} or load_rule(), not be {show(rule)}. For a rule "
            f"of your own, use {either('compare', 'compare_rules')}()."
        )
    here = Setting.of(fit, record)
    with collected_warnings() as warnings:
        found = judge(fit, rule._rule, count, rationed=rule._appraisal.spending is not None)
        warn(words.other_treatment(rule._rule.labels, rule._setting, fit.sample))
        warn(words.other_target(rule._setting, here, rule._noun))
    is_own = shares_rows(fit.sample, rule._rule.columns, rule._appraisal.fingerprint)
    warnings = [*dict.fromkeys(warnings), *[words.own_rows(rule._noun)] * is_own]
    warn(warnings)
    labels = fit.sample.stages[0].treatment.labels
    return Validation(found, rule, here, labels, level, is_own, _assumptions(fit, record), warnings)
