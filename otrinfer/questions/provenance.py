"""Know a learnt rule again when it is valued on the rows that it was learnt from."""

import hashlib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from otrinfer.arrays import Integers
from otrinfer.questions.fit import Fit
from otrinfer.rules.rule import Rule

# A rule's expression is plain text, and may be given to another fit of the same data. So the latest
# rules are remembered here, by digests from which no row can be read.
_origins: deque[str] = deque(maxlen=1000)


def _origin(fit: Fit, expression: str) -> str:
    """A digest of the outcomes, in any order, and of the rule."""
    outcomes = np.sort(fit.sample.outcome.as_recorded)
    counts = np.sort(fit.sample.stages[0].treatment.counts)
    return hashlib.sha256(outcomes.tobytes() + counts.tobytes() + expression.encode()).hexdigest()


@dataclass(frozen=True)
class _Decisions:
    digest: str


def _decisions(arms: Integers) -> _Decisions:
    return _Decisions(hashlib.sha256(arms.astype(np.int8).tobytes()).hexdigest())


def remember(origin: str) -> None:
    _origins.append(origin)


def note_rule(fit: Fit, expression: str, arms: Integers) -> str:
    """Returns the origin, by which the rule is known after it has been saved."""
    fit.memo[_decisions(arms)] = True
    remember(origin := _origin(fit, expression))
    return origin


def own_rows_cautions(fit: Fit, name: str, rule: Any, arms: Integers) -> Iterator[str]:
    """`arms` are the decisions that the `rule` gives, as the user wrote it."""
    if not fit.problem.one_decision or arms.min() == arms.max():
        return
    part = rule[0] if isinstance(rule, list) else rule
    text = part.expression if isinstance(part, Rule) else part
    if _decisions(arms) in fit.memo or (isinstance(text, str) and _origin(fit, text) in _origins):
        yield (
            f"The rule {name!r} was learnt from these same rows. Unless it was fixed "
            "beforehand, its value here is too good and its interval does not hold. Report "
            "its honest value, or compare it on other data."
        )
