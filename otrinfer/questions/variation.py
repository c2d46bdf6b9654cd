"""Does the benefit vary at all? Does it vary in a way that the outcome formula misses?"""

from enum import Enum, auto

import numpy as np

from otrinfer import parallel
from otrinfer.arrays import Integers
from otrinfer.errors import OTRError, collected_warnings
from otrinfer.inference.rubin import pooled_p_value
from otrinfer.questions.fit import Fit
from otrinfer.questions.imputed import Source
from otrinfer.rules.benefit.cohorts import Cohorts
from otrinfer.rules.benefit.variation import Variation, variation

MISFIT_LEVEL = 0.01
# The imputations on which a test is run.
MOST_TESTED = 10
# The formula is tested on about this many rows at most, so that a summary is never slow.
_MOST_ROWS = 20_000
# A formula that leaves this share of the outcome's spread is exact, but for the fit's ridge.
_EXACT = 1e-4


class _Test(Enum):
    VARIATION = auto()
    MISFIT = auto()


def _generator(fit: Fit, test: _Test) -> np.random.Generator:
    """The splits have keys of one number, so this is apart from them."""
    return np.random.default_rng(
        np.random.SeedSequence(fit.analysis.seed, spawn_key=(0, test.value))
    )


def variation_p_value(fit: Fit, cohorts: Cohorts) -> float:
    scores = fit.arm_scores.T
    with parallel.single_threaded():
        zs = [cohort.quietened(scores, np.ones(fit.problem.n)) for cohort in cohorts.each]
        rng = _generator(fit, _Test.VARIATION)
        return variation(cohorts.each, zs, rng, enough=25, workers=fit.analysis.workers).p_value


def _some_rows(fit: Fit, rng: np.random.Generator) -> Integers | None:
    n = fit.problem.n
    return None if n <= _MOST_ROWS else np.sort(rng.choice(n, _MOST_ROWS, replace=False))


def _test_the_formula(fit: Fit) -> Variation | None:
    rng = _generator(fit, _Test.MISFIT)
    try:
        with collected_warnings():
            cohorts = Cohorts(fit.policy, None, _some_rows(fit, rng))
    except OTRError:
        # Several stages, no covariate, or too many: there is no dictionary to test against.
        return None
    unexplained = fit.arm_scores.T - fit.policy.merits[0]
    zs = [cohort.contrasts(unexplained) for cohort in cohorts.each]
    if all(z.std() <= _EXACT * fit.problem.y.std() for z in zs):
        return None
    with parallel.single_threaded():
        return variation(cohorts.each, zs, rng, enough=10, workers=fit.analysis.workers)


def formula_test(source: Source) -> Variation | None:
    """None where there is no test. Of imputations, the shape is the middle one's."""
    if _Test.MISFIT not in source.memo:
        tested = [] if source.best.sharpened is None else source.fits[:MOST_TESTED]
        found = sorted(filter(None, map(_test_the_formula, tested)))
        source.memo[_Test.MISFIT] = None
        if found:
            p_value = pooled_p_value([each.p_value for each in found])
            source.memo[_Test.MISFIT] = Variation(p_value, found[len(found) // 2].shape)
    return source.memo[_Test.MISFIT]


def misfit(source: Source) -> Variation | None:
    """The shape that the formula misses, if the test fires. A pass proves nothing."""
    found = formula_test(source)
    return found if found and found.p_value <= MISFIT_LEVEL else None


def known_misfit(source: Source) -> Variation | None:
    """Return the finding of the lack-of-fit test if it has been run, without running it."""
    return misfit(source) if _Test.MISFIT in source.memo else None
