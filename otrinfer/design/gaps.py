"""Find the rows that lack a value, and refuse or drop them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import spelling
from otrinfer.arrays import Flags
from otrinfer.design.specification import Specification, StageSpecification
from otrinfer.design.stage import advice_on_early_withdrawal
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.expressions import Evaluator, as_factor
from otrinfer.formulas.syntax import Name, deparse
from otrinfer.formulas.table import Table

POLICIES = ("raise", "drop", "indicator")
# Dropping is warned of above this share of the rows, or below this p-value for unequal arms.
_MANY = 0.05
_UNEQUAL = 0.01


def eligibility(
    specification: StageSpecification, table: Table, states: dict[str, Any] | None = None
) -> Any:
    """Whether each row faces the stage's decision: true, false or missing."""
    if specification.eligible is None:
        return pd.arrays.BooleanArray(np.ones(len(table), bool), np.zeros(len(table), bool))
    return Evaluator(table, states).truths(specification.eligible)


def _gaps(table: Table, specification: Specification, fill: bool) -> tuple[dict[str, Flags], str]:
    """The gaps that would lose a row, by column. A stage's count only for its eligible rows."""
    always = [*specification.outcome.required, *specification.reserved.values()]
    if specification.losses and not fill:
        always += specification.losses.needed
    gaps = {column: table.missing(column) for column in always}
    hint = ""
    for stage in specification.stages:
        eligible = eligibility(stage, table)
        if stage.eligible is not None:
            gaps[f"eligible={deparse(stage.eligible)!r}"] = eligible.isna()
        eligible = eligible.to_numpy(dtype=bool, na_value=False)
        for column in stage.essential if fill else stage.needed:
            gaps[column] = gaps.get(column, False) | (table.missing(column) & eligible)
        untreated = int((table.missing(stage.treatment) & eligible).sum())
        if untreated and stage.where:
            hint = (
                f" {untreated} rows are eligible{stage.where} but have no treatment "
                f"{stage.treatment}; if they faced no decision there, say so with "
                f"{spelling.call('Stage', 'eligible=...')}, and do not drop them. "
                + advice_on_early_withdrawal(stage.treatment)
            )
    return gaps, hint


def complete_rows(table: Table, specification: Specification, missing: str) -> tuple[Flags, str]:
    """One mask for all formulas, and the count of gaps by column."""
    gaps, hint = _gaps(table, specification, missing == "indicator")
    lost = np.logical_or.reduce(list(gaps.values()))
    counts = ", ".join(f"{name}: {gap.sum()}" for name, gap in gaps.items() if gap.any())
    if lost.all():
        raise OTRError(f"Every row has a missing value ({counts}). Leave out the empty columns.")
    if not lost.any():
        return ~lost, counts
    advice = _how_to_keep(specification, [name for name, gap in gaps.items() if gap.any()])
    if missing != "drop":
        raise OTRError(
            f"{lost.sum()} of {len(lost)} rows have missing values ({counts}).{hint} {advice} To "
            'analyse only the complete rows, pass missing="drop".'
        )
    warn(_drop_cautions(table, specification.stages[0].treatment, lost, counts, advice))
    return ~lost, counts


def _how_to_keep(specification: Specification, incomplete: list[str]) -> str:
    """Return the remedies that apply to these columns with missing values."""
    of_the_outcome = set(specification.outcome.required)
    of_the_design = {column for stage in specification.stages for column in stage.essential}
    of_the_design.update(specification.reserved.values())
    of_the_design.update(name for name in incomplete if name.startswith("eligible="))
    advice = []
    if of_the_outcome.intersection(incomplete):
        advice.append(specification.outcome.advice_on_gaps)
    if set(incomplete) - of_the_outcome - of_the_design:
        advice.append('Pass missing="indicator" to keep the rows that lack a covariate.')
    if design := [name for name in incomplete if name in of_the_design]:
        advice.append(f"Where the trial recorded {', '.join(design)}, fill it in.")
    return " ".join(advice)


def _drop_cautions(
    table: Table, treatment: str, lost: Flags, counts: str, advice: str
) -> Sequence[str]:
    from scipy.special import chdtrc

    arms = as_factor(table[treatment], Name(treatment))
    known = arms.codes >= 0
    sizes = np.bincount(arms.codes[known])
    dropped = np.bincount(arms.codes[known], lost[known])
    share = dropped.sum() / sizes.sum()
    unequal = False
    if dropped.sum() >= 5:
        statistic = np.sum((dropped - share * sizes) ** 2 / sizes) / (share * (1 - share))
        unequal = chdtrc(len(sizes) - 1, statistic) < _UNEQUAL
    if not (unequal or lost.mean() > _MANY):
        return []
    each = zip(arms.categories[:20], dropped / sizes, strict=False)
    by_arm = ", ".join(f"{part:.0%} of {treatment} = {spelling.show(arm)}" for arm, part in each)
    return [
        f"{lost.sum():,} of {len(lost):,} rows were dropped for missing values "
        f"({counts}){', unequally' if unequal else ''}: {by_arm}. The result can be biased if "
        f"missingness depends on the outcome. {advice}"
    ]
