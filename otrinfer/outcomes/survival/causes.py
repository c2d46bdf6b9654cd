"""Read the status of Surv(time, status), where events of several causes compete."""

from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Integers
from otrinfer.errors import OTRError
from otrinfer.formulas.syntax import Node
from otrinfer.formulas.table import Table
from otrinfer.outcomes.survival.censoring_codes import Status
from otrinfer.spelling import listed, show


class Causes(NamedTuple):
    """`codes` has each row's place among the `labels`, or -1 if it was censored."""

    name: str
    labels: list[Any]
    codes: Integers
    of_interest: int


def read_causes(node: Node, table: Table, cause: Any, censored: Any) -> Causes:
    """Return each row's cause. `cause` and `censored` are the arguments as the user gave them."""
    status = Status(node, table)
    if censored is None:
        censored = status.guessed_as_censored(cause)
    else:
        censored = status.named_as_censored(censored)
    labels = [level for level in status.levels if level not in censored]
    of_interest = status.find(cause, labels)
    if of_interest is None:
        raise OTRError(
            f"cause is {show(cause)}, and no row of {status.name} has an event of that cause. "
            f"Event codes: {listed(labels) or 'none'}. Censoring codes: "
            f"{listed(censored) or 'none'}. Name one of the event codes as cause, or change the "
            "censoring codes with the argument censored."
        )
    places = np.array([labels.index(level) if level in labels else -1 for level in status.levels])
    return Causes(status.name, labels, places[status.codes], of_interest)
