"""The curves of Kaplan and Meier and of Aalen and Johansen, with weights and clusters."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.design.outcome import Curve
from otrinfer.outcomes.survival.cox import at_risk

_MOST_STEPS = 2000
_MOST_BAND_STEPS = 300


class KaplanMeier:
    """`times` are those of events, and `survival` is the share without one just after each."""

    start = 1.0

    def __init__(self, time: Floats, event: Flags, weights: Floats) -> None:
        self.times = np.unique(time[event])
        self._event = event
        self._weights = weights
        self._spans = np.searchsorted(self.times, time, "right")
        events = np.bincount(self._spans[event] - 1, weights[event], len(self.times))
        followed = at_risk(self._spans, weights, len(self.times))
        self._followed = followed
        self._hazard = events / followed
        self._survivors = np.where(self._hazard < 1, followed - events, np.inf)
        self.survival = np.cumprod(1 - self._hazard)
        self.heights = self.survival

    def _martingale(self, events: Flags, hazard: Floats, factor: Floats) -> Callable[[int], Floats]:
        """Each row's sum, up to a step, of a factor times its event less its hazard."""
        jump = events * np.append(0, factor)[self._spans]
        drift = np.append(0, np.cumsum(hazard * factor))
        spans = self._spans
        return lambda step: jump * (spans <= step + 1) - drift[np.minimum(spans, step + 1)]

    def _jackknife(
        self, influence: Callable[[int], Floats], steps: Integers, clusters: Integers | None
    ) -> Floats:
        """The standard error at each step, from each row's influence there."""
        errors = np.empty(len(steps))
        for at, step in enumerate(steps):
            weighted = self._weights * influence(step)
            totals = weighted if clusters is None else np.bincount(clusters, weighted)
            errors[at] = np.sqrt(totals @ totals)
        return errors

    def log_errors(self, steps: Integers, clusters: Integers | None) -> Floats:
        """Of log S at some steps, by the infinitesimal jackknife. Unweighted, it is Greenwood's."""
        influence = self._martingale(self._event, self._hazard, 1 / self._survivors)
        return self._jackknife(influence, steps, clusters)

    def limits(self, steps: Integers, clusters: Integers | None) -> tuple[Floats, Floats]:
        """At 95%, on the scale of log(-log S), which keeps them between 0 and 1."""
        survival = np.clip(self.survival[steps], 1e-300, 1 - 1e-16)
        margin = NormalDist().inv_cdf(0.975) * self.log_errors(steps, clusters) / -np.log(survival)
        return survival ** np.exp(margin), survival ** np.exp(-margin)

    def curve(self, arm: str, end: float, clusters: Integers | None) -> Curve:
        """For drawing, up to the `end` of follow-up."""
        steps = self._some_steps(_MOST_STEPS)
        times, heights = _staircase(self.times[steps], self.heights[steps], self.start, end)
        steps = self._some_steps(_MOST_BAND_STEPS)
        lower, upper = self.limits(steps, clusters)
        band_times, low = _staircase(self.times[steps], lower, self.start, end)
        _, high = _staircase(self.times[steps], upper, self.start, end)
        return Curve(arm, times, heights, band_times, low, high)

    def _some_steps(self, most: int) -> Integers:
        count = len(self.times)
        return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


class AalenJohansen(KaplanMeier):
    """Its `heights` are the cumulative incidence of the events that are `counted`."""

    start = 0.0

    def __init__(self, time: Floats, event: Flags, counted: Flags, weights: Floats) -> None:
        super().__init__(time, event, weights)
        self._counted = counted
        events = np.bincount(self._spans[counted] - 1, weights[counted], len(self.times))
        self._own_hazard = events / self._followed
        self._before = np.append(1, self.survival)[:-1]
        self.heights = np.cumsum(self._before * self._own_hazard)

    def errors(self, steps: Integers, clusters: Integers | None) -> Floats:
        """By the infinitesimal jackknife."""
        of_its_own = self._martingale(
            self._counted, self._own_hazard, self._before / self._followed
        )
        of_any = self._martingale(self._event, self._hazard, 1 / self._survivors)
        so_far = self._martingale(self._event, self._hazard, self.heights / self._survivors)

        def influence(step: int) -> Floats:
            return of_its_own(step) - self.heights[step] * of_any(step) + so_far(step)

        return self._jackknife(influence, steps, clusters)

    def limits(self, steps: Integers, clusters: Integers | None) -> tuple[Floats, Floats]:
        """At 95%, on the scale of log(-log(1 - F)), as for the share without an event."""
        free = np.clip(1 - self.heights[steps], 1e-12, 1 - 1e-16)
        margin = NormalDist().inv_cdf(0.975) * self.errors(steps, clusters) / (-free * np.log(free))
        margin = np.minimum(margin, 30)
        return 1 - free ** np.exp(-margin), 1 - free ** np.exp(margin)


def _staircase(times: Floats, heights: Floats, start: float, end: float) -> tuple[Floats, Floats]:
    return np.concatenate([[0], times.repeat(2), [end]]), np.append(start, heights).repeat(2)
