"""Does censoring follow a covariate that its model lacks?"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from otrinfer import quadratic, spelling
from otrinfer.arrays import Flags, Floats, Integers, Rows
from otrinfer.design.check import Check
from otrinfer.design.ranked import ranked_covariates, some_rows
from otrinfer.design.sample import Sample
from otrinfer.outcomes.survival.cox import efficient_scores

_FALSE_ALARMS = 0.001
_FEWEST_LOST = 10


def within(strata: Integers | None, rows: Integers) -> Sequence[Rows]:
    """The places of each stratum among some rows."""
    if strata is None:
        return [slice(None)]
    return [np.flatnonzero(strata[rows] == stratum) for stratum in np.unique(strata[rows])]


def _warning(sample: Sample, name: str, test: str) -> str:
    terms = name if sample.losses is None else f"{sample.losses.terms.text} + {name}"
    remedy = spelling.either(f'formula_censoring="~ {terms}"', f"formula_censoring = ~ {terms}")
    return (
        f"Censoring follows the covariates, and {name} most ({test}), in a way that its model "
        "lacks. If they also bear on the outcome, the values and the effects are biased. Name "
        f"them, as in {remedy}."
    )


def censoring_check(
    sample: Sample, time: Floats, lost: Flags, strata: Integers | None, seed: int
) -> list[Check]:
    """The Cox score test, added up over the arms in which enough rows were lost."""
    from scipy.linalg import block_diag

    stage = sample.stages[0]
    chosen = some_rows(len(stage.table), seed)
    rows = np.arange(len(time))[stage.rows][chosen]
    codes = stage.treatment.codes[chosen]
    arms = np.flatnonzero(np.bincount(codes, lost[rows]) >= _FEWEST_LOST)
    if len(arms) == 0:
        return []
    modelled = [] if sample.losses is None else sample.losses.terms.columns
    x, names = ranked_covariates(stage, chosen).without(modelled)
    if not names:
        return []
    fitted = np.zeros((len(rows), 0)) if sample.losses is None else sample.losses.features[rows]
    scores = []
    variances = []
    for in_arm in (codes == arm for arm in arms):
        own = rows[in_arm]
        found = efficient_scores(
            x[in_arm], fitted[in_arm], time[own], lost[own], within(strata, own)
        )
        scores.append(found[0])
        variances.append(found[1])
    score = np.concatenate([each.sum(axis=0) for each in scores])
    if sample.clusters is None:
        variance = block_diag(*variances)
    else:
        clusters = np.concatenate([sample.clusters[rows[codes == arm]] for arm in arms])
        score, variance = quadratic.by_cluster(block_diag(*scores), clusters)
    statistic, df = quadratic.chi_square(score, variance)
    if df == 0:
        return []
    by_arm = (score**2 / np.maximum(variance.diagonal(), 1e-12)).reshape(len(arms), -1)
    name = names[by_arm.sum(axis=0).argmax()]
    warning = partial(_warning, sample, name)
    return [Check.of_chi_square("censoring", statistic, df, _FALSE_ALARMS, warning)]
