"""One arm against another, as a difference or a ratio, from the scores of the fit."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from otrinfer import arguments
from otrinfer.errors import OTRError, warn
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.questions.fit import Fit
from otrinfer.questions.gain import Rival, open_only
from otrinfer.rules.fixed import Closed, Fixed
from otrinfer.spelling import listed, show, typed

SCALES = ("difference", "ratio", "odds ratio")
# A mean this small a share of the outcome's range from 0 or 1 is that, but for the fit's ridge.
_EDGE = 1e-6


class Link(NamedTuple):
    """A mean on the scale on which arms are subtracted, and the slope of that scale there."""

    value: float
    slope: float


class Effects(NamedTuple):
    """Each other regime against the `reference`, or None for one that is closed.

    The estimates of a ratio are of its logarithm.
    """

    scale: str
    reference: Fixed
    by_regime: dict[Fixed, Estimate | None]

    def on_its_scale(self, value: float) -> float:
        return value if self.scale == "difference" else float(np.exp(value))


def is_on_scale(scale: str, lowest: float, highest: float, span: float) -> bool:
    """Return whether means in this range have the logarithm or logit that the scale needs."""
    if scale == "difference":
        return True
    return not (lowest < _EDGE * span or (scale == "odds ratio" and highest > 1 - _EDGE))


def link(scale: str, name: str, mean: float, span: float) -> Link:
    if scale == "difference":
        return Link(mean, 1.0)
    if not is_on_scale(scale, mean, mean, span):
        raise OTRError(
            f"The {scale} has no meaning here, because the mean of {name} is {mean:.3g}, as it is "
            'when an arm has no events. Use scale="difference".'
        )
    if scale == "ratio":
        return Link(math.log(mean), 1 / mean)
    return Link(math.log(mean / (1 - mean)), 1 / (mean * (1 - mean)))


def require_meaning(fit: Fit, scale: str) -> None:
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


def label_of(fit: Fit, fixed: Fixed) -> Any:
    """The user's own label for a regime that is one arm, or else its words."""
    if fixed.single_arm is None:
        return fixed.words(fit.sample)
    return fit.sample.stages[0].treatment.labels[fixed.single_arm]


def read_reference(fit: Fit, given: Any) -> Fixed:
    """From a label for each stage, or from a regime's name as the tables print it."""
    if given is None:
        return next(iter(open_only(fit.fixed) or fit.fixed))
    parts = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    words = []
    for part, stage in zip(parts, fit.sample.stages, strict=False):
        arm = stage.treatment.position(part)
        words.append(typed(part if arm is None else stage.treatment.labels[arm]))
    if len(words) == len(parts):
        for spelt in (Fixed.words, Fixed.name):
            for fixed in fit.fixed:
                if spelt(fixed, fit.sample) == ", then ".join(words):
                    return fixed
    labels = [label_of(fit, fixed) for fixed in fit.fixed]
    raise OTRError(f"reference is {show(given)}. Use one of {listed(labels)}.")


def _links(fit: Fit, scale: str, reference: Fixed) -> dict[Fixed, Link]:
    span = float(np.ptp(fit.sample.outcome.values))
    links = {}
    for fixed, standing in fit.standings.items():
        name = fixed.name(fit.sample)
        if not isinstance(standing, Closed):
            links[fixed] = link(scale, name, standing.value.value, span)
            continue
        text = f"{name} has no value, because {standing.reason}."
        if fixed == reference:
            raise OTRError(f"{text} Use another reference.")
        warn([text])
    return links


def _tallies(
    rivals: Mapping[Fixed, Rival], links: Mapping[Fixed, Link], reference: Fixed, scores: Scores
) -> Tallies:
    """The delta method: each regime's scores times its slope, less those of the reference."""
    linear = {
        fixed: links[fixed].slope * scores.follow(fixed, rival.regime).value
        for fixed, rival in rivals.items()
    }
    return {fixed: scores.tally(linear[fixed] - linear[reference]) for fixed in rivals}


def effects(fit: Fit, reference: Any, scale: str) -> Effects:
    scale = arguments.one_of("scale", scale, SCALES)
    require_meaning(fit, scale)
    base = read_reference(fit, reference)
    links = _links(fit, scale, base)
    rivals = open_only(fit.fixed)
    tallies = fit.tally(partial(_tallies, rivals, links, base), rivals)
    possible = None
    if scale == "difference" and fit.sample.extent:
        least, most = fit.sample.extent
        possible = least - most, most - least

    def effect(fixed: Fixed) -> Estimate:
        pooled = fit.analysis.method.pool_arms(tallies[fixed])
        if fit.few_followers(rivals[fixed]) or fit.few_followers(rivals[base]):
            pooled = replace(pooled, std_error=math.nan)
        return replace(pooled, value=links[fixed].value - links[base].value).within(possible)

    others = [fixed for fixed in fit.fixed if fixed != base]
    return Effects(scale, base, {x: effect(x) if x in rivals else None for x in others})
