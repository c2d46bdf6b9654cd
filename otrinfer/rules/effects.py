"""One arm against another, as a difference or a ratio, from the scores of the fit."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.errors import OTRError, warn
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.intervals import Estimate, wald, wald_test
from otrinfer.rules.fit import Fit, open_only
from otrinfer.rules.fixed import PREFIX
from otrinfer.rules.gain import Rival, Standing
from otrinfer.spelling import listed, show, typed

SCALES = ("difference", "ratio", "odds ratio")
_COLUMNS = ["estimate", "std.error", "conf.low", "conf.high", "p.value"]
# A mean this small a share of the outcome's range from 0 or 1 is that, but for the fit's ridge.
_EDGE = 1e-6


def _link(scale: str, name: str, mean: float, span: float) -> tuple[float, float]:
    """The mean on the scale on which arms are subtracted, and the slope of that scale."""
    if scale == "difference":
        return mean, 1.0
    if mean < _EDGE * span or (scale == "odds ratio" and mean > 1 - _EDGE):
        raise OTRError(
            f"The {scale} has no meaning here, because the mean of {name} is {mean:.3g}, as it is "
            'when an arm has no events. Use scale="difference".'
        )
    if scale == "ratio":
        return math.log(mean), 1 / mean
    return math.log(mean / (1 - mean)), 1 / (mean * (1 - mean))


def _require_meaning(fit: Fit, scale: str) -> None:
    outcome = fit.sample.outcome
    if scale != "difference" and any(stage.cost for stage in fit.sample.stages):
        raise OTRError(f'The {scale} of means net of cost has no meaning. Use scale="difference".')
    if scale == "odds ratio" and not outcome.is_probability:
        raise OTRError(
            f"An odds ratio needs an outcome of 0 and 1, or of two labels, and {outcome.name} is "
            'not one. Use scale="difference", or recode the outcome.'
        )
    if scale == "ratio" and outcome.least < 0:
        raise OTRError(
            f"A ratio of means needs an outcome that is never negative, and {outcome.name} goes "
            f'down to {outcome.least:g}. Use scale="difference".'
        )


def _labels(fit: Fit) -> dict[str, Any]:
    """The user's own label for each fixed regime that is one arm, or else its words."""
    first, *later = fit.sample.stages
    own = {} if later else {typed(label): label for label in first.treatment.labels}
    return {name: own.get(name[len(PREFIX) :], name[len(PREFIX) :]) for name in fit.fixed}


def _reference(fit: Fit, given: Any, labels: Mapping[str, Any]) -> str:
    if given is None:
        return next(iter(open_only(fit.fixed) or labels))
    parts = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    words = []
    for part, stage in zip(parts, fit.sample.stages, strict=False):
        arm = stage.treatment.position(part)
        words.append(typed(part if arm is None else stage.treatment.labels[arm]))
    for name in (PREFIX + ", then ".join(words), words[0] if words else ""):
        if name in labels and len(words) == len(parts):
            return name
    raise OTRError(f"reference is {show(given)}. Use one of {listed(labels.values())}.")


def _differences(
    rivals: Mapping[str, Rival], slopes: Mapping[str, float], reference: str, scores: Scores
) -> Tallies:
    values = {n: slopes[n] * scores.follow(n, each.regime).value for n, each in rivals.items()}
    return {name: scores.tally(values[name] - values[reference]) for name in rivals}


def effects(fit: Fit, reference: Any, scale: str, level: float) -> pd.DataFrame:
    """By the delta method. The standard error of a ratio is that of its logarithm."""
    level, scale = arguments.between("level", level, 0, 1), arguments.one_of("scale", scale, SCALES)
    _require_meaning(fit, scale)
    labels, rivals = _labels(fit), open_only(fit.fixed)
    base, span = _reference(fit, reference, labels), float(np.ptp(fit.sample.outcome.values))
    links = {}
    for name, standing in fit.standings.items():
        if isinstance(standing, Standing):
            links[name] = _link(scale, name, standing.value.value, span)
        elif name == base:
            raise OTRError(
                f"{name} has no value, because {standing.reason}. Use another reference."
            )
        else:
            warn([f"{name} has no value, because {standing.reason}."])
    slopes = {name: slope for name, (_, slope) in links.items()}
    tallies = fit.tally(partial(_differences, rivals, slopes, base), rivals)
    back, rows = float if scale == "difference" else np.exp, {}
    for name in (name for name in labels if name != base):
        rows[name] = [np.nan] * len(_COLUMNS)
        if name in rivals:
            se = fit.analysis.method.pool(tallies[name]).std_error
            found = Estimate(links[name][0] - links[base][0], se)
            if scale == "difference" and (extent := fit.sample.extent):
                found = found.within((extent[0] - extent[1], extent[1] - extent[0]))
            p_value = wald_test(found, 0, "two-sided").p_value if se > 0 else np.nan
            rows[name] = [back(found.value), se, *map(back, wald(found, level)), p_value]
    index = pd.Index([labels[name] for name in rows], name=f"against {base[len(PREFIX) :]}")
    return pd.DataFrame(list(rows.values()), index, _COLUMNS)
