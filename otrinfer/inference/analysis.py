"""Run a method over all its splits, a batch at a time, and keep the scores if they fit."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from otrinfer import parallel
from otrinfer.arrays import Floats, Integers, Rows
from otrinfer.inference import folds
from otrinfer.inference.diagnostics import Diagnostics
from otrinfer.inference.intervals import Kind
from otrinfer.inference.method import Decision, FitsOf, Method, Plan
from otrinfer.inference.problem import Problem
from otrinfer.inference.recursion import StageFit, fit_stages
from otrinfer.inference.regimes import Followed, Follower, Regime, follow_once
from otrinfer.inference.scores import Nuisance, Scorer, carry
from otrinfer.inference.tally import Tally
from otrinfer.inference.variance import Sampling
from otrinfer.learners.base import Training
from otrinfer.tuning import tuned_for_batches

# The scores of all splits are kept if they are at most this many numbers, which is 160 MB.
MOST_KEPT = 20_000_000
# Numbers in each of a batch's largest arrays. Larger batches fall out of the cache.
_BATCH_NUMBERS = 1_000_000
# Threads start at once but queue for Python's lock. From this many batches, processes are faster.
_BATCHES_FOR_PROCESSES = 100


@dataclass(frozen=True)
class Scores:
    """The scores of a batch of splits, each B by n.

    Attributes
    ----------
    best : those of each kind of estimate of the optimal value that the method has.
    arms : the first stage's G, with the arms on a first axis.
    regimes : those of the fixed regimes that needed fits of their own.
    counted : how much each score counts, where they do not all count alike.
    fits, nuisances, decisions : what the scores came from. They are too large to keep.
    """

    best: dict[Kind, Floats]
    arms: Floats
    regimes: dict[Hashable, Followed]
    counted: Floats | None
    sampling: Sampling
    fits: Sequence[StageFit]
    nuisances: Sequence[Nuisance]
    decisions: Sequence[Decision]

    def follow(self, key: Hashable, regime: Regime) -> Followed:
        return self.regimes[key] if key in self.regimes else follow_once(self.arms, regime)

    def tally(self, values: Floats, rows: Rows = slice(None)) -> Tally:
        counted = None if self.counted is None else self.counted[:, rows]
        return Tally.of(values[:, rows], self.sampling.of_rows(rows), counted)


# Tallies of what is wanted from a batch. Each question has its own types of key.
Tallies = dict[Hashable, Any]
Targets = Callable[[Scores], Tallies]


class BySplit(list[Any]):
    """A tally that keeps an entry for each split."""

    def absorb(self, other: BySplit) -> None:
        self.extend(other)


def absorb(tallies: Tallies, others: Tallies) -> Tallies:
    for key, tally in tallies.items():
        tally.absorb(others[key])
    return tallies


@dataclass
class Totals:
    tallies: Tallies
    stages: list[Diagnostics]
    cautions: dict[str, str]
    kept: list[Scores]

    def absorb(self, other: Totals) -> None:
        absorb(self.tallies, other.tallies)
        for mine, theirs in zip(self.stages, other.stages, strict=True):
            mine.absorb(theirs)
        self.cautions = other.cautions | self.cautions
        self.kept += other.kept


@contextmanager
def learner_cautions(problem: Problem) -> Iterator[dict[str, str]]:
    """Collect the warnings of a user's learner, keeping the first of each class."""
    cautions: dict[str, str] = {}
    if problem.fits_in_batches:
        yield cautions
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield cautions
    for warning in caught:
        kind = warning.category.__name__
        cautions.setdefault(kind, f"The learner warned in some fits ({kind}): {warning.message}")


@dataclass(frozen=True)
class Analysis:
    """A problem, a method and its splits. Running it again repeats the same fits.

    `optimistic_rule` is each stage's hard rule as fitted on all rows, where the method offers the
    conservative interval. `scorer` turns each batch's fitted models into scores.
    """

    problem: Problem
    method: Method
    seed: int
    repeats: int
    folds: Integers | None
    optimistic_rule: Sequence[Integers] | None
    workers: parallel.Workers
    scorer: Callable[[Problem, Sequence[Nuisance]], Scorer] = Scorer

    def run(
        self, targets: Targets, regimes: Mapping[Any, Regime] | None = None, keep: bool = False
    ) -> Totals:
        """Tally the targets. Batches depend on the problem alone, and are added up in order.

        With `keep`, the targets get scores without their fits, whether or not these are then kept.
        """
        plan = self.method.plan(self.problem)
        # With one decision, a regime needs no fits of its own.
        regimes = {} if regimes is None or self.problem.one_decision else regimes
        size = self._batch_size(plan)
        starts = range(0, self.repeats, size)
        batches = (range(self.repeats)[start : start + size] for start in starts)
        work = partial(self._run_batch, plan, targets, regimes, keep, self._has_room(len(regimes)))
        n_jobs = self.workers.n_jobs if len(starts) > 1 else 1
        with (
            parallel.answers(work, batches, n_jobs, threads=self.suits_threads()) as answers,
            parallel.progress_bar(self.repeats, "split", self.workers.progress) as advance,
        ):
            totals = next(answers)
            advance(min(size, self.repeats))
            for answer, start in zip(answers, starts[1:], strict=True):
                totals.absorb(answer)
                advance(min(size, self.repeats - start))
        return totals

    def suits_threads(self, runs: int = 1) -> bool:
        """Whether so many runs of this size would end before processes had repaid their start."""
        batches = math.ceil(self.repeats / self._batch_size(self.method.plan(self.problem)))
        return self.problem.fits_in_batches and runs * batches < _BATCHES_FOR_PROCESSES

    def with_fits_alone(self) -> Analysis:
        """The same fits, without the cost of the method's decisions."""
        return replace(self, method=FitsOf(self.method), optimistic_rule=None)

    def _batch_size(self, plan: Plan) -> int:
        if not self.problem.fits_in_batches:
            return 1
        largest_array = len(plan.sets) * max(stage.footprint for stage in self.problem.stages)
        return max(1, _BATCH_NUMBERS // largest_array)

    def _has_room(self, regimes: int) -> bool:
        """To keep the scores of every split."""
        stages = self.problem.stages
        scores_a_row = 4 + stages[0].arms + regimes * (1 + len(stages))
        return scores_a_row * self.repeats * self.problem.n <= MOST_KEPT

    def cells(self, splits: range) -> Integers:
        """Split b depends on the seed, on b and on the treatments, and on nothing else."""
        if self.folds is not None:
            return self.folds[splits.start : splits.stop]
        seeds = (np.random.SeedSequence(self.seed, spawn_key=(b,)) for b in splits)
        return np.array([self.method.draw(self.problem, np.random.default_rng(s)) for s in seeds])

    def _run_batch(
        self,
        plan: Plan,
        targets: Targets,
        regimes: Mapping[Any, Regime],
        keep: bool,
        has_room: bool,
        splits: range,
    ) -> Totals:
        with tuned_for_batches():
            with learner_cautions(self.problem) as cautions:
                scores, diagnostics = self._score(plan, regimes, splits)
            if keep:
                scores = replace(scores, fits=(), nuisances=(), decisions=())
            kept = [scores] if keep and has_room else []
            return Totals(targets(scores), diagnostics, cautions, kept)

    def scores_of(self, split: int) -> Scores:
        """With their fits."""
        with learner_cautions(self.problem):
            return self._score(self.method.plan(self.problem), {}, range(split, split + 1))[0]

    def _score(
        self, plan: Plan, regimes: Mapping[Any, Regime], splits: range
    ) -> tuple[Scores, list[Diagnostics]]:
        problem = self.problem
        training = Training(self.cells(splits), plan.sets, problem.weights)
        folds.require_every_arm(problem, training)
        fits = fit_stages(problem, training, plan.with_propensity)
        nuisances = [fit.nuisance_for(plan.scoring) for fit in fits]
        decisions = self.method.decide(problem, plan, fits, nuisances)
        scorer = self.scorer(problem, nuisances)
        smoothed = scorer([decision.d for decision in decisions])
        best = {Kind.SMOOTHED: smoothed.psi}
        if sharpened := [x.sharpened for x in decisions if x.sharpened is not None]:
            best[Kind.SHARPENED] = scorer(sharpened).psi
        if self.optimistic_rule:
            best[Kind.OPTIMISTIC] = scorer(self.optimistic_rule).psi
        scores = Scores(
            best=best,
            arms=carry(smoothed.psi, problem.stages[0].rows, smoothed.arm_scores),
            regimes=Follower(plan, fits, scorer)(regimes),
            counted=self.method.row_weights(problem, training, fits),
            sampling=problem.sampling,
            fits=fits,
            nuisances=nuisances,
            decisions=decisions,
        )
        diagnostics = [
            Diagnostics.of(fit, plan, nuisance.p, decision)
            for fit, nuisance, decision in zip(fits, nuisances, decisions, strict=True)
        ]
        return scores, diagnostics
