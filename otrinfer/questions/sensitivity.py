"""The optimal value at other constants of the bandwidth rule, on the same splits."""

from dataclasses import replace

from otrinfer.errors import OTRError
from otrinfer.inference.intervals import Best
from otrinfer.inference.smoothing import Smoothing
from otrinfer.questions.fit import Fit, best_rules
from otrinfer.spelling import call

# The range that the paper advises.
_C0 = (0.01, 0.02, 0.03, 0.04, 0.05)


def by_c0(fit: Fit) -> dict[float, Best]:
    method = fit.analysis.method
    if not isinstance(method, Smoothing) or method.bandwidth is not None:
        raise OTRError(
            f"Only {call('Smoothing')} with no fixed bandwidth has a c0 to vary. Refit with it."
        )
    found = {}
    for c0 in sorted({*_C0, method.c0}):
        analysis = replace(fit.analysis, method=replace(method, c0=c0))
        found[c0] = fit.best_from(analysis.run(best_rules).tallies)
    return found
