"""What a label or a name commonly means in a trial.

These guesses decide whether to warn, and which remedy to offer. The only one that can change a
number is `is_censored`, when a status has labels and the argument `censored` was left out.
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
_GROUPS = {
    *("site", "centre", "center", "clinic", "hospital", "practice", "ward", "school", "village"),
    *("country", "region", "study", "trial", "stratum", "strata", "group", "code", ""),
}
_CENSORING = {"cnsr", "censor", "censored", "censoring"}
_WITHDRAWAL = {"withdrew", "withdrawn", "withdrawal", "dropout"}
_ENDS_OF_WATCH = {"lost", "ltfu", "ongoing", "administrative", "emigrated", *_WITHDRAWAL}
_HARMS = {
    *(_BAD - {"event", "poor", "bad"}),
    *("deaths", "die", "mortality", "mort", "fatal", "stroke", "mi", "mace", "infarction", "bleed"),
    *("bleeding", "bleeds", "haemorrhage", "hemorrhage", "toxicity", "tox", "adverse", "ae", "sae"),
    *("harm", "complication", "complications", "hospitalisation", "hospitalization", "readmission"),
    *("relapses", "infections", "exacerbation", "exacerbations", "seizure", "seizures", "falls"),
    *("fracture", "pain", "nausea", "vomiting", "sepsis", "rejection"),
}
# Beside one of these words, more of a harm can be better, as in time_to_death or pain_relief.
_REVERSING = {
    *_NEGATIONS,
    *("time", "t", "days", "day", "weeks", "months", "years", "to", "until", "age", "date"),
    *("survival", "relief", "reduction", "decrease", "drop", "change", "improvement", "control"),
    *("controlled", "avoided", "prevented", "resolved", "resolution", "threshold", "tolerance"),
    *("volume", "less", "absent", "efficacy"),
}
_RECOVERIES = {"cured", "cure", "healed", "recovered", "recovery", "discharged", "discharge"}
_PARTICIPANT = {
    *("id", "usubjid", "subjid", "subject", "subj", "patient", "pat", "pt", "participant"),
    *("person", "pid", "ptid", "patid", "pidnum", "ptno", "patno", "mrn", "seqn", "record"),
}
_NUMBERING = {"id", "no", "nr", "num", "number", "code", "study", "unique"}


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


def names_groups(name: str) -> bool:
    """Return whether a column's name suggests codes for groups, as `site` and `SITEID` do."""
    return any(word.removesuffix("id") in _GROUPS for word in _words(name))


def is_withdrawal(label: Any) -> bool:
    """Return whether a status says that the participant withdrew."""
    return bool(_words(label) & _WITHDRAWAL)


def means_no_event(label: Any) -> bool:
    """Return whether a status says that nothing happened, as 0 and "none" do."""
    return (
        label == 0
        or label in ("0", "")
        or bool(_words(label) & {"none", "well", "healthy", *_NEGATIONS})
    )


def names_a_harm(name: str) -> bool:
    """Return whether a higher value of this column is plainly worse, as it is for `death`."""
    words = _words(name)
    return bool(words & _HARMS) and not words & (_REVERSING | _GOOD)


def names_a_recovery(name: Any) -> bool:
    """Return whether an event is plainly one to be hoped for, as `healed` is."""
    words = _words(name)
    return bool(words & _RECOVERIES) and not words & (_NEGATIONS | _HARMS)


def names_a_participant(name: str) -> bool:
    """Return whether a column's name suggests a participant's identifier, as `patient_id` does."""
    words = {word if word in _PARTICIPANT else word.removesuffix("id") for word in _words(name)}
    return bool(words & _PARTICIPANT) and words <= _PARTICIPANT | _NUMBERING
