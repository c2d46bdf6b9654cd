"""The regimes that do not tailor: one arm for all at each stage, or for each group of choices."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Integers
from otrinfer.design.sample import Sample, StageSample
from otrinfer.spelling import typed

# For each stage, the arm of each eligible row.
Arms = list[Integers]


class Pick(NamedTuple):
    """An arm for the rows of one menu, or for every row where `menu` is None."""

    menu: int | None
    arm: int


class Closed(NamedTuple):
    """Why a regime has no value."""

    reason: str


def all_on(arms: object) -> str:
    return f"all on {typed(arms)}"


def _in_words(stage: StageSample, picks: Sequence[Pick]) -> str:
    labels = [typed(stage.treatment.labels[pick.arm]) for pick in picks]
    if not picks:
        return "no decision"
    if len({pick.arm for pick in picks}) == 1:
        return labels[0]
    groups = [stage.choices.menus[pick.menu or 0].name for pick in picks]
    return " or ".join(f"{label} ({group})" for label, group in zip(labels, groups, strict=True))


@dataclass(frozen=True)
class Fixed:
    """A regime's picks at each stage. A stage that none of its followers reach has none."""

    picks: tuple[tuple[Pick, ...], ...]

    @property
    def single_arm(self) -> int | None:
        """Its arm, if it is one arm at one stage."""
        arms = {pick.arm for pick in self.picks[0]}
        return arms.pop() if len(self.picks) == len(arms) == 1 else None

    def words(self, sample: Sample) -> str:
        """As in "drug, then surgery"."""
        return ", then ".join(map(_in_words, sample.stages, self.picks))

    def name(self, sample: Sample) -> str:
        return all_on(self.words(sample))


def _options(stage: StageSample, reached: Flags) -> Iterator[tuple[Pick, ...]]:
    """With `choices_by`, an arm for each group that the regime so far can lead to."""
    if not reached.any():
        yield ()
    elif not stage.specification.choices_by:
        yield from ((Pick(None, arm),) for arm in range(len(stage.treatment.labels)))
    else:
        by_menu = [
            [Pick(m, arm) for arm in menu.arms.tolist()]
            for m, menu in enumerate(stage.choices.menus)
            if reached[menu.rows].any()
        ]
        yield from itertools.product(*by_menu)


def _arms(stage: StageSample, picks: Sequence[Pick]) -> Integers:
    """A row that no pick is for keeps the arm that it got."""
    arms = stage.treatment.codes.copy()
    for pick in picks:
        rows = slice(None) if pick.menu is None else stage.choices.menus[pick.menu].rows
        arms[rows] = pick.arm
    return arms


def _after(stage: StageSample, reached: Flags, arms: Integers) -> Flags:
    """The rows that have still had just what the regime would give them."""
    reached = reached.copy()
    reached[stage.rows] &= stage.treatment.codes == arms
    return reached


def _sequences(stages: Sequence[StageSample], reached: Flags) -> Iterator[tuple[Fixed, Arms]]:
    if not stages:
        yield Fixed(()), []
        return
    stage = stages[0]
    for picks in _options(stage, reached[stage.rows]):
        arms = _arms(stage, picks)
        followers = _after(stage, reached, arms)
        if not followers.any():
            # The later decisions exist even though nobody followed the sequence this far.
            followers = _after(stage, np.ones_like(reached), arms)
        for later, later_arms in _sequences(stages[1:], followers):
            yield Fixed((picks, *later.picks)), [arms, *later_arms]


def fixed_regimes(sample: Sample, most: int) -> dict[Fixed, Arms | Closed] | None:
    """Every regime that does not tailor, or None if there are more than `most`."""
    every = _sequences(sample.stages, np.ones(len(sample.table), dtype=bool))
    found = list(itertools.islice(every, most + 1))
    if len(found) > most:
        return None
    return {fixed: feasible(sample, arms) for fixed, arms in found}


def feasible(sample: Sample, regime: Arms) -> Arms | Closed:
    """The regime, if it sends nobody who has followed it so far to a closed arm.

    A row that has left the regime counts for nothing afterwards, so there any open arm will do.
    """
    reached = np.ones(len(sample.table), dtype=bool)
    mended = []
    for stage, arms in zip(sample.stages, regime, strict=True):
        if stage.choices.open is not None:
            closed = ~stage.choices.open[arms, np.arange(len(arms))]
            if (sent := closed & reached[stage.rows]).any():
                arm = arms[sent][0]
                count = np.sum(sent & (arms == arm))
                return Closed(f"{stage.treatment.describe(arm)} is closed to {count:,} of its rows")
            arms = np.where(closed, stage.treatment.codes, arms)
        mended.append(arms)
        reached = _after(stage, reached, arms)
    return mended
