"""Know a tree again when it is valued on the rows that grew it."""

import hashlib
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from otrinfer.arrays import Integers
from otrinfer.rules.fit import Fit

# A tree's expression is plain text, and may be given to another fit of the same data. So the latest
# trees are remembered here, by digests from which no row can be read.
_origins: deque[str] = deque(maxlen=1000)


def _origin(fit: Fit, expression: str) -> str:
    """A digest of the outcomes, in any order, and of the tree."""
    follow_up, outcome = fit.sample.follow_up, fit.sample.outcome
    outcomes = np.sort(outcome.observed if follow_up is None else follow_up.time)
    counts = np.sort(fit.sample.stages[0].treatment.counts)
    return hashlib.sha256(outcomes.tobytes() + counts.tobytes() + expression.encode()).hexdigest()


def _decisions(arms: Integers) -> tuple[str, str]:
    return "tree", hashlib.sha256(arms.astype(np.int8).tobytes()).hexdigest()


def remember(origin: str) -> None:
    _origins.append(origin)


def note_tree(fit: Fit, expression: str, arms: Integers) -> str:
    """Returns the origin, by which the tree is known after it has been saved."""
    fit.memo[_decisions(arms)] = True
    remember(origin := _origin(fit, expression))
    return origin


def own_rows_cautions(fit: Fit, name: str, rule: Any, arms: Integers) -> Iterator[str]:
    """`arms` are the decisions that the `rule` gives, as the user wrote it."""
    if not fit.policy.problem.one_decision or arms.min() == arms.max():
        return
    text = rule[0] if isinstance(rule, list) else rule
    if _decisions(arms) in fit.memo or (isinstance(text, str) and _origin(fit, text) in _origins):
        yield (
            f"The rule {name!r} is a tree that was grown on these same rows. Unless it was fixed "
            "beforehand, its value here is too good and its interval does not hold. Report the "
            "tree's honest value, or compare it on other data."
        )
