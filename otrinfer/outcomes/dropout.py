"""A number or a binary outcome that is missing at random for some rows."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers, as_rows
from otrinfer.design.arms import FEWEST_PER_ARM
from otrinfer.design.outcome import (
    LossModel,
    Outcome,
    OutcomeColumns,
    Request,
    Smoother,
    Smoothers,
    Words,
)
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.syntax import Name, columns_needed, deparse, unquoted
from otrinfer.formulas.table import Table
from otrinfer.outcomes.binary import Binary
from otrinfer.outcomes.early_withdrawal import check_early_withdrawal
from otrinfer.outcomes.first_arms import (
    OF_THE_COMPLETED,
    counts_by_arm,
    counts_in_words,
    first_arms,
    the_arm,
)
from otrinfer.record import Record

# A subgroup gets models of its own if it has this many observed outcomes, and this many missing
# ones, for each coefficient.
_ROWS_PER_COEFFICIENT = 10


class _Fitted(NamedTuple):
    """Each row's fitted outcome `m` and probability `pi` of being observed, and pi's floor."""

    m: Floats
    pi: Floats
    floor: float


def _with_mean(pi: Floats, mean: float, weights: Floats) -> Floats:
    """Shift probabilities on the logit scale until their weighted mean is `mean`."""
    from scipy.optimize import brentq
    from scipy.special import expit, logit

    logits = logit(np.clip(pi, 1e-6, 1 - 1e-6))
    shift = brentq(lambda x: np.average(expit(logits + x), weights=weights) - mean, -60, 60)
    return expit(logits + shift)


def _loss_model(request: Request) -> LossModel:
    return LossModel.read("formula_missing", request.formula_missing, after_treatment=True)


def _require_some_seen(name: str, arm: str, seen: Flags) -> None:
    if seen.sum() < FEWEST_PER_ARM:
        raise OTRError(
            f"{name} is seen in {seen.sum() or 'none'} of the {len(seen):,} rows with {arm}, and "
            f"the missing outcomes cannot be completed from fewer than {FEWEST_PER_ARM}. Check the "
            "column, or leave that arm out."
        )


@dataclass(frozen=True, kw_only=True)
class WithDropout(Outcome):
    """`of_the_seen` is the outcome of the rows that have one."""

    key = "dropout"
    uses_clip = True
    too_few_complete = "too few observed outcomes"

    of_the_seen: Outcome
    losses: LossModel
    models: _Fitted | None = None

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.formula_missing is not None

    @classmethod
    def columns(cls, request: Request, table: Table) -> OutcomeColumns:
        return replace(Binary.columns(request, table), required=[], losses=_loss_model(request))

    @classmethod
    def read(cls, request: Request, table: Table) -> Outcome:
        seen = np.ones(len(table), dtype=bool)
        for column in columns_needed(request.node):
            seen &= ~table.missing(column)
        if not seen.any():
            name = deparse(request.node)
            raise OTRError(f"The outcome {name} is missing in every row. Check the column.")
        of_the_seen = Binary.read(request, table.take(as_rows(seen)))
        if seen.all():
            warn(["formula_missing is not used, because no outcome is missing."])
            return of_the_seen
        y = np.full(len(table), np.nan)
        y[seen] = of_the_seen.values
        return cls(
            name=of_the_seen.name,
            values=y,
            observed=y,
            extent=of_the_seen.extent,
            of_the_seen=of_the_seen,
            losses=_loss_model(request),
        )

    def _fit_models(self, smoother: Smoother, rows: Integers) -> tuple[Floats, Floats]:
        """Return m and pi for some rows, fitted on those rows alone."""
        seen = ~np.isnan(self.observed[rows])
        is_binary = self.of_the_seen.bounds is not None
        low, high = self.of_the_seen.bounds or (0.0, 1.0)
        scaled = (self.observed[rows[seen]] - low) / (high - low)
        m = low + (high - low) * smoother(scaled, rows[seen], is_binary)
        return m[rows], smoother(1.0 * seen, rows, True)[rows]

    def completed(self, sample: Sample, smoothers: Smoothers, clip: float) -> Outcome:
        """Return Y* = m + 1{observed} (Y - m) / max(pi, clip), fitted in each first-stage arm."""
        smoother = smoothers.of_losses(sample)
        y = self.observed
        seen = ~np.isnan(y)
        check_early_withdrawal(sample, self.name, seen)
        m, pi, floor = models = _Fitted(y.copy(), np.ones(len(y)), max(clip, 1e-12))
        for arm, rows in first_arms(sample).items():
            if not seen[rows].all():
                _require_some_seen(self.name, arm, seen[rows])
                m[rows], pi[rows] = self._fit_models(smoother, rows)
        completed = m + np.where(seen, y - m, 0) / np.maximum(pi, floor)
        clipped = int(np.sum(pi < max(clip, 1e-3)))
        if clipped:
            text = (
                f"For {clipped:,} rows the chance that {self.name} is seen is near zero, so their "
                "outcomes come from the model alone. Check that no term of formula_missing is "
                "itself a sign that the outcome is missing."
            )
            warn([text])
        return replace(self, values=completed, loss_residuals=pi - seen, models=models)

    def completed_within(
        self, sample: Sample, smoothers: Smoothers, arm_rows: Integers, rows: Integers
    ) -> Floats:
        """Refit both models in a large subgroup, and only their intercepts in a small one."""
        assert self.models is not None and sample.losses is not None
        y = self.observed[rows]
        seen = ~np.isnan(y)
        if seen.all() or not seen.any():
            return y if seen.all() else self.values[rows]
        weights = sample.row_weights[rows]
        coefficients = 1 + sample.losses.features.shape[1]
        if min(seen.sum(), (~seen).sum()) >= _ROWS_PER_COEFFICIENT * coefficients:
            m, pi = self._fit_models(smoothers.of_losses(sample), rows)
        else:
            m = self.models.m[rows]
            pi = _with_mean(self.models.pi[rows], np.average(seen, weights=weights), weights)
        inverse_pi = seen / np.maximum(pi, self.models.floor)
        m = m + np.average(np.where(seen, y - m, 0), weights=weights * inverse_pi)
        return m + np.where(seen, y - m, 0) * inverse_pi

    def complete_cases(self, rows: Integers) -> float:
        return int(np.sum(~np.isnan(self.observed[rows])))

    @classmethod
    def words(cls, record: Record) -> Words:
        ending = record["ending"]
        missing = f"{unquoted(record['outcome'])}: {counts_in_words(record, ending['lost'])}"
        assumption = (
            f"Outcomes are taken to be missing at random, given {the_arm(record)}, the covariates "
            f"and the terms {ending['formula'].removeprefix('~ ')}."
        )
        return replace(
            Binary.words(record),
            facts=[("Missing", missing)],
            assumptions=[assumption],
            on_confounding=[OF_THE_COMPLETED],
            follow_up=("rate of missing outcomes", "formula_missing"),
            completion=(
                "Missing outcomes were completed by augmented inverse probability weighting."
            ),
        )

    @property
    def event(self) -> Any:
        return self.of_the_seen.event

    def ending(self, sample: Sample) -> dict[str, Any]:
        lost = counts_by_arm(sample, np.isnan(self.observed))
        return {"formula": self.losses.formula, "lost": lost}

    def show(self, value: float) -> str:
        return self.of_the_seen.show(value)

    def direction_cautions(self, maximize: bool) -> list[str]:
        return self.of_the_seen.direction_cautions(maximize)

    def later_arm_cautions(self, sample: Sample, k: int) -> list[str]:
        column = sample.stages[k].treatment.name
        arm = deparse(Name(column))
        gaps = ', with missing="indicator"' if sample.table.missing(column).any() else ""
        return [
            f"Whether {self.name} is missing depends on {arm}, the arm at stage {k + 1}, beyond "
            f"what formula_missing allows for. The values can then be biased. Add {arm} to "
            f"formula_missing{gaps}."
        ]

    def for_r_reference(self, sample: Sample) -> tuple[Floats, dict[str, Any]]:
        return self.observed, {}
