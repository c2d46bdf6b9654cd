"""Find the rows that lack a value, and refuse or drop them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import spelling
from otrinfer.arrays import Flags
from otrinfer.design.specification import Specification, StageSpecification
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
                f"{spelling.call('Stage', 'eligible=...')}, and do not drop them."
            )
    return gaps, hint


def complete_rows(table: Table, specification: Specification, missing: str) -> tuple[Flags, str]:
    """One mask for all formulas, and the count of gaps by column."""
    gaps, hint = _gaps(table, specification, missing == "indicator")
    lost = np.logical_or.reduce(list(gaps.values()))
    counts = ", ".join(f"{name}: {gap.sum()}" for name, gap in gaps.items() if gap.any())
    if lost.all():
        raise OTRError(f"Every row has a missing value ({counts}). Leave out the empty columns.")
    if lost.any() and missing != "drop":
        raise OTRError(
            f"{lost.sum()} of {len(lost)} rows have missing values ({counts}).{hint} Fill the "
            'values in, or choose: missing="indicator" keeps rows that lack a covariate, '
            "formula_missing keeps rows that lack the outcome, given terms that explain why, and "
            'missing="drop" analyses the complete rows.'
        )
    if lost.any():
        warn(_drop_cautions(table, specification.stages[0].treatment, lost, counts))
    return ~lost, counts


def _drop_cautions(table: Table, treatment: str, lost: Flags, counts: str) -> Sequence[str]:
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
        f"({counts}){', unequally' * int(unequal)}: {by_arm}. The result is biased unless they are "
        "like the rest. To keep them, use "
        'formula_missing for outcomes and missing="indicator" for covariates.'
    ]
