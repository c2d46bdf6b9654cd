"""Record, word and draw how the outcomes were censored or missing."""

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError
from otrinfer.formulas.syntax import deparse, unquoted
from otrinfer.outcomes.completion import first_arms
from otrinfer.outcomes.kaplan_meier import KaplanMeier
from otrinfer.results.layers import Chart, Layer
from otrinfer.spelling import typed

_MOST_STEPS, _MOST_BAND_STEPS = 2000, 300


def ending_of(sample: Sample) -> dict | None:
    """For the record. Each count is a list over the first stage's arms."""
    if sample.outcome.seen is None:
        return None
    arms, ending, follow_up = list(first_arms(sample).values()), sample.ending, sample.follow_up
    found: dict = {"formula": ending.model and f"~ {deparse(ending.model)}"}
    found["lost"] = [int(np.isnan(sample.outcome.seen[rows]).sum()) for rows in arms]
    if follow_up is not None:
        events = follow_up.event & (follow_up.time <= (ending.horizon or 0))
        found |= {"time": follow_up.time_name, "horizon": ending.horizon, "measure": ending.measure}
        found["events"] = [int(events[rows].sum()) for rows in arms]
    return found


def facts(record: dict) -> list[tuple[str, str]]:
    ending, first, lines = record["ending"], record["stages"][0], []
    labels = [*map(typed, first["arms"]), "no decision"]

    def by_arm(counts: list[int]) -> str:
        return ", ".join(f"{n:,} on {label}" for n, label in zip(counts, labels, strict=False))

    if ending and "horizon" in ending:
        lines.append(("Events", f"by {ending['horizon']:g}: {by_arm(ending['events'])}"))
        lines.append(("Censored", f"before {ending['horizon']:g}: {by_arm(ending['lost'])}"))
    elif ending:
        lines.append(("Missing", f"{unquoted(record['outcome'])}: {by_arm(ending['lost'])}"))
    if record["filled"]:
        gaps = ", ".join(f"{name}: {count:,}" for name, count in record["filled"].items())
        lines.append(("Gaps", f"kept with an indicator ({gaps})"))
    return lines


def assumption(record: dict) -> str:
    ending = record["ending"]
    if ending is None:
        return ""
    arm = "first arm" if len(record["stages"]) > 1 else "arm"
    if "horizon" not in ending:
        return (
            f" Outcomes are taken to be missing at random, given the {arm}, the covariates and "
            f"the terms {ending['formula'][2:]}."
        )
    how = (
        f"the {arm} and the terms {ending['formula'][2:]} (a Cox model)"
        if ending["formula"]
        else f"the {arm} alone"
    )
    later = ", and on nothing after baseline" * (len(record["stages"]) > 1)
    return f" Censoring is taken to depend on {how}{later}."


def _some_steps(count: int, most: int) -> Integers:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def _staircase(times: Floats, heights: Floats, end: float) -> tuple[Floats, Floats]:
    return np.concatenate([[0], times.repeat(2), [end]]), np.append(1, heights).repeat(2)


def survival_chart(sample: Sample) -> Chart:
    follow_up = sample.follow_up
    if follow_up is None:
        raise OTRError('The "survival" plot needs an outcome written as Surv(time, event).')
    weights = np.ones(len(sample.table)) if sample.weights is None else sample.weights
    bands, lines = [], []
    for style, (arm, rows) in enumerate(first_arms(sample).items()):
        curve = KaplanMeier(follow_up.time[rows], follow_up.event[rows], weights[rows])
        end = follow_up.time[rows].max()
        steps = _some_steps(len(curve.times), _MOST_STEPS)
        x, y = _staircase(curve.times[steps], curve.survival[steps], end)
        lines.append(Layer("line", x, y, label=arm, style=style))
        steps = _some_steps(len(curve.times), _MOST_BAND_STEPS)
        limits = curve.limits(steps, None if sample.clusters is None else sample.clusters[rows])
        (x, low), (_, high) = (_staircase(curve.times[steps], each, end) for each in limits)
        label = None if style else "95% pointwise intervals"
        bands.append(Layer("band", x, low, y2=high, label=label))
    horizon = Layer("limits", [sample.ending.horizon], label="Horizon")
    return Chart(
        "Kaplan-Meier curves, not adjusted for covariates",
        unquoted(follow_up.time_name),
        "Share without the event",
        [*bands, *lines, horizon],
        y_range=[0.0, 1.0],
    )
