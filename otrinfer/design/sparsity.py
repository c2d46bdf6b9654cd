"""Warnings that the rows are too few for the normal approximation or for the model."""

from collections.abc import Iterator, Mapping

import numpy as np

from otrinfer.arrays import Floats, Rows
from otrinfer.design.sample import Sample, StageSample

FEWEST_EVENTS = 10
# Rows for each coefficient: always too few, and what a small and a large model need. Between
# those two, a model needs twice as many as it has coefficients.
_TOO_FEW = 5
_SMALL_NEEDS = 10
_LARGE_NEEDS = 25


def few_events(sample: Sample, groups: Mapping[str, Rows]) -> str | None:
    """A warning if, in some of the named groups, nearly all rows have one value of the outcome.

    The rest are the events, whichever way a two-valued outcome is coded, and also where the
    outcome is a count or a cost that is mostly zero.
    """
    outcome = sample.outcome
    thin = {}
    for name, rows in groups.items():
        y = outcome.observed[rows]
        if len(y := y[~np.isnan(y)]) == 0:
            continue
        usual = _middle(y)
        events = int(np.sum(y != usual))
        if events < FEWEST_EVENTS and (2 * events < len(y) or outcome.bounds):
            thin[name] = (
                f"{events} of {len(y):,} rows with {name} (the rest are {outcome.show(usual)})"
            )
    if not thin:
        return None
    return (
        f"{outcome.name} has few events: {', and '.join(thin.values())}. With fewer than "
        f"{FEWEST_EVENTS} in a group, the intervals tend to be too short, and can miss badly. Use "
        "an exact method for the risks, or an outcome that varies more."
    )


def _middle(y: Floats) -> float:
    return float(np.partition(y, len(y) // 2)[len(y) // 2])


def few_events_by_arm(sample: Sample) -> str | None:
    groups = {}
    for stage in sample.stages:
        rows = np.arange(len(sample.table))[stage.rows]
        for arm in range(len(stage.treatment.labels)):
            groups[stage.treatment.describe(arm)] = rows[stage.treatment.codes == arm]
    return few_events(sample, groups)


def many_terms(
    stage: StageSample, coefficients: Mapping[str, int], doubtful: bool
) -> Iterator[str]:
    """`coefficients` counts the unpenalised ones of each model, by its role.

    `doubtful` is false where the fit itself shows that the noise in its rule costs little.
    """
    treatment = stage.treatment
    counts = stage.treatment.counts
    arm = f"rows with {treatment.describe(int(counts.argmin()))}"
    for role, count in coefficients.items():
        pooled = role == "rule" or stage.designs[role].under is not None
        rows = counts.sum() if pooled else counts.min()
        need = min(max(2 * count, _SMALL_NEEDS), _LARGE_NEEDS)
        deciding = role == ("rule" if "rule" in coefficients else "outcome")
        if count > 1 and rows < count * (need if doubtful and deciding else _TOO_FEW):
            yield (
                f"{stage.specification.models[role].source} has many terms for the data: {count} "
                f"coefficients for {rows} {'rows' if pooled else arm}, and some fits see a quarter "
                "of those. The fitted rule is then noisy, and the Wald interval can miss the "
                "optimal value by far. Use fewer covariates, or name a few in formula_rule."
            )
            return
