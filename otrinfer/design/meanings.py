"""What a label or a name commonly means in a trial.

These guesses never change a number. They decide only whether to warn, and which remedy to offer.
"""

import re
from typing import Any

_NEGATIONS = {"no", "non", "not", "never", "without", "free"}
_CONTROL = {
    *("placebo", "pbo", "control", "ctrl", "sham", "vehicle", "comparator", "reference"),
    *("usual", "standard", "soc", "tau", "waitlist", "observation", "untreated", "unexposed"),
    *("none", "false", *_NEGATIONS - {"free"}),
}
_BAD = {
    *("dead", "death", "died", "deceased", "failed", "failure", "fail", "event", "worse"),
    *("worsened", "relapse", "relapsed", "recurrence", "recurred", "progression", "progressed"),
    *("infected", "infection", "poor", "bad", "unfavourable", "unfavorable", "nonresponder"),
    *("nonresponse", "unimproved", "readmitted", "hospitalised", "hospitalized"),
}
_GOOD = {
    *("alive", "living", "survived", "survivor", "cured", "cure", "healed", "recovered", "good"),
    *("success", "improved", "better", "response", "responder", "responded", "remission"),
    *("favourable", "favorable", "abstinent"),
}
_CENSORING = {"cnsr", "censor", "censored", "censoring"}
_ENDS_OF_WATCH = {"lost", "ltfu", "withdrew", "withdrawn", "dropout", "ongoing", "administrative"}


def _words(label: Any) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(label))
    return set(re.findall(r"[^\W\d_]+", spaced.casefold()))


def is_text(label: Any) -> bool:
    """R's factors spell numbers and truth values as text, and those keep their usual order."""
    return isinstance(label, str) and not re.fullmatch(r"-?[\d.]+|TRUE|FALSE|True|False", label)


def is_control(label: Any) -> bool:
    return bool(_words(label) & _CONTROL)


def goodness(label: Any) -> int:
    """1 for an outcome such as "cured", -1 for one such as "not cured", and otherwise 0."""
    words = _words(label)
    sense = bool(words & _GOOD) - bool(words & _BAD)
    return -sense if words & _NEGATIONS else sense


def marks_censoring(name: str) -> bool:
    """Not `cens`, which ACTG175 and many other trials use for the event itself."""
    words = _words(name)
    return bool(words & _CENSORING) and not words & _NEGATIONS


def is_censored(label: Any) -> bool:
    """Whether a status says that follow-up ended without an event."""
    words = _words(label)
    if words & _CENSORING:
        return not words & _NEGATIONS
    if words & {"event"}:
        return bool(words & _NEGATIONS)
    return bool(words & {*_ENDS_OF_WATCH, "alive", "living"}) and not words & (_BAD | _NEGATIONS)


def truth(label: Any) -> bool | None:
    """What "yes" or "no" says, or None for another label."""
    answers = dict.fromkeys(("yes", "y", "true", "1"), True)
    answers |= dict.fromkeys(("no", "n", "false", "0"), False)
    return answers.get(str(label).casefold())
