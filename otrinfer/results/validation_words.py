"""The sentences of a validation. None may claim more than its interval shows."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from otrinfer.design.sample import Sample
from otrinfer.inference.estimate import Estimate
from otrinfer.questions.validation import Gain, Judgement
from otrinfer.results import figures
from otrinfer.results.setting import Setting
from otrinfer.spelling import either, listed

LOTTERY = "giving out the same arms at random"


def other_target(learnt: Setting, here: Setting, noun: str) -> Iterator[str]:
    if learnt.target != here.target:
        was, now = learnt.quantity, here.quantity
        if was == now:
            was, now = learnt.target.written, here.target.written
        remedy = "Use the same outcome and horizon, unless just a name differs"
        yield (
            f"The {noun} was learnt for the {was}, and is judged here on the {now}. Its "
            f"predictions need not be on that scale. {remedy}."
        )
    if learnt.maximize != here.maximize:
        yield (
            f"For the {noun} {learnt.better}, and in this fit {here.better}. Its gains are "
            f"counted this fit's way. Check {either('maximize=', 'maximize =')}."
        )


def other_treatment(rule_labels: Sequence[Any], learnt: Setting, sample: Sample) -> Iterator[str]:
    """Warn if the rule's arms may not be the arms that have the same labels in these data."""
    treatment = sample.stages[0].treatment
    if learnt.treatment != treatment.name and learnt.treatment in sample.table.frame:
        yield (
            f"The rule was learnt for the treatment {learnt.treatment}, and is judged here as a "
            f"rule for {treatment.name}. If these are different treatments, fit {learnt.treatment}."
        )
    positions = [treatment.position(label) for label in rule_labels]
    if None in positions and set(range(len(treatment.labels))) - set(positions):
        yield (
            f"The rule chooses among the arms {listed(rule_labels)}, and the arms of "
            f"{treatment.name} are {listed(treatment.labels)}. Arms are matched by label, so "
            "these figures are wrong if the two trials number them differently. Give the same arm "
            "the same label in both."
        )


def own_rows(noun: str) -> str:
    return (
        f"These data hold the same rows that made the {noun}, or many of them. Its figures here "
        "are too good, and their intervals do not hold. Validate it on other people, or report "
        "its honest value."
    )


def rivals(found: Judgement) -> list[Gain]:
    """Those that it must beat: any lottery, or else each arm that is open to all."""
    lottery = [gain for gain in found.gains if gain.arm is None]
    return [gain for gain in lottery or found.gains if not math.isnan(gain.gain.value)]


def works(found: Judgement, level: float) -> bool:
    gains = rivals(found)
    return bool(gains) and all(not x.note and x.gain.wald(level)[0] > 0 for x in gains)


def verdict(found: Judgement, labels: Sequence[str], noun: str, level: float) -> str:
    gains = rivals(found)
    if not gains:
        return f"The arms are closed to some, so the {noun} has no simple rival to beat."
    if sum(share > 0 for share in found.shares) == 1:
        arm = labels[found.shares.index(max(found.shares))]
        return f"The {noun} gives {arm} to everybody here, so there is no tailoring to check."
    is_lottery = gains[0].arm is None
    if works(found, level):
        beaten = LOTTERY if is_lottery else "any one arm for all"
        return f"It works here: it does better than {beaten}."
    # A loss to any one of the rivals would be told, so they share the level.
    strict = 1 - (1 - level) / len(gains)
    losses = [x for x in gains if not x.note and x.gain.wald(strict)[1] < 0]
    least = min(losses or gains, key=lambda x: x.gain.value)
    rival = LOTTERY if least.arm is None else f"{labels[least.arm]} for all"
    if losses:
        return f"It does not work here: it does worse than {rival}."
    general = LOTTERY if is_lottery else "one arm for all"
    doubt = f"These data do not show that it is any better than {general}."
    if thin := next((x for x in gains if x.note), None):
        rival = LOTTERY if thin.arm is None else f"{labels[thin.arm]} for all"
        return f"{doubt} It differs too seldom from {rival} to tell."
    most = figures.number(least.gain.wald(level)[1], least.gain.std_error)
    return f"{doubt} Its gain over {rival} could be up to {most}."


def calibration(slope: Estimate, level: float) -> str:
    if math.isnan(slope.value):
        return "It predicts one benefit for everybody, so it has no slope."
    low, high = slope.wald(level)
    if high < 0:
        meaning = "The observed benefit runs against the predicted."
    elif low <= 0:
        meaning = "These data do not show that the observed benefit follows the predicted."
    elif high < 1:
        meaning = "The observed benefit follows the predicted, but varies less."
    elif low > 1:
        meaning = "The observed benefit follows the predicted, and varies more."
    else:
        meaning = "The observed benefit follows the predicted."
    return f"The slope is {slope.value:.2f} ({low:.2f} to {high:.2f}), where 1 is ideal. {meaning}"
