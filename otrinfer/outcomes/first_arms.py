"""Unknown outcomes are completed and counted within each arm of the first stage."""

import numpy as np

from otrinfer.arrays import Flags, Integers
from otrinfer.design.sample import Sample
from otrinfer.record import Record
from otrinfer.spelling import typed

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


def counts_in_words(record: Record, counts: list[int]) -> str:
    labels = [*map(typed, record["stages"][0]["arms"]), "no decision"]
    return ", ".join(f"{count:,} on {label}" for count, label in zip(counts, labels, strict=False))


def the_arm(record: Record) -> str:
    return "the first arm" if len(record["stages"]) > 1 else "the arm"
