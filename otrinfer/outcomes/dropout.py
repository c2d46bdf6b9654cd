"""A number or a binary outcome that is missing at random for some rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otrinfer.arrays import Flags, Floats, as_rows
from otrinfer.design.arms import FEWEST_PER_ARM
from otrinfer.design.outcome import LossModel, Outcome, OutcomeColumns, Request, Smoothers, Words
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.syntax import Name, columns_needed, deparse, unquoted
from otrinfer.formulas.table import Table
from otrinfer.outcomes.binary import Binary
from otrinfer.outcomes.first_arms import (
    OF_THE_COMPLETED,
    counts_by_arm,
    counts_in_words,
    first_arms,
    the_arm,
)
from otrinfer.record import Record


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

    of_the_seen: Outcome
    losses: LossModel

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

    def completed(self, sample: Sample, smoothers: Smoothers, clip: float) -> Outcome:
        """Y* = m + 1{seen} (Y - m) / max(pi, clip), within each first arm."""
        smoother = smoothers.of_losses(sample)
        y = self.observed
        seen = ~np.isnan(y)
        is_binary = self.of_the_seen.bounds is not None
        low, high = self.of_the_seen.bounds or (0.0, 1.0)
        completed = y.copy()
        loss_residuals = np.zeros(len(y))
        clipped = 0
        for arm, rows in first_arms(sample).items():
            if seen[rows].all():
                continue
            _require_some_seen(self.name, arm, seen[rows])
            known = rows[seen[rows]]
            m = low + (high - low) * smoother((y[known] - low) / (high - low), known, is_binary)
            pi = smoother(1.0 * seen[rows], rows, True)
            completed[rows] = m[rows]
            completed[known] += (y[known] - m[known]) / np.maximum(pi[known], max(clip, 1e-12))
            loss_residuals[rows] = pi[rows] - seen[rows]
            clipped += int(np.sum(pi[rows] < max(clip, 1e-3)))
        if clipped:
            text = (
                f"For {clipped:,} rows the chance that {self.name} is seen is near zero, so their "
                "outcomes come from the model alone. Check that no term of formula_missing is "
                "itself a sign that the outcome is missing."
            )
            warn([text])
        return replace(self, values=completed, loss_residuals=loss_residuals)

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
