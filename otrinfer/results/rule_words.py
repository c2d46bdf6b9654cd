"""The sentences of a learnt rule's printout. None may claim more than its test shows."""

import math

import pandas as pd

from otrinfer.questions.held_out import Appraisal
from otrinfer.questions.who_benefits import Findings
from otrinfer.results import figures
from otrinfer.rules.benefit.profile import Profile
from otrinfer.rules.benefit.rule import BenefitRule
from otrinfer.rules.trees.cuts import as_typed

_LEVEL = 0.05
# The importance at which a covariate is named, and at which it is named without doubt.
_WORTH_NAMING = 0.25
_LIKELY = 0.75
_MOST_NAMED = 4


def with_p_value(sentence: str, p_value: float) -> str:
    """The verdict is that of the interval, so its p-value is one-sided."""
    if math.isnan(p_value):
        return sentence
    return f"{sentence.removesuffix('.')} (one-sided p {figures.equals(p_value)})."


def variation(p_value: float) -> str:
    if p_value <= _LEVEL:
        return f"Yes: the benefit differs between people (p {figures.equals(p_value)})."
    return (
        f"No variation in the benefit was found (p {figures.equals(p_value)}). That does not show "
        "that there is none."
    )


def leaders(importance: pd.Series, p_value: float) -> str:
    if p_value > _LEVEL:
        return ""
    named = importance[importance >= _WORTH_NAMING].iloc[:_MOST_NAMED]
    if named.empty:
        return "No one covariate stands out."
    listing = ", ".join(f"{name} {figures.chance(chance)}" for name, chance in named.items())
    doubt = "" if named.iloc[0] >= _LIKELY else "That is unsure. "
    return f"{doubt}The chance that each matters: {listing}."


def _mostly(labels: list[str], arm: int, profile: Profile) -> str:
    """Of two arms, it speaks of that which the condition favours."""
    if len(labels) == 2 and profile.inside < profile.outside:
        arm = 1 - arm
        profile = Profile(profile.condition, 1 - profile.inside, 1 - profile.outside)
    label = labels[arm]
    return (
        f"It gives {label} to {figures.share(profile.inside)} of those with {profile.condition}, "
        f"and to {figures.share(profile.outside)} of the rest."
    )


def who(rule: BenefitRule, findings: Findings, appraisal: Appraisal, has_gain: bool) -> str:
    labels = list(map(as_typed, rule.labels))
    shares = f"The rule gives {figures.allocation(labels, findings.shares)}"
    arms_given = sum(map(bool, findings.shares))
    if has_gain or appraisal.spending or findings.best_arm is None:
        described = [_mostly(labels, arm, x) for arm, x in findings.profiles.items()]
        doubt = [] if has_gain or arms_given == 1 else ["Its choice among people may be noise."]
        if rule.tie_share:
            described.append(
                "A group of people with the same predicted benefit ties at the margin of the "
                f"budget, so the rule gives the dearer arm to {figures.share(rule.tie_share)} of "
                "them, regardless of their covariates."
            )
        return " ".join([f"{shares}.", *described, *doubt])
    one_arm = (
        "Nothing was found to beat one arm for all, and the arm with the best estimated mean is "
        f"{labels[findings.best_arm]}."
    )
    if arms_given == 1:
        return f"{one_arm} {shares}."
    return f"{one_arm} {shares}, which may be noise."
