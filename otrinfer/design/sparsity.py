"""Warnings that the rows are too few for the normal approximation or for the model."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, Rows
from otrinfer.design.check import Check
from otrinfer.design.sample import Sample, StageSample

FEWEST_EVENTS = 10
# Rows for each coefficient: always too few, and what a small and a large model need. Between
# those two, a model needs twice as many as it has coefficients.
_TOO_FEW = 5
_SMALL_NEEDS = 10
_LARGE_NEEDS = 25


class _Counted(NamedTuple):
    events: int
    rows: int
    usual: float


def _counted(sample: Sample, groups: Mapping[str, Rows]) -> dict[str, _Counted]:
    """The events are the rows off the usual value, whichever way a two-valued outcome is coded,
    and also where the outcome is a count or a cost that is mostly zero.
    """
    found = {}
    for name, rows in groups.items():
        y = sample.outcome.observed[rows]
        if len(y := y[~np.isnan(y)]):
            usual = _middle(y)
            found[name] = _Counted(int(np.sum(y != usual)), len(y), usual)
    return found


def few_events(sample: Sample, groups: Mapping[str, Rows]) -> str | None:
    """A warning if, in some of the named groups, nearly all rows have one value of the outcome."""
    outcome = sample.outcome
    thin = {
        name: f"{events} of {rows:,} rows with {name} (the rest are {outcome.show(usual)})"
        for name, (events, rows, usual) in _counted(sample, groups).items()
        if events < FEWEST_EVENTS and (2 * events < rows or outcome.bounds)
    }
    if not thin:
        return None
    return (
        f"{outcome.name} has few events: {', and '.join(thin.values())}. With fewer than "
        f"{FEWEST_EVENTS} in a group, the intervals tend to be too short, and can miss badly. Use "
        "an exact method for the risks, or an outcome that varies more."
    )


def _middle(y: Floats) -> float:
    return float(np.partition(y, len(y) // 2)[len(y) // 2])


def few_events_by_arm(sample: Sample) -> Check:
    groups = {}
    for stage in sample.stages:
        rows = np.arange(len(sample.table))[stage.rows]
        for arm in range(len(stage.treatment.labels)):
            groups[stage.treatment.describe(arm)] = rows[stage.treatment.codes == arm]
    counts = [counted.events for counted in _counted(sample, groups).values()]
    measure = "fewest rows of an arm off its usual value"
    warning = few_events(sample, groups) if min(counts, default=0) < FEWEST_EVENTS else None
    return Check("few events", measure, min(counts, default=0), FEWEST_EVENTS, warning or "")


def many_terms(stage: StageSample, coefficients: Mapping[str, int], doubtful: bool) -> Check:
    """`coefficients` counts the unpenalised ones of each model, by its role.

    `doubtful` is false where the fit itself shows that the noise in its rule costs little.
    """
    treatment = stage.treatment
    counts = stage.treatment.counts
    arm = f"rows with {treatment.describe(int(counts.argmin()))}"
    checks = []
    for role, count in coefficients.items():
        pooled = role == "rule" or stage.designs[role].under is not None
        rows = counts.sum() if pooled else counts.min()
        need = min(max(2 * count, _SMALL_NEEDS), _LARGE_NEEDS)
        deciding = role == ("rule" if "rule" in coefficients else "outcome")
        need = need if doubtful and deciding else _TOO_FEW
        check = Check("many terms", "rows for each coefficient", rows / max(count, 1), need)
        if count > 1 and check.figure < need:
            remedy = "Use fewer covariates, or name a few in formula_rule"
            if role == "propensity":
                remedy = "Keep only the terms that affect both treatment and outcome"
            return check._replace(
                warning=f"{stage.specification.models[role].source} has many terms for the data: "
                f"{count} coefficients for {rows} {'rows' if pooled else arm}, and some fits see a "
                "quarter of those. The fitted rule is then noisy, and the Wald interval can miss "
                f"the optimal value by far. {remedy}."
            )
        checks.append(check)
    return min(checks, key=lambda check: check.figure / check.limit)
