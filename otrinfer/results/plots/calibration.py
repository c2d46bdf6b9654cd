"""A rule's predicted benefit against that which another trial observed."""

import math
from collections.abc import Sequence

import numpy as np

from otrinfer.errors import OTRError
from otrinfer.questions.validation import Judgement
from otrinfer.results import figures
from otrinfer.results.plots.layers import Chart, Layer


def calibration(found: Judgement, labels: Sequence[str], quantity: str, level: float) -> Chart:
    shown = [x for x in found.strata if not x.cell.note and not math.isnan(x.predicted)]
    if not shown:
        raise OTRError("No group has both a prediction and an interval to draw. Use fewer groups.")
    x = np.array([stratum.predicted for stratum in shown])
    y = np.array([stratum.cell.effect.value for stratum in shown])
    low, high = np.transpose([stratum.cell.effect.wald(level) for stratum in shown])
    arms = np.array([stratum.cell.arm for stratum in shown])
    margin = 0.1 * (np.ptp(x) or np.max(high - low))
    ends = [x.min() - margin, x.max() + margin]
    layers = [
        Layer("level", y=[0]),
        Layer("contour", ends, ends, label="As predicted"),
        Layer("whiskers", x, low, x, high, figures.interval(level)),
    ]
    for style, arm in enumerate(dict.fromkeys(arms.tolist())):
        layers.append(
            Layer("marks", x[arms == arm], y[arms == arm], label=labels[arm], style=style)
        )
    title = f"Difference from {labels[found.reference]} in {quantity}"
    if thin := len(found.strata) - len(shown):
        title += f"\n({thin} of {len(found.strata)} are too thin to draw)"
    return Chart(title, "Predicted", "Observed here", layers)
