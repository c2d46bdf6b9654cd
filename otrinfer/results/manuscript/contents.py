"""What the written report says, in order."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from otrinfer.errors import OTRError, collected_warnings, warn
from otrinfer.outcomes.kinds import words_of
from otrinfer.questions.imputed import ask
from otrinfer.questions.other_outcomes import competing_risk
from otrinfer.questions.subgroup_effects import SubgroupEffects, effects_within
from otrinfer.questions.variation import misfit
from otrinfer.results import competing, figures, forest, notes
from otrinfer.results.gain import gain_of, has_gain
from otrinfer.results.manuscript import methods
from otrinfer.results.manuscript.parts import Caption, Heading, Note, Part, numbered
from otrinfer.results.manuscript.pictures import picture
from otrinfer.results.manuscript.rules import of_a_rule
from otrinfer.results.paper_table import paper_table
from otrinfer.results.plots import values
from otrinfer.results.plots.survival import survival
from otrinfer.results.reading import named_standings
from otrinfer.results.summary import verdict
from otrinfer.rules.fixed import Closed

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult

_MOST_LINES_IN_A_FOREST = 120


def _findings(result: OTRResult, level: float) -> Iterator[str]:
    record = result._record
    standings = named_standings(result._source)
    for name, _, standing in standings:
        if isinstance(standing, Closed):
            yield f"There is no value for {name}, because {standing.reason}."
    if notes.no_tailoring(record):
        yield "The models allow no tailoring, so they say nothing of what it could gain."
    elif has_gain(standings):
        gain = gain_of(record, standings, level)
        yield verdict(gain, record["sharpened_std_error"] or 0, misfit(result._source))
    if missed := misfit(result._source):
        yield (
            f"The benefit varies in a way that the models miss (p {figures.equals(missed.p_value)}"
            f"), most likely with {missed.shape}. So the best rule may gain more than the limits "
            "allow."
        )


def _results(result: OTRResult, level: float) -> Iterator[Part]:
    source = result._source
    record = result._record
    yield Heading("Results")
    counts = [f"{label}: {text}." for label, text in words_of(record).facts]
    yield from filter(None, [" ".join(counts), " ".join(_findings(result, level))])
    table = paper_table(source, record, level)
    yield from (Caption(table.title), table.grid(), Note(" ".join(table.notes)))
    if of_others := competing.blocks(record, competing_risk(source), level):
        yield from (Caption(str(of_others[0])), of_others[1])
    caption = f"Each choice for all and the optimal rule, with {figures.interval(level)}s."
    yield picture(caption, values.report(source, record, level))
    # Only a time to an event has curves, and those of imputations are not pooled.
    with suppress(OTRError):
        if len(source.fits) == 1:
            chart = survival(source.fits[0])
            yield picture(f"{chart.title}, with the numbers at risk.", chart)


def _subgroup_effects(result: OTRResult, given: Any) -> SubgroupEffects:
    """`given` names the variables, or is a table of them, which is then worked out again."""
    if not isinstance(given, pd.DataFrame | dict):
        return ask(result._source, effects_within, given, None, "difference")
    asked = given if isinstance(given, dict) else getattr(given, "_asked", None)
    if asked and "by" in asked:
        found = ask(
            result._source,
            effects_within,
            asked["by"],
            asked.get("reference"),
            asked.get("scale", "difference"),
        )
        again = forest.table(result._record, found, 0.95)["estimate"]
        before = np.asarray(given.get("estimate", again), dtype=float)
        if len(before) == len(again) and np.allclose(
            before, again, rtol=1e-6, atol=0, equal_nan=True
        ):
            return found
    raise OTRError(
        "subgroups is a table that was changed, or is not this fit's subgroup_effects. Pass that "
        "as it came, or name the variables."
    )


def _subgroups(result: OTRResult, given: Any, level: float) -> Iterator[Part]:
    found = _subgroup_effects(result, given)
    title, grid, below = forest.blocks(result._record, found, level)
    yield Heading("Subgroups")
    yield (
        "Effects within subgroups come from the same scores, with a Wald test of interaction for "
        "each variable. Their intervals rest on simulation."
    )
    yield from (Caption(title), grid, Note(below))
    if len(grid.lines) <= _MOST_LINES_IN_A_FOREST:
        yield picture("The effects within subgroups.", forest.chart(result._record, found, level))
    else:
        yield f"There is no forest plot, as its {len(grid.lines):,} lines would not fit a page."


def contents(result: OTRResult, rule: Any, subgroups: Any, level: float) -> list[Part]:
    """Any warning that comes on the way is issued, and is written down too."""
    record = result._record
    title = Heading(f"{words_of(record).title}: the arms, and the optimal rule", 1)
    treatments = [stage.treatment for stage in result._source.sample.stages]
    parts: list[Part] = [title, Heading("Methods"), *methods.methods(record, treatments, level)]
    with collected_warnings() as raised:
        parts += _results(result, level)
        parts += [] if subgroups is None else _subgroups(result, subgroups, level)
        parts += [] if rule is None else of_a_rule(result, rule, level)
    warn(raised)
    cautions = list(dict.fromkeys([*record["warnings"], *raised]))
    parts += [Heading("Warnings"), *(cautions or ["The analysis gave no warning."])]
    prose = " ".join(part for part in parts if isinstance(part, str))
    return numbered([*parts, Heading("References"), *methods.references(prose)])
