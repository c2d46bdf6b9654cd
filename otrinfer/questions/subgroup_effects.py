"""One arm against another within baseline subgroups, with a test of interaction."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from otrinfer import arguments
from otrinfer.arrays import Floats, Integers
from otrinfer.design.subgroups import Subgroups, read_each
from otrinfer.errors import OTRError
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.homogeneity import Compared, holm, homogeneity_p_value
from otrinfer.inference.tally import Tally
from otrinfer.questions.effects import (
    SCALES,
    Link,
    is_on_scale,
    link,
    read_reference,
    require_meaning,
)
from otrinfer.questions.fit import Fit
from otrinfer.questions.subgroup_nuisance import SubgroupNuisance, falls_short

# An interval needs this many units in each of its two arms, and this many events in the two.
_FEWEST_UNITS = 10
_FEWEST_EVENTS = 10


class Count(NamedTuple):
    """Of one arm in a subgroup. `units` are the clusters, or the rows where there are none."""

    rows: int
    events: int | None
    units: int


class Cell(NamedTuple):
    """One arm against the reference in a subgroup. A ratio's `effect` is of its logarithm.

    A `note` says why there is no interval. `refitted` says that the estimate uses the subgroup's
    own models of allocation and follow-up.
    """

    arm: int
    n: int
    of_arm: Count
    of_reference: Count
    effect: Estimate
    note: str
    refitted: bool = False


class Variable(NamedTuple):
    """`cells` are by level, and then by arm. `correlation` is of them all, in that order."""

    groups: Subgroups
    cells: list[list[Cell]]
    correlation: Floats
    p_value: float = math.nan
    adjusted: float = math.nan


class SubgroupEffects(NamedTuple):
    scale: str
    reference: int
    overall: list[Cell]
    variables: list[Variable]


class _Place(NamedTuple):
    group: int
    arm: int


def _of_means(groups: Sequence[Integers], scores: Scores) -> Tallies:
    return {
        _Place(group, arm): scores.tally(g, rows)
        for group, rows in enumerate(groups)
        for arm, g in enumerate(scores.arms)
    }


def _of_effects(
    groups: Sequence[Integers], links: dict[_Place, Link], reference: int, scores: Scores
) -> Tallies:
    """The delta method, as for the overall effects."""
    tallies: Tallies = {}
    for place, own in links.items():
        if place.arm != reference and (base := links.get(place._replace(arm=reference))):
            linear = own.slope * scores.arms[place.arm] - base.slope * scores.arms[reference]
            tallies[place] = scores.tally(linear, groups[place.group])
    return tallies


class Effects:
    """Group 0 is everybody."""

    def __init__(self, fit: Fit, groups: list[Integers], reference: int, scale: str) -> None:
        self.fit = fit
        self.groups = groups
        self.reference = reference
        self.scale = scale
        self.stage = fit.problem.stages[0]
        self.others = [arm for arm in range(self.stage.arms) if arm != reference]
        self.scores = np.nan_to_num(fit.scores_of_every_row())
        self.events = fit.sample.outcome.had_event
        self.units = fit.problem.sampling.by_unit(self.scores[:1]).shape[1]
        self.span = float(np.ptp(fit.sample.outcome.values))
        self.nuisance = SubgroupNuisance(fit)
        self.tolerances = [None, *map(self.nuisance.tolerance, groups[1:])]
        self._own_scores: dict[int, Floats] = {}
        self.links = self._links()
        self.tallies = fit.tally(partial(_of_effects, groups, self.links, reference))

    def _is_open(self, group: int, arm: int) -> bool:
        return bool(self.stage.is_open[arm, self.groups[group]].all())

    def _means(self) -> dict[_Place, float]:
        """Return each arm's mean score in each group."""
        method = self.fit.analysis.method
        if not method.counts_rows_alike:
            tallies: dict[Any, Any] = self.fit.tally(partial(_of_means, self.groups))
            return {place: method.pool(tally).value for place, tally in tallies.items()}
        weights = self.fit.problem.sampling.weights
        return {
            _Place(group, arm): float(mean)
            for group, rows in enumerate(self.groups)
            for arm, mean in enumerate(np.average(self.scores[:, rows], 1, weights[rows]))
        }

    def _links(self) -> dict[_Place, Link]:
        """Of each arm that is open to all of a group, if its mean there lies on the scale."""
        links = {}
        for place, unbounded in self._means().items():
            mean = Estimate(unbounded, 0).within(self.fit.sample.extent).value
            if self._is_open(*place):
                with suppress(OTRError):
                    links[place] = link(self.scale, "", mean, self.span)
        return links

    def _count(self, group: int, arm: int) -> Count:
        rows = self.groups[group]
        rows = rows[self.stage.codes[rows] == arm]
        units = self.fit.problem.sampling.count_units(rows)
        return Count(
            len(rows), None if self.events is None else int(self.events[rows].sum()), units
        )

    def _thinness(self, counts: list[Count]) -> str:
        if min(count.units for count in counts) < _FEWEST_UNITS:
            return (
                "too few rows" if self.fit.problem.sampling.clusters is None else "too few clusters"
            )
        if self.events is None:
            return ""
        with_event = [count.events or 0 for count in counts]
        without = [count.rows - (count.events or 0) for count in counts]
        kinds = [(with_event, "events"), (without, "non-events")]
        for rarer, name in kinds[:1] if self.fit.sample.outcome.recurs else kinds:
            if sum(rarer) < _FEWEST_EVENTS or (self.scale != "difference" and min(rarer) == 0):
                return f"too few {name}"
        return ""

    def _trial_wide_effect(self, group: int, arm: int) -> Estimate | None:
        """Return the effect from the fit's own scores, or None if it does not lie on the scale."""
        place = _Place(group, arm)
        if place not in self.tallies:
            return None
        value = self.links[place].value - self.links[_Place(group, self.reference)].value
        return replace(self.fit.analysis.method.pool_arms(self.tallies[place]), value=value)

    def _own_contrast(self, group: int, arm: int) -> tuple[float, Floats]:
        """Return the effect from the subgroup's own models, and each row's linearised score."""
        rows = self.groups[group]
        if group not in self._own_scores:
            self._own_scores[group] = self.nuisance.arm_scores(rows, self.scores[:, rows])
        pair = self._own_scores[group][[arm, self.reference]]
        means = np.average(pair, axis=1, weights=self.fit.problem.sampling.weights[rows])
        if not is_on_scale(self.scale, means.min(), means.max(), self.span):
            return math.nan, np.zeros(len(rows))
        own, base = (link(self.scale, "", mean, self.span) for mean in means)
        return own.value - base.value, own.slope * pair[0] - base.slope * pair[1]

    def _own_effect(self, group: int, arm: int) -> Estimate:
        value, by_row = self._own_contrast(group, arm)
        sampling = self.fit.problem.sampling.of_rows(self.groups[group])
        return replace(Tally.of(by_row[None], sampling).pooled(), value=value)

    def cell(self, group: int, arm: int) -> Cell:
        counts = [self._count(group, each) for each in (arm, self.reference)]
        none = Estimate(math.nan, math.nan)
        cell = Cell(arm, len(self.groups[group]), counts[0], counts[1], none, "")
        if not (self._is_open(group, arm) and self._is_open(group, self.reference)):
            return cell._replace(note="closed to some")
        if group > 0 and (note := self._thinness(counts)):
            return cell._replace(note=note)
        effect = self._trial_wide_effect(group, arm)
        if tolerance := self.tolerances[group]:
            own = self._own_effect(group, arm)
            if effect is None or falls_short(effect, own, tolerance):
                effect = own
                cell = cell._replace(refitted=True)
        if group > 0:
            rows = self.groups[group]
            if note := self.nuisance.lack_of_follow_up(rows, cell.refitted, (arm, self.reference)):
                return cell._replace(note=note, refitted=False)
        if effect is None or math.isnan(effect.value):
            return cell._replace(note=f"no {self.scale}", refitted=False)
        if not effect.std_error > 0:
            return cell._replace(note="no variation", refitted=False)
        if group > 0:
            effect = replace(effect, df=min(effect.df, *(count.units - 1 for count in counts)))
        if self.scale == "difference" and (extent := self.fit.sample.extent):
            effect = effect.within((extent[0] - extent[1], extent[1] - extent[0]))
        return cell._replace(effect=effect)

    def _influence(self, group: int, cell: Cell) -> Floats:
        """Return each unit's influence on an effect, from which correlations are estimated."""
        sampling = self.fit.problem.sampling
        rows = self.groups[group]
        if cell.refitted:
            _, by_row = self._own_contrast(group, cell.arm)
        else:
            own, base = (
                self.links[_Place(group, each)].slope * self.scores[each, rows]
                for each in (cell.arm, self.reference)
            )
            by_row = own - base
        weights = sampling.weights[rows]
        influence = np.zeros(self.fit.problem.n)
        influence[rows] = weights * (by_row - np.average(by_row, weights=weights))
        return sampling.by_unit(influence[None])[0]

    def variable(self, subgroups: Subgroups, groups: range) -> Variable:
        cells = [[self.cell(group, arm) for arm in self.others] for group in groups]
        influences = np.zeros((len(groups), len(self.others), self.units))
        for by_arm, group, of_the_group in zip(influences, groups, cells, strict=True):
            for influence, cell in zip(by_arm, of_the_group, strict=True):
                if not cell.note:
                    influence[:] = self._influence(group, cell)
        by_cell = influences.reshape(-1, self.units)
        products = by_cell @ by_cell.T
        spreads = np.sqrt(np.maximum(products.diagonal(), 1e-300))
        return Variable(subgroups, cells, products / spreads / spreads[:, None])


def interaction_p_value(imputations: Sequence[Variable]) -> float:
    """Of the subgroups that have an interval in every imputation."""
    usable = np.all([[[not x.note for x in row] for row in v.cells] for v in imputations], axis=0)
    by_arm = {
        arm: np.flatnonzero(levels) for arm, levels in enumerate(usable.T) if levels.sum() > 1
    }
    if not by_arm:
        return math.nan
    places = np.concatenate([levels * usable.shape[1] + arm for arm, levels in by_arm.items()])

    def compared(variable: Variable) -> Compared:
        sets = [[variable.cells[x][arm].effect for x in levels] for arm, levels in by_arm.items()]
        return Compared(sets, variable.correlation[np.ix_(places, places)])

    return homogeneity_p_value(list(map(compared, imputations)))


def with_tests(variables: Sequence[Variable], p_values: Sequence[float]) -> list[Variable]:
    tested = zip(variables, p_values, holm(p_values), strict=True)
    return [x._replace(p_value=p_value, adjusted=adjusted) for x, p_value, adjusted in tested]


def effects_within(fit: Fit, by: Any, reference: Any, scale: str) -> SubgroupEffects:
    fit.policy.require_one_decision("A table of subgroup effects")
    scale = arguments.one_of("scale", scale, SCALES)
    require_meaning(fit, scale)
    base = read_reference(fit, reference).single_arm
    if base is None:
        raise OTRError("The reference must be one arm. Give its label.")
    by_variable = read_each(by, fit.sample)
    groups = [np.arange(fit.problem.n), *(rows for x in by_variable for rows in x.members)]
    found = Effects(fit, groups, base, scale)
    variables = []
    first = 1
    for subgroups in by_variable:
        variables.append(found.variable(subgroups, range(first, first + len(subgroups.members))))
        first += len(subgroups.members)
    return SubgroupEffects(
        scale=scale,
        reference=base,
        overall=[found.cell(0, arm) for arm in found.others],
        variables=with_tests(variables, [interaction_p_value([x]) for x in variables]),
    )
