"""The steps of an analysis, in order: from the design, to the learners, to inference and checks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from otrinfer import arguments, parallel
from otrinfer.design import imputations
from otrinfer.design.direction import default_direction_warnings
from otrinfer.design.outcome import Request
from otrinfer.design.sample import Sample, build_sample
from otrinfer.design.stage import Stage
from otrinfer.design.stratified_trial import (
    formula_for_unequal_allocation,
    with_matched_sets_as_clusters,
)
from otrinfer.design.unused import unused_arguments
from otrinfer.errors import OTRError, collected_warnings, warn
from otrinfer.formulas.syntax import columns_in
from otrinfer.formulas.table import Table
from otrinfer.inference.analysis import Analysis, learner_cautions
from otrinfer.inference.folds import read_folds
from otrinfer.inference.method import Method
from otrinfer.inference.online import Online
from otrinfer.inference.problem import Problem, build_problem
from otrinfer.inference.smoothers import Regressions
from otrinfer.inference.smoothing import Smoothing
from otrinfer.learners.gam import GAM
from otrinfer.outcomes.kinds import kind_for
from otrinfer.questions.checks.cautions import cautions, run_checks
from otrinfer.questions.fit import Fit
from otrinfer.questions.imputed import Imputed, once_each, pooled_checks
from otrinfer.results.recording import build_record
from otrinfer.results.result import OTRResult
from otrinfer.rules.policy import Policy

MOST_REPEATS = 10_000_000
CLIP = 0.05


@dataclass(frozen=True)
class Instructions:
    """The arguments of `dtr_value`, as far as they can be checked without the rows.

    `noted` are the warnings that this gave.
    """

    request: Request
    stages: Sequence[Stage]
    maximize: bool
    clip: float
    method: Method
    learners: Sequence[Any]
    repeats: Any
    folds: Any
    seed: int
    missing: str
    weights: str | None
    cluster: str | None
    strata: Any
    workers: parallel.Workers
    noted: Sequence[str]
    direction_is_default: bool

    def _sample(self, table: Table) -> Sample:
        sample = self._read(table, self.stages)
        if formula := formula_for_unequal_allocation(sample):
            first, *later = self.stages
            sample = self._read(table, [replace(first, formula_treat=formula), *later])
        can_use_clusters = self.folds is None and not isinstance(self.method, Online)
        return with_matched_sets_as_clusters(sample, can_use_clusters)

    def _read(self, table: Table, stages: Sequence[Stage]) -> Sample:
        return build_sample(
            kind_for(self.request),
            self.request,
            stages,
            table,
            weights=self.weights,
            cluster=self.cluster,
            strata=self.strata,
            missing=self.missing,
            variance=isinstance(self.method, Smoothing) and self.method.tie == "variance",
        )

    def _problem(self, sample: Sample, regressions: Regressions) -> Problem:
        learner, learner_treat = self.learners
        return build_problem(
            sample,
            learner,
            learner_treat,
            maximize=self.maximize,
            clip=self.clip,
            regressions=regressions,
        )

    def _splits(self, sample: Sample) -> tuple[Any, int]:
        """The user's folds, if any, and the number of splits."""
        method = self.method
        folds = self.folds
        repeats = self.repeats
        count = None if repeats is None else arguments.whole("repeats", repeats, 1, MOST_REPEATS)
        if folds is None:
            return None, count or method.default_repeats(len(sample.table))
        if not method.takes_folds:
            raise OTRError(f"{method.title.capitalize()} draws its own samples. Leave out folds.")
        if getattr(folds, "name", None) in columns_in(sample.timeline.outcome):
            sample.timeline.copy().admit("folds", [folds.name], 0)
        labels = read_folds(folds, sample.given_index, sample.kept, sample.clusters)
        if count not in (None, len(labels)):
            raise OTRError(
                f"repeats is {count}, but folds has {len(labels)} splits. Leave out repeats."
            )
        return labels, len(labels)

    def _unused(self, sample: Sample) -> Any:
        named = dict(zip(("learner", "learner_treat"), self.learners, strict=True))
        clips_propensity = self.clip != CLIP and not sample.outcome.uses_clip
        changed = {"learner_treat": named["learner_treat"] != GAM(), "clip": clips_propensity}
        own = {name: not isinstance(given, GAM) for name, given in named.items()}
        return unused_arguments([stage.specification for stage in sample.stages], changed, own)

    def _fit(self, table: Table, first: Sample | None = None) -> tuple[Fit, list[str]]:
        """With what was noted on the way. An imputation must be of the `first` one's trial."""
        with parallel.single_threaded(), collected_warnings() as noted:
            warn(self.noted)
            sample = self._sample(table)
            if first is not None:
                imputations.require_the_same_trial(sample, first)
            regressions = Regressions(self.seed)
            outcome = sample.outcome.completed(sample, regressions, self.clip)
            sample = replace(sample, outcome=outcome)
            folds, count = self._splits(sample)
            warn(self._unused(sample))
            problem = self._problem(sample, regressions)
            with learner_cautions(problem) as of_the_learner:
                policy = Policy(sample, problem)
        optimistic = policy.decisions if isinstance(self.method, Smoothing) else None
        analysis = Analysis(problem, self.method, self.seed, count, folds, optimistic, self.workers)
        fit = Fit.run(policy, analysis)
        noted += [*self.method.cautions(count), *(fit.totals.cautions | of_the_learner).values()]
        direction = outcome.direction_cautions(self.maximize)
        if self.direction_is_default and not direction:
            direction = default_direction_warnings(self.request, outcome.event, self.maximize)
        return fit, noted + direction

    def _result(self, table: Table, first: Sample | None = None) -> tuple[OTRResult, list[str]]:
        fit, noted = self._fit(table, first)
        with parallel.single_threaded():
            checks = run_checks(fit)
        found = list(dict.fromkeys([*noted, *cautions(checks)]))
        record = build_record(fit, self.learners, self.clip, found)
        return OTRResult(fit, record, checks, partial(self._at_horizon, [table])), noted

    def _at_horizon(self, tables: Sequence[Table], horizon: float) -> OTRResult:
        return replace(self, request=self.request._replace(horizon=horizon)).analyse(tables)

    def analyse(self, tables: Sequence[Table]) -> OTRResult:
        """Several tables are imputations."""
        return self._pool(tables) if len(tables) > 1 else self._result(tables[0])[0]

    def _stacked(self, samples: Sequence[Sample]) -> Policy:
        """Each imputation keeps the outcomes that it completed."""
        with parallel.single_threaded(), collected_warnings():
            first = samples[0]
            stages = [stage.specification.stage for stage in first.stages]
            sample = self._read(imputations.stacked(samples), stages)
            people = np.arange(len(first.table)) if first.clusters is None else first.clusters
            values = np.concatenate([each.outcome.values for each in samples])
            outcome = replace(sample.outcome, values=values)
            sample = replace(sample, outcome=outcome, clusters=np.tile(people, len(samples)))
            problem = self._problem(sample, Regressions(self.seed))
            with learner_cautions(problem):
                return Policy(sample, problem)

    def _of_an_imputation(
        self, first: Sample | None, numbered: tuple[int, Table]
    ) -> tuple[OTRResult, list[str]]:
        place, table = numbered
        try:
            return self._result(table, first)
        except OTRError as error:
            raise OTRError(f"In imputation {place}: {error}") from None

    def _pool(self, tables: Sequence[Table]) -> OTRResult:
        """Every imputation has the same seed, and so the same splits."""
        head, *rest = enumerate(tables, 1)
        answers = [self._of_an_imputation(None, head)]
        first = answers[0][0]._fit
        like_the_first = partial(self._of_an_imputation, first.sample)
        threads = first.analysis.suits_threads(len(rest))
        answers += self.workers.each(like_the_first, rest, "imputation", threads=threads)
        results = [result for result, _ in answers]
        fits = [result._fit for result in results]
        noted = [text for _, texts in answers for text in texts]
        source = Imputed(fits, partial(self._stacked, [fit.sample for fit in fits]))
        checks = pooled_checks([result._checks for result in results])
        found = [*once_each(noted), *cautions(checks)]
        record = build_record(source, self.learners, self.clip, found)
        return OTRResult(source, record, checks, partial(self._at_horizon, tables), results)
