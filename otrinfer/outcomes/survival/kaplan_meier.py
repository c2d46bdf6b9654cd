"""The Kaplan-Meier curve, with pointwise limits that allow for weights and clusters."""

from statistics import NormalDist

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.design.outcome import Curve
from otrinfer.outcomes.survival.cox import at_risk

_MOST_STEPS = 2000
_MOST_BAND_STEPS = 300


class KaplanMeier:
    """`times` are those of events, and `survival` is the share without one just after each."""

    def __init__(self, time: Floats, event: Flags, weights: Floats) -> None:
        self.times = np.unique(time[event])
        self._event = event
        self._weights = weights
        self._spans = np.searchsorted(self.times, time, "right")
        events = np.bincount(self._spans[event] - 1, weights[event], len(self.times))
        followed = at_risk(self._spans, weights, len(self.times))
        self._hazard = events / followed
        self._survivors = np.where(self._hazard < 1, followed - events, np.inf)
        self.survival = np.cumprod(1 - self._hazard)

    def log_errors(self, steps: Integers, clusters: Integers | None) -> Floats:
        """Of log S at some steps, by the infinitesimal jackknife. Unweighted, it is Greenwood's."""
        jump = self._event * np.append(0, 1 / self._survivors)[self._spans]
        drift = np.append(0, np.cumsum(self._hazard / self._survivors))
        errors = np.empty(len(steps))
        for at, step in enumerate(steps):
            ended = self._spans <= step + 1
            influence = self._weights * (jump * ended - drift[np.minimum(self._spans, step + 1)])
            totals = influence if clusters is None else np.bincount(clusters, influence)
            errors[at] = np.sqrt(totals @ totals)
        return errors

    def limits(self, steps: Integers, clusters: Integers | None) -> tuple[Floats, Floats]:
        """At 95%, on the scale of log(-log S), which keeps them between 0 and 1."""
        survival = np.clip(self.survival[steps], 1e-300, 1 - 1e-16)
        margin = NormalDist().inv_cdf(0.975) * self.log_errors(steps, clusters) / -np.log(survival)
        return survival ** np.exp(margin), survival ** np.exp(-margin)

    def curve(self, arm: str, end: float, clusters: Integers | None) -> Curve:
        """For drawing, up to the `end` of follow-up."""
        steps = self._some_steps(_MOST_STEPS)
        times, heights = _staircase(self.times[steps], self.survival[steps], end)
        steps = self._some_steps(_MOST_BAND_STEPS)
        lower, upper = self.limits(steps, clusters)
        band_times, low = _staircase(self.times[steps], lower, end)
        _, high = _staircase(self.times[steps], upper, end)
        return Curve(arm, times, heights, band_times, low, high)

    def _some_steps(self, most: int) -> Integers:
        count = len(self.times)
        return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def _staircase(times: Floats, heights: Floats, end: float) -> tuple[Floats, Floats]:
    return np.concatenate([[0], times.repeat(2), [end]]), np.append(1, heights).repeat(2)
