"""The optimal value at other constants of the bandwidth rule, on the same splits."""

from dataclasses import replace
from functools import partial

from otrinfer.errors import OTRError
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.intervals import Best, Kind
from otrinfer.inference.problem import Problem
from otrinfer.inference.scores import Scorer
from otrinfer.inference.smoothing import Smoothing
from otrinfer.questions.fit import Fit, best_rules
from otrinfer.spelling import call

# The range that the paper advises.
_C0 = (0.01, 0.02, 0.03, 0.04, 0.05)


def _smoothed(problem: Problem, method: Smoothing, c0s: list[float], scores: Scores) -> Tallies:
    """One set of fits serves every c0, which changes the paper's weight and nothing else."""
    scorer = Scorer(problem, scores.nuisances)
    weights = method.weights_by_c0(problem, scores.fits, scores.nuisances, c0s)
    return {c0: scores.tally(scorer(d).psi) for c0, d in zip(c0s, weights, strict=True)}


def by_c0(fit: Fit) -> dict[float, Best]:
    method = fit.analysis.method
    if not isinstance(method, Smoothing) or method.bandwidth is not None:
        raise OTRError(
            f"Only {call('Smoothing')} with no fixed bandwidth has a c0 to vary. Refit with it."
        )
    others = [c0 for c0 in _C0 if c0 != method.c0]
    found = {method.c0: fit.best}
    if method.ties_follow_c0(fit.problem):
        for c0 in others:
            analysis = replace(fit.analysis, method=replace(method, c0=c0))
            found[c0] = fit.best_from(analysis.run(best_rules).tallies)
    else:
        targets = partial(_smoothed, fit.problem, method, others)
        tallies = fit.analysis.with_fits_alone().run(targets).tallies
        for c0 in others:
            found[c0] = fit.best_from(fit.totals.tallies | {Kind.SMOOTHED: tallies[c0]})
    return dict(sorted(found.items()))
