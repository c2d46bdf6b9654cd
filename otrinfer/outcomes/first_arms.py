"""Unknown outcomes are completed and counted within each arm of the first stage."""

from collections.abc import Sequence

import numpy as np

from otrinfer.arrays import Flags, Integers
from otrinfer.design.sample import Sample
from otrinfer.record import Record
from otrinfer.spelling import keyword, typed

OF_THE_COMPLETED = "The outcome's share is of the completed outcome, which varies more."


def first_arms(sample: Sample) -> dict[str, Integers]:
    """The rows of each first-stage arm, and then any that faced no decision there."""
    first = sample.stages[0]
    treatment = first.treatment
    codes = np.full(len(sample.table), -1)
    codes[first.rows] = treatment.codes
    names = {arm: treatment.describe(arm) for arm in range(len(treatment.labels))}
    if codes.min() < 0:
        names[-1] = f"no {treatment.name}"
    return {name: np.flatnonzero(codes == arm) for arm, name in names.items()}


def counts_by_arm(sample: Sample, counted: Flags) -> list[int]:
    return [int(counted[rows].sum()) for rows in first_arms(sample).values()]


def _amount(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 1000 else f"{amount:.4g}"


def counts_in_words(record: Record, counts: Sequence[float]) -> str:
    labels = [*map(typed, record["stages"][0]["arms"]), "no decision"]
    return ", ".join(f"{_amount(x)} on {label}" for x, label in zip(counts, labels, strict=False))


def the_arm(record: Record) -> str:
    return "the first arm" if len(record["stages"]) > 1 else "the arm"


def reversed_direction(maximize: bool) -> str:
    return keyword("maximize", not maximize)


def which_way(record: Record, noun: str) -> str:
    taken, other = ("higher", "harmful") if record["maximize"] else ("lower", "desirable")
    return (
        f"A {taken} {noun} is taken to be better. If the event is {other}, pass "
        f"{reversed_direction(record['maximize'])}."
    )
