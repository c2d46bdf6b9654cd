"""What `otr_value` and `dtr_value` return. Each member is one line here."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from otrinfer.design.check import Check
from otrinfer.errors import OTRError
from otrinfer.questions.balance import balance
from otrinfer.questions.fit import Fit
from otrinfer.questions.imputed import Source
from otrinfer.record import Record
from otrinfer.results.members import (
    benefit,
    comparisons,
    manuscript,
    people,
    pictures,
    times,
    value,
    workings,
)
from otrinfer.results.members.binding import asked, learnt
from otrinfer.results.notes import rule_call
from otrinfer.results.tree import Tree
from otrinfer.rules.policy import Policy
from otrinfer.rules.trees.learner import TreeLearner
from otrinfer.spelling import either


class OTRResult:
    """The estimated mean outcome under the optimal rule, and what follows from the fit.

    Attributes
    ----------
    estimate, std_error : float
        The paper's, on the outcome's own scale. Weak effects pull this estimate towards the mean
        of the arms.
    sharpened_estimate, sharpened_std_error : float or None
        The estimate to report, which has less of that pull. Only `Smoothing` gives it.
    arms : list
        The labels of the first stage's arms, the reference first.
    n : int
        The number of rows analysed.
    seed, repeats : int
        Pass them again to get the same numbers.
    warnings : list of str
        What the fit warned of.
    imputations : list of OTRResult
        Where `data` was a list of frames, each one's own fit.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> fit = scenario("D").fit(seed=1)
    >>> fit.arms, fit.n, round(fit.sharpened_estimate, 2)
    ([0, 1], 1000, 1.78)
    """

    def __init__(
        self,
        source: Source,
        record: Record,
        checks: Sequence[Check],
        again: Callable[[float], "OTRResult"],
        imputations: Sequence["OTRResult"] = (),
    ) -> None:
        self._source = source
        self._record = record
        self._checks = checks
        self._again = again
        self._index = source.sample.table.frame.index
        self.imputations = list(imputations)
        self.arms: list[Any] = list(source.sample.stages[0].treatment.labels)
        self.sharpened_estimate = record["sharpened_estimate"]
        self.sharpened_std_error = record["sharpened_std_error"]
        self.estimate = record["estimate"]
        self.std_error = record["std_error"]
        self.n = record["n"]
        self.seed = record["seed"]
        self.repeats = record["repeats"]
        self.warnings = list(record["warnings"])

    def _one(self, subject: str) -> Fit:
        """The fit, for a question that cannot be pooled over imputations."""
        if isinstance(self._source, Fit):
            return self._source
        each = either(
            "fit.imputations has each one's own fit", "fit each frame to look at it alone"
        )
        raise OTRError(
            f"{subject} cannot be pooled over imputations. For a rule to use, see {rule_call()} or "
            f"{either('tree()', 'rule_tree()')}. Otherwise, {each}."
        )

    @property
    def _fit(self) -> Fit:
        return self._one("That")

    @property
    def _policy(self) -> Policy:
        return self._fit.policy

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    conf_int = value.conf_int
    test = value.test
    summary = value.summary
    report = value.report
    table = manuscript.table
    write = manuscript.write
    gain = value.gain
    effects = comparisons.effects
    checks = workings.checks
    tidy = value.tidy
    to_dict = value.to_dict
    scores = property(workings.scores)
    arm_scores = property(workings.arm_scores)
    diagnostics = property(workings.diagnostics)
    models = cached_property(workings.models)
    features = workings.features
    predict = people.predict
    rule = benefit.rule
    validate = benefit.validate
    subgroup_effects = benefit.subgroup_effects
    tree = learnt(TreeLearner, Tree)
    under_budget = comparisons.under_budget
    confounding = comparisons.confounding
    balance = asked(balance)
    contrast = people.contrast
    compare = comparisons.compare
    by = comparisons.by
    over_time = times.over_time
    competing_risk = times.competing_risk
    plot = pictures.plot
