"""Do the arms differ at baseline by more than chance, where they are said to be randomised?"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from otrinfer import quadratic, spelling
from otrinfer.arrays import Floats
from otrinfer.design.check import Check
from otrinfer.design.ranked import ranked_covariates, some_rows
from otrinfer.formulas.syntax import Name, deparse
from otrinfer.questions.fit import Fit

_FALSE_ALARMS = 0.001
# With more degrees of freedom the test has next to no power, and would be slow.
_MOST_DF = 1_000


def _implied_variance(x: Floats, p: Floats) -> Floats:
    """The sum of the Kronecker products of diag(p) - p p' and x x'."""
    if not np.ptp(p, axis=1).any():
        return np.kron(np.diag(p[:, 0]) - np.outer(p[:, 0], p[:, 0]), x.T @ x)
    blocks = np.zeros((len(p), x.shape[1], len(p), x.shape[1]))
    for a, b in itertools.combinations_with_replacement(range(len(p)), 2):
        blocks[a, :, b] = blocks[b, :, a] = (x.T * (p[a] * ((a == b) - p[b]))) @ x
    return blocks.reshape(len(p) * x.shape[1], -1)


def _warning(fit: Fit, k: int, name: str | None, test: str) -> str:
    stage = fit.sample.stages[k]
    treatment = deparse(Name(stage.treatment.name))
    seen = f"differ at baseline, and most in {name}," if name else "differ from their chances"
    remedy = f"name what steered it in formula_treat, as in {treatment} ~ {name or 'age'}"
    if stage.choices.known is not None:
        remedy = f"leave out propensity, and {remedy}"
    if fit.sample.clusters is None:
        remedy += f"; if whole groups were, pass {spelling.either('cluster=', 'cluster =')}"
    if dropped := fit.sample.n_dropped:
        remedy += f". If dropping {dropped:,} rows is the cause, impute or model their values"
    return (
        f"The arms of {treatment} {seen} by more than randomisation allows ({test}). The values "
        f"then rest on the outcome model alone, and can be biased. If people were not randomised, "
        f"{remedy}."
    )


def unlike_arms(fit: Fit, k: int) -> Iterator[Check]:
    """U is the sum of (1{A = a} - p_a) x, for all arms but one."""
    sample = fit.sample.stages[k]
    stage = fit.problem.stages[k]
    if sample.fits_chances_on_covariates:
        return
    rows = some_rows(len(stage.codes), fit.analysis.seed)
    x, covariates = ranked_covariates(sample, rows)
    if not 0 < len(covariates) * (stage.arms - 1) <= _MOST_DF:
        return
    sampling = fit.problem.sampling.of_rows(stage.rows)
    weights = sampling.weights[rows]
    given = stage.given[1:, rows]
    p = fit.chances(k)[1:, rows].copy()
    is_known = sample.choices.known is not None
    for menu in stage.menus:
        members = np.zeros(len(stage.codes), dtype=bool)
        members[menu.rows] = True
        members = members[rows]
        if members.any():
            x[members] -= np.average(x[members], axis=0, weights=weights[members])
        if members.any() and not is_known:
            p[:, members] = np.average(given[:, members], axis=1, weights=weights[members])[:, None]
    names = [*covariates, *[None] * is_known]
    x = weights[:, None] * np.column_stack([x, np.ones((len(x), int(is_known)))])
    if sampling.clusters is None:
        score: Floats = ((given - p) @ x).ravel()
        variance = _implied_variance(x, p)
    else:
        by_row = np.einsum("ai,ij->iaj", given - p, x).reshape(len(x), -1)
        score, variance = quadratic.by_cluster(by_row, sampling.clusters[rows])
    statistic, df = quadratic.chi_square(score, variance)
    if df > 0:
        name = names[quadratic.strongest(score, variance) % len(names)]
        warning = partial(_warning, fit, k, name)
        yield Check.of_chi_square("arms", statistic, df, _FALSE_ALARMS, warning)._replace(stage=k)
