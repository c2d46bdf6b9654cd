"""Everything that the methods need to know about one analysis, as arrays and learners."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Flags, Floats, Integers, Rows
from otrinfer.design.choices import Menu
from otrinfer.design.sample import Sample, StageSample
from otrinfer.inference.smoothers import Regressions
from otrinfer.inference.strata import Strata
from otrinfer.inference.variance import Sampling
from otrinfer.learners.gam import GAM
from otrinfer.learners.regression import ArmFits, Regression

# Even with clip=0, a fitted propensity must not divide by zero.
_LEAST_PROPENSITY = 1e-12


@dataclass(frozen=True)
class StageProblem:
    """One stage. Its arrays cover its eligible `rows` only, and `codes` gives each one's arm.

    `open` and `menus` are those of `Choices`. A `propensity` that is an array is known. `cost`
    is what each arm takes off each row's outcome. A constant propensity is its arm's share of the
    rows, which needs no guard, so its `clip` is 0. Only the first stage has `strata`.
    """

    rows: Rows
    codes: Integers
    arm_names: list[str]
    open: Flags | None
    menus: list[Menu]
    clip: float
    cost: Floats | None
    outcome: Regression
    propensity: Regression | Floats
    rule: Regression | None
    variance: Regression | None
    strata: Strata | None = None

    @property
    def arms(self) -> int:
        return len(self.arm_names)

    @cached_property
    def given(self) -> Floats:
        """1{A = a}: K by n."""
        return 1.0 * (self.codes == np.arange(self.arms)[:, None])

    @cached_property
    def choosing(self) -> Flags:
        """The rows with more than one open arm."""
        return np.ones(len(self.codes), bool) if self.open is None else self.open.sum(axis=0) > 1

    @property
    def is_open(self) -> Flags:
        """K by n, even where every arm is open to every row."""
        return (
            np.broadcast_to(True, (self.arms, len(self.codes))) if self.open is None else self.open
        )

    @property
    def fits_by_menu(self) -> bool:
        fitted = self.rule is not None or isinstance(self.propensity, Regression)
        return fitted and len(self.menus) > 1

    @property
    def regressions(self) -> list[Regression]:
        every = self.outcome, self.propensity, self.rule, self.variance
        return [regression for regression in every if isinstance(regression, Regression)]

    @property
    def footprint(self) -> int:
        """The numbers in the largest array of one training set."""
        widths = []
        for regression in self.regressions:
            equations = self.arms - 1 if regression is self.propensity else 1
            widths.append(equations * regression.model.width)
        return max(self.arms * len(self.codes), 2 * max(widths) ** 2)

    def of_given(self, values: Floats) -> Floats:
        """From a value for each arm, that of the arm which each row was given."""
        return np.einsum("k...i,ki->...i", values, self.given)

    def net(self, y: Floats) -> Floats:
        """Less the cost of the arm that each row was given."""
        return y if self.cost is None else y - self.of_given(self.cost)

    def means(self, fits: ArmFits) -> Floats:
        """Each arm's predicted mean, net of its cost: K by B by S by n."""
        mu = fits.predict(self.outcome.under)
        if self.cost is not None:
            mu -= self.cost[:, None, None]
        return mu

    def clipped(self, p: Floats) -> Floats:
        """A fitted propensity is at least 2 clip / K, and leaves that much for each other arm."""
        if not isinstance(self.propensity, Regression):
            return p
        open_arms: Any = self.arms if self.open is None else self.open.sum(axis=0)
        least = np.where(open_arms > 1, np.maximum(2 * self.clip / open_arms, _LEAST_PROPENSITY), 0)
        most = 1 - (open_arms - 1) * least
        p = np.clip(p, least, most)
        if self.open is None:
            return p
        return p * np.expand_dims(self.open, tuple(range(1, p.ndim - 1)))


@dataclass(frozen=True)
class Problem:
    """`sign` is 1 to maximise and -1 to minimise. Outcomes stay on their own scale throughout."""

    y: Floats
    bounds: tuple[float, float] | None
    sign: float
    stages: list[StageProblem]
    weights: Floats | None
    clusters: Integers | None

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def regressions(self) -> list[Regression]:
        return [regression for stage in self.stages for regression in stage.regressions]

    @property
    def fits_in_batches(self) -> bool:
        """Another library's learner takes one training set at a time."""
        return all(regression.model.batched for regression in self.regressions)

    @property
    def one_decision(self) -> bool:
        return len(self.stages) == 1 and isinstance(self.stages[0].rows, slice)

    @property
    def observed(self) -> Floats:
        """The outcome, net of the cost of the care that was given."""
        y = self.y.copy()
        for stage in self.stages:
            y[stage.rows] = stage.net(y[stage.rows])
        return y

    @cached_property
    def sampling(self) -> Sampling:
        weights = np.ones(self.n) if self.weights is None else self.weights
        if self.clusters is None:
            return Sampling(weights, None)
        arms = np.full((len(self.stages), self.n), -1, dtype=np.int8)
        for by_row, stage in zip(arms, self.stages, strict=True):
            by_row[stage.rows] = stage.codes
        return Sampling.in_clusters(weights, self.clusters, arms)

    @cached_property
    def sequences(self) -> Integers:
        """Each row's sequence of treatments, numbered in order of first appearance."""
        codes = np.zeros(self.n, dtype=np.int64)
        for stage in self.stages:
            # 0 is left for the rows that are not eligible.
            arm_in_menu = 1 + stage.codes.astype(np.int64)
            for m, menu in enumerate(stage.menus if stage.fits_by_menu else []):
                arm_in_menu[menu.rows] += m * stage.arms
            codes *= arm_in_menu.max() + 1
            codes[stage.rows] += arm_in_menu
            codes = pd.factorize(codes)[0]
        return codes

    @cached_property
    def unit_sequences(self) -> Integers:
        """The commonest sequence in each unit. A unit is a cluster, or else a row."""
        sequences = self.sequences
        if self.clusters is not None:
            counts = np.zeros((self.clusters.max() + 1, sequences.max() + 1))
            np.add.at(counts, (self.clusters, sequences), 1)
            sequences = counts.argmax(axis=1)
        return sequences.astype(np.min_scalar_type(sequences.max()))

    def rows_from_units(self, values: Integers) -> Integers:
        return values if self.clusters is None else values[self.clusters]


def _stage_problem(
    stage: StageSample, learners: dict[str, Any], clip: float, sign: float, regressions: Regressions
) -> StageProblem:
    known = stage.choices.known
    treatment = stage.treatment

    def regression(role: str) -> Regression:
        return regressions.of(stage, role, learners[role])

    return StageProblem(
        rows=stage.rows,
        codes=treatment.codes,
        arm_names=[treatment.describe(arm) for arm in range(len(treatment.labels))],
        open=stage.choices.open,
        menus=stage.choices.menus,
        clip=clip if stage.fits_chances_on_covariates else 0.0,
        cost=None if stage.cost is None else sign * stage.cost(stage.table),
        outcome=regression("outcome"),
        propensity=regression("propensity") if known is None else known,
        rule=regression("rule") if "rule" in stage.designs else None,
        variance=regression("variance") if "variance" in stage.designs else None,
    )


def build_problem(
    sample: Sample,
    learner: Any,
    learner_treat: Any,
    *,
    maximize: bool,
    clip: float,
    regressions: Regressions,
) -> Problem:
    """The rule and the variance are always fitted by a GAM."""
    sign = 1.0 if maximize else -1.0
    gam = learner if isinstance(learner, GAM) else GAM()
    learners = {"outcome": learner, "propensity": learner_treat, "rule": gam, "variance": gam}
    stages = [_stage_problem(stage, learners, clip, sign, regressions) for stage in sample.stages]
    if sample.strata is not None:
        sampling = sample.row_weights, sample.clusters
        strata = Strata(sample.strata.codes, *sampling).of_rows(stages[0].rows)
        stages[0] = replace(stages[0], strata=strata)
    return Problem(
        y=sample.outcome.values,
        bounds=sample.outcome.bounds,
        sign=sign,
        stages=stages,
        weights=sample.weights,
        clusters=sample.clusters,
    )
