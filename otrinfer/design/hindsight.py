"""The one check that nothing enters a decision which was unknown when it was made."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from otrinfer.errors import OTRError, warn
from otrinfer.formulas.syntax import Node, columns_in, deparse


@dataclass(frozen=True)
class Timeline:
    """What comes after each decision: its treatment, the later ones, and the outcome.

    An outcome such as `I(y - y0)` may share columns with the covariates, but at least one of its
    columns came last. `read` notes the stage and the place at which each was first read, so that
    they cannot all get in by different doors. The same holds for each of the outcome's
    `parts`. `unvouched` are the columns of `formula_missing` that no model takes as a covariate.
    `echoes` repeat a part under another name.
    """

    outcome: Node
    parts: Sequence[Node]
    treatments: Sequence[str]
    unvouched: Sequence[str] = ()
    echoes: Sequence[str] = ()
    read: dict[str, tuple[int, str]] = field(default_factory=dict)

    def copy(self) -> Timeline:
        return replace(self, read=dict(self.read))

    @property
    def _ends(self) -> list[list[str]]:
        return list(map(columns_in, self.parts))

    def admit(self, source: str, columns: Iterable[str], stage: int, own: bool = False) -> None:
        """Refuse or note the columns read before a stage. `own` allows that stage's treatment."""
        columns = list(columns)
        for parts in self._ends:
            self._admit_parts(source, parts, [part for part in parts if part in columns], stage)
        for name in columns:
            if name in self.treatments[stage + own :]:
                raise OTRError(
                    f"{source} uses the treatment {name}, which is not known by then. Remove it."
                )
            if name in self.echoes:
                raise OTRError(
                    f"{source} uses {name}, which repeats a part of the outcome and is not known "
                    "when the treatment is chosen. Use only what was measured before then."
                )
            if name in self.unvouched and stage < len(self.treatments):
                raise OTRError(
                    f"{source} uses {name}, which is a term of formula_missing and may have been "
                    "measured after treatment. If it was known before, enter it in formula_outcome."
                )

    def _admit_parts(self, source: str, parts: list[str], shared: list[str], stage: int) -> None:
        if shared and set(parts) <= {*shared, *self.read}:
            elsewhere = [f"{self.read[p][1]} reads {p}" for p in parts if p not in shared]
            how = f" It reads {', '.join(shared)}, and {', and '.join(elsewhere)}." * bool(
                elsewhere
            )
            if source.startswith("eligible") and len(self._ends) > 1:
                how += (
                    " Mark those who reached the decision by a column, or by !is.na() of its arm."
                )
            raise OTRError(
                f"{source} uses the outcome, {deparse(self.outcome)}, which is not known when the "
                f"treatment is chosen.{how} Use only what was measured before then."
            )
        for part in shared:
            if part not in self.read or stage < self.read[part][0]:
                self.read[part] = stage, source

    def admit_after_fit(self, source: str, columns: Sequence[str], stage: int) -> None:
        """As `admit`, with a warning for a part of the outcome that the fit did not vouch for."""
        known = {part for part, (first, _) in self.read.items() if first <= stage}
        self.admit(source, columns, stage)
        warn(
            f"{source} reads {part}, which is part of the outcome {deparse(self.outcome)}. The "
            "figures are wrong unless it was measured before the treatment was chosen."
            for part in columns_in(self.outcome)
            if part in columns and part not in known
        )

    def hidings(self, stage: int) -> list[tuple[list[str], list[str]]]:
        """Ways to show the data to a function, the safest first.

        Each has the columns to hide, and the parts of the outcome that are then on show.
        """
        ends = [[part for part in parts if part not in self.read] for parts in self._ends]
        every = [
            *self.treatments[stage:],
            *self.unvouched,
            *self.echoes,
            *(part for end in ends for part in end),
        ]
        shown = [[p for p in end if p != last] for end in ends if len(end) > 1 for last in end]
        return [([c for c in dict.fromkeys(every) if c not in some], some) for some in ([], *shown)]
