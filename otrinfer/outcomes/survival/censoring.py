"""Complete a censored outcome within one arm, by augmented inverse weighting."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers, Rows
from otrinfer.outcomes.survival.cox import at_risk, relative_hazards
from otrinfer.outcomes.survival.follow_up import FollowUp

# Relative hazards by times, worked out at once and in all. Past that, hazards are interpolated.
_AT_ONCE = 1_000_000
_IN_ALL = 50_000_000
_NODES = 256
# With tied times, a row's share of the hazard can pass 1.
_MOST_HAZARD = 0.99


class Completed(NamedTuple):
    """For each row.

    Attributes
    ----------
    values : Y*.
    staying : its chance of staying uncensored to the horizon.
    surprise : whether it was lost, less its cumulative hazard of that.
    outlook : f(T), or for a row that was lost, Q at that time.
    """

    values: Floats
    staying: Floats
    surprise: Floats
    outlook: Floats


def observed_measure(follow_up: FollowUp, horizon: float, measure: str) -> Floats:
    """f(T), or NaN for a row that was lost before the horizon. A competing event is no loss."""
    time = follow_up.time
    by_the_horizon = 1.0 * (follow_up.counted & (time <= horizon))
    values = {
        "rmst": lambda: np.minimum(time, horizon),
        "survival": lambda: 1 - by_the_horizon,
        "risk": lambda: by_the_horizon,
        "time lost": lambda: by_the_horizon * np.maximum(horizon - time, 0),
    }[measure]()
    return np.where((time < horizon) & ~follow_up.event, np.nan, values)


class _Hazards:
    """Sums over the times of loss that depend on a row only through its relative hazard."""

    def __init__(self, e: Floats, baseline: Floats) -> None:
        self.baseline = baseline
        self.nodes, lower = np.unique(e, return_inverse=True)
        self.mix = [(lower, np.ones(len(e)))]
        if len(self.nodes) > _NODES and len(self.nodes) * len(baseline) > _IN_ALL:
            self.nodes = np.unique(np.quantile(e, (1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2))
            place = np.interp(e, self.nodes, np.arange(len(self.nodes)))
            lower = np.minimum(place.astype(int), len(self.nodes) - 2)
            self.mix = [(lower, 1 + lower - place), (lower + 1, place - lower)]

    def sums(self, term: Callable[[Floats], Floats], *counts: Integers) -> list[Floats]:
        """Each row's sum of `term(L)` over its first so many times, for each of `counts`."""
        totals: list[Floats] = [np.zeros(len(count)) for count in counts]
        size = max(1, _AT_ONCE // len(self.baseline))
        for start in range(0, len(self.nodes), size):
            chances = np.minimum(
                self.nodes[start : start + size, None] * self.baseline, _MOST_HAZARD
            )
            sums = np.pad(term(chances).cumsum(axis=1), ((0, 0), (1, 0)))
            for node, share in self.mix:
                rows = np.flatnonzero((node >= start) & (node < start + size))
                for total, count in zip(totals, counts, strict=True):
                    total[rows] += share[rows] * sums[node[rows] - start, count[rows]]
        return totals


def _staying(chances: Floats) -> Floats:
    """C(u). It stops short of zero at times that a row never reaches."""
    return np.maximum(np.cumprod(1 - chances, axis=1), 1e-200)


def _within_stratum(time: Floats, f: Floats, weights: Floats, e: Floats) -> Completed:
    """Y* = w f(T) + the sum over u of Q(u) (N(u) - L(u)) / C(u), for relative hazards `e`."""
    lost = np.isnan(f)
    if not lost.any():
        return Completed(f, np.ones(len(f)), np.zeros(len(f)), f)
    times = np.unique(time[lost])
    passed = np.searchsorted(times, time)
    count = len(times)
    losses = np.bincount(passed[lost], weights[lost], count)
    baseline = losses / at_risk(passed + lost, weights * e, count)
    hazards = _Hazards(e, baseline)
    so_far, to_the_end = hazards.sums(lambda L: np.log1p(-L), passed, np.full(len(f), count))
    inverse = np.exp(-so_far)
    f = np.nan_to_num(f)
    w = weights * inverse * ~lost
    q = at_risk(passed, w * f, count) / at_risk(passed, w, count)
    outlook = np.where(lost, q[np.minimum(passed, count - 1)], f)
    (expected,) = hazards.sums(lambda L: q * L / _staying(L), passed)
    surprise = lost - e * np.append(0, baseline.cumsum())[passed + lost]
    # At its own time of loss, a row's (N - L) / C is one over the C before it.
    return Completed(outlook * inverse - expected, np.exp(to_the_end), surprise, outlook)


def _stranded(time: Floats, lost: Flags, strata: Sequence[Rows]) -> Flags:
    """The rows that were lost last in a stratum, with nobody left there to stand for them."""
    stranded = np.zeros(len(time), dtype=bool)
    for rows in strata:
        stranded[rows] = lost[rows] & (time[rows] == time[rows].max())
    return stranded


def censoring_hazard_ratios(
    time: Floats, f: Floats, weights: Floats, x: Floats | None, strata: Sequence[Rows]
) -> Floats:
    """Return each row's relative hazard of censoring, from a Cox model in the terms `x`."""
    lost = np.isnan(f)
    if x is None or not lost.any():
        return np.ones(len(f))
    return relative_hazards(x, time, lost, weights, strata)


def chance_of_full_follow_up(time: Floats, lost: Flags) -> float:
    """Return the Kaplan-Meier probability of remaining uncensored until the horizon."""
    times, losses = np.unique(time[lost], return_counts=True)
    followed_longer = len(time) - np.searchsorted(np.sort(time), times, side="right")
    return float(np.prod(followed_longer / (followed_longer + losses)))


def complete(
    time: Floats, f: Floats, weights: Floats, e: Floats, strata: Sequence[Rows]
) -> Completed:
    """Return the augmented IPCW pseudo-outcomes of `f`, which is NaN for censored rows.

    `e` holds the relative hazards of censoring, and each of `strata` has its own baseline hazard.
    At tied times, events come before censoring.
    """
    lost = np.isnan(f)
    stranded = _stranded(time, lost, strata)
    if stranded.any():
        whole_arm = _within_stratum(time, f, weights, np.ones(len(f)))
        f = np.where(stranded, whole_arm.outlook, f)
    found = Completed(*np.empty((4, len(f))))
    for rows in strata:
        part = _within_stratum(time[rows], f[rows], weights[rows], e[rows])
        for whole, values in zip(found, part, strict=True):
            whole[rows] = values
        if stranded[rows].any():
            found.staying[rows] = 0
    return found
