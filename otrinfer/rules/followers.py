"""Find the regimes over several stages that too few participants followed to be valued."""

from collections.abc import Mapping, Sequence

import numpy as np

from otrinfer.arrays import Integers
from otrinfer.design.arms import FEWEST_PER_ARM
from otrinfer.design.sample import Sample

# A branch is the group of a regime's followers who face one choice at one stage. If it holds this
# share of them, at least this many must have received the regime's arm.
_LARGE_BRANCH = 0.1
_FEWEST_IN_A_BRANCH = 5
_MOST_NAMED = 4


def too_few_followers(sample: Sample, regime: Sequence[Integers]) -> str:
    """Return how few participants followed a regime, or "" if they are enough for an interval.

    `regime` gives the arm of each eligible row at each stage.
    """
    if len(sample.stages) == 1:
        return ""
    followed = np.ones(len(sample.table), dtype=bool)
    thin_branch = ""
    for stage, arms in zip(sample.stages, regime, strict=True):
        agrees = stage.treatment.codes == arms
        for menu in stage.choices.menus:
            facing = followed[stage.rows][menu.rows]
            count = int(np.sum(facing & agrees[menu.rows]))
            is_large = facing.sum() >= max(_LARGE_BRANCH * followed.sum(), 1)
            if len(menu.arms) > 1 and is_large and count < _FEWEST_IN_A_BRANCH:
                among = f" among those with {menu.name}" if menu.name else ""
                thin_branch = f"{_participants(count)}{stage.specification.where}{among}"
        followed[stage.rows] &= agrees
    return _participants(int(followed.sum())) if followed.sum() < FEWEST_PER_ARM else thin_branch


def _participants(count: int) -> str:
    return {0: "nobody", 1: "1 participant"}.get(count, f"{count} participants")


def few_followers_warning(shortages: Mapping[str, str]) -> str:
    """Return one warning for the named regimes, each with the result of `too_few_followers`."""
    thin = [f'"{name}" ({shortage})' for name, shortage in shortages.items() if shortage]
    if not thin:
        return ""
    more = f"; and {len(thin) - _MOST_NAMED:,} more" if len(thin) > _MOST_NAMED else ""
    return (
        "Too few participants followed some sequences of arms, so those have no confidence "
        f"interval: {'; '.join(thin[:_MOST_NAMED])}{more}. Their estimates come mostly from the "
        "outcome models. The optimal rule and the gain are then uncertain beyond their intervals, "
        "if such a sequence is in fact a good one. Report those sequences as not estimable."
    )
