"""Could everybody have had each arm, or do a few people stand for many?"""

from collections.abc import Iterator

import numpy as np

from otrinfer.design.check import Check
from otrinfer.questions.fit import Fit

_LEAST_OVERLAP = 1 / 3
# Clipping a smaller share of the rows than this hardly moves an estimate.
_MOST_CLIPPED = 0.02
_KEEP_TO = "keep to people who could get any of the treatments"


def _remedy(fit: Fit, k: int) -> str:
    if fit.sample.stages[k].choices.known is None:
        return (
            "Remove from formula_treat only terms that do not affect the outcome, give the "
            f"propensity if it is known, or {_KEEP_TO}."
        )
    return f"Check the propensity, or {_KEEP_TO}."


def clipping(fit: Fit, k: int) -> Iterator[Check]:
    if not fit.sample.stages[k].fits_chances_on_covariates:
        return
    stage = fit.problem.stages[k]
    diagnostics = fit.diagnostics(k)
    limit = max(1.0, _MOST_CLIPPED * len(stage.codes))
    check = Check(
        "clipping", "propensities clipped in a split", diagnostics.n_clipped, limit, stage=k
    )
    if check.figure < check.limit:
        yield check
        return
    if stage.arms == 2:
        means = diagnostics.propensity[1, stage.choosing]
        limits = f"[{stage.clip:g}, {1 - stage.clip:g}]"
    else:
        means = diagnostics.propensity[stage.is_open & stage.choosing]
        limits = f"at least {2 * stage.clip:g} over the number of open arms"
    yield check._replace(
        warning=f"{diagnostics.n_clipped:.0f} of {len(stage.codes)} fitted propensities of "
        f"{fit.sample.stages[k].treatment.name} were clipped to {limits} in an average split; the "
        f"rows' means run from {means.min():.3f} to {means.max():.3f}. For those rows the estimate "
        f"leans on the outcome model. {_remedy(fit, k)}"
    )


def overlap(fit: Fit, k: int) -> Iterator[Check]:
    """1 / (mean(p) mean(1 / p)): an arm's effective rows, over those with a constant chance."""
    if not fit.sample.stages[k].chances_vary:
        return
    stage = fit.problem.stages[k]
    chances = np.broadcast_to(fit.diagnostics(k).propensity, stage.given.shape)
    weights = fit.problem.sampling.weights[stage.rows]
    by_arm = {}
    for arm, rows in enumerate(stage.is_open & stage.choosing):
        if rows.any():
            p = np.maximum(chances[arm, rows], 1e-12)
            mean, of_inverses = np.average([p, 1 / p], axis=1, weights=weights[rows])
            by_arm[stage.arm_names[arm]] = float(1 / (mean * of_inverses))
    name = min(by_arm, key=by_arm.__getitem__)
    check = Check(
        "overlap", "effective share of an arm's rows", by_arm[name], _LEAST_OVERLAP, stage=k
    )
    share = "under 1%" if check.figure < 0.01 else f"{check.figure:.0%}"
    warning = (
        f"The overlap is poor: the chance of {name} is so small for some people that its rows "
        f"count as {share} of their number. Its intervals then tend to be too short. "
        + _remedy(fit, k)
    )
    yield check._replace(warning=warning) if check.figure < check.limit else check
