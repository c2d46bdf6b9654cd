"""The stratified Cox model with Breslow's ties and case weights, by Newton's method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers, Rows

# Keeps the fit finite where a group has no events, and moves any other by far less than 1e-6.
_RIDGE = 1e-8
_MOST_STEPS = 50


def at_risk(spans: Integers, values: Floats, times: int) -> Floats:
    """For each time, the total of the rows at risk. A row is so for its first `spans` times."""
    return np.bincount(spans, values, times + 1)[:0:-1].cumsum()[::-1]


class _Stratum(NamedTuple):
    """Rows that share a baseline hazard. `counts` has the weighted events at each of its times."""

    x: Floats
    spans: Integers
    weights: Floats
    counts: Floats

    def _risks(self, coef: Floats) -> tuple[Floats, Floats]:
        """Each row's weighted hazard, and their total at each time."""
        risk = self.weights * _hazards(self.x, coef)
        return risk, at_risk(self.spans, risk, len(self.counts))

    def log_totals(self, coef: Floats) -> float:
        return float(self.counts @ np.log(self._risks(coef)[1]))

    def expectation_and_information(self, coef: Floats) -> tuple[Floats, Floats]:
        risk, totals = self._risks(coef)
        expected = risk * np.append(0, np.cumsum(self.counts / totals))[self.spans]
        sums = [at_risk(self.spans, risk * column, len(totals)) for column in self.x.T]
        means = np.array(sums) / totals
        information = (self.x.T * expected) @ self.x - (means * self.counts) @ means.T
        return expected @ self.x, information

    def score_residuals(self, events: Flags) -> Floats:
        """Each row's share of the score, where the weights are the relative hazards."""
        totals = at_risk(self.spans, self.weights, len(self.counts))
        sums = [at_risk(self.spans, self.weights * column, len(totals)) for column in self.x.T]
        means = np.pad(np.transpose(sums) / totals[:, None], ((1, 0), (0, 0)))
        hazards = np.append(0, self.counts / totals)
        expected = self.x * hazards.cumsum()[self.spans, None]
        expected -= (hazards[:, None] * means).cumsum(axis=0)[self.spans]
        return events[:, None] * (self.x - means[self.spans]) - self.weights[:, None] * expected


def _hazards(x: Floats, coef: Floats) -> Floats:
    return np.exp(np.clip(x @ coef, -100, 100))


def _stratum(x: Floats, time: Floats, events: Flags, weights: Floats) -> _Stratum:
    """A row without the event has left before any event at its own time."""
    times = np.unique(time[events])
    spans = np.searchsorted(times, time) + events
    counts = np.bincount(spans[events] - 1, weights[events], len(times))
    return _Stratum(x, spans, weights, counts.astype(float))


def _whitened(x: Floats, strata: Sequence[Rows]) -> Floats:
    """Uncorrelated columns of unit spread that span what varies within strata, less copies."""
    x = x.copy()
    for rows in strata:
        from_first = x[rows] - x[rows][0]
        x[rows] = from_first - from_first.mean(axis=0)
    x = x[:, np.ptp(x, axis=0) > 0]
    x /= x.std(axis=0)
    values, vectors = np.linalg.eigh(x.T @ x / len(x))
    return x @ (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10]))


def relative_hazards(
    x: Floats, time: Floats, events: Flags, weights: Floats, strata: Sequence[Rows]
) -> Floats:
    """exp(x'b) for each row, about the mean of x in its stratum."""
    x = _whitened(x, strata)
    parts = [_stratum(x[r], time[r], events[r], weights[r]) for r in strata if events[r].any()]
    observed = (weights * events) @ x
    coef = np.zeros(x.shape[1])

    def loss(coef: Floats) -> float:
        log_totals = sum(part.log_totals(coef) for part in parts)
        return float(log_totals - observed @ coef + _RIDGE * coef @ coef / 2)

    for _ in range(_MOST_STEPS if len(coef) else 0):
        gradient = observed - _RIDGE * coef
        information = _RIDGE * np.eye(len(coef))
        for part in parts:
            expectation, curvature = part.expectation_and_information(coef)
            gradient = gradient - expectation
            information = information + curvature
        step = np.linalg.solve(information, gradient)
        settled = step @ gradient < 1e-10
        before = loss(coef)
        while not settled and loss(coef + step) > before and np.abs(step).max() > 1e-12:
            step /= 2
        coef += step
        if settled:
            break
    return _hazards(x, coef)


def efficient_scores(
    added: Floats, fitted: Floats, time: Floats, events: Flags, strata: Sequence[Rows]
) -> tuple[Floats, Floats]:
    """For the test of adding some columns to a model of others: each row's score, and their total's
    variance under the model. Both are net of what the `fitted` columns explain.
    """
    n = len(time)
    fitted = _whitened(fitted, strata)
    hazards = relative_hazards(fitted, time, events, np.ones(n), strata)
    x = np.hstack([fitted, added - added.mean(axis=0)])
    scores = np.zeros(x.shape)
    information = np.zeros((x.shape[1], x.shape[1]))
    for rows in (rows for rows in strata if events[rows].any()):
        part = _stratum(x[rows], time[rows], events[rows], np.ones(n)[rows])
        part = part._replace(weights=hazards[rows])
        scores[rows] = part.score_residuals(events[rows])
        information += part.expectation_and_information(np.zeros(x.shape[1]))[1]
    old = fitted.shape[1]
    slopes = np.linalg.pinv(information[:old, :old], hermitian=True) @ information[:old, old:]
    net = np.vstack([-slopes, np.eye(added.shape[1])])
    variance = net.T @ information @ net
    # Of a column that the model already has, just rounding error is left.
    is_new = variance.diagonal() > 1e-9 * np.maximum(information.diagonal()[old:], 1e-3)
    return scores @ net * is_new, variance * np.outer(is_new, is_new)
