"""Is the level of a text outcome that is being made more likely the good one?"""

from collections.abc import Iterator

from otrinfer.design import meanings
from otrinfer.design.responses import Outcome
from otrinfer.spelling import either, show


def how_to_reverse(maximize: bool) -> str:
    return f"{either('maximize=', 'maximize = ')}{show(not maximize)}"


def wrong_direction(outcome: Outcome, maximize: bool) -> Iterator[str]:
    if not outcome.levels:
        return
    avoided, sought = outcome.levels if maximize else outcome.levels[::-1]
    if meanings.goodness(sought) < meanings.goodness(avoided):
        yield (
            f"The optimal rule makes {outcome.name} = {show(sought)} as likely as it can, since "
            f"{show(outcome.event)} comes second and so counts as 1. If {show(avoided)} is the "
            f"good outcome, pass {how_to_reverse(maximize)}."
        )
