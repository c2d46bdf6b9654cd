"""Each arm's curve over time, with its band and the numbers at risk."""

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.design.outcome import Course, Curve, Curves
from otrinfer.questions.fit import Fit
from otrinfer.questions.other_outcomes import adjusted_curves
from otrinfer.results.plots.layers import Chart, Column, Foot, Layer

_POINTS = 16
_MOST_TICKS = 7


def _adjusted(fit: Fit, course: Course) -> Curves:
    times = np.array([0, *course.times])
    curves = []
    for name, estimates in adjusted_curves(fit, list(map(course.heights, course.times))).items():
        figures = [[course.start] * 3, *([x.value, *x.wald(0.95)] for x in estimates)]
        heights, low, high = np.transpose(figures)
        curves.append(Curve(name, times, heights, times, low, high))
    title = f"Curves adjusted as the report is, at {len(course.times)} times"
    return Curves(title, course.times[-1], curves)


def _round_times(end: float) -> Floats:
    unit = 10.0 ** np.floor(np.log10(end / _MOST_TICKS))
    step = next(k * unit for k in (1, 2, 5, 10) if end / (k * unit) < _MOST_TICKS)
    return step * np.arange(end // step + 1)


def survival(fit: Fit) -> Chart:
    sample = fit.sample
    is_modelled = sample.chances_vary or sample.losses is not None
    course = sample.outcome.course(sample, _POINTS)
    curves = _adjusted(fit, course) if is_modelled else sample.outcome.curves(sample)
    bands: list[Layer] = []
    lines = []
    for style, curve in enumerate(curves.arms):
        label = None if bands else "95% pointwise intervals"
        bands.append(Layer("band", curve.band_times, curve.low, y2=curve.high, label=label))
        lines.append(Layer("line", curve.times, curve.heights, label=curve.arm, style=style))
    layers = [*bands, *lines, Layer("limits", [curves.horizon], label="Horizon")]
    ticks = _round_times(max(curve.times[-1] for curve in curves.arms))
    at_risk = course.at_risk(ticks)
    rows = [Column([f"{count:,}" for count in counts]) for counts in at_risk.values()]
    foot = Foot("At risk", ticks.tolist(), list(at_risk), rows)
    return Chart(
        curves.title, course.time_label, course.height_label, layers, y_range=[0.0, 1.0], foot=foot
    )
