"""A rule is a small value that gives people an arm. A learner makes one from scores."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats, Integers, as_rows
from otrinfer.design.newcomers import read_newcomers
from otrinfer.formulas.table import Table

if TYPE_CHECKING:
    from otrinfer.rules.rationing import Budget


def with_labels(arms: pd.Series, labels: Sequence[Any]) -> pd.Series:
    """The user's own label for each arm's number, and a missing value for -1."""
    lookup = np.array([*labels, None], dtype=object)
    return pd.Series(lookup[arms.to_numpy()], arms.index, name=arms.name).infer_objects()


@dataclass(frozen=True)
class Rule(ABC):
    """It holds nothing about any row. `expression` is the rule as text, and `labels` its arms."""

    expression: str
    labels: Sequence[Any]

    @abstractmethod
    def arms(self, table: Table) -> Integers:
        """Each row's place in `labels`."""

    @property
    def reads_gaps(self) -> bool:
        """Whether it has an arm for somebody of whom nothing is known."""
        return False

    def merits(self, table: Table) -> Floats | None:
        """K by n, from a rule that predicts each arm's merit."""
        return None

    @property
    def columns(self) -> list[str]:
        """Those that it reads."""
        return []

    def predict(self, newdata: Any) -> pd.Series:
        """As `arms`, for a user's frame, with -1 for an empty row."""
        table, present = read_newcomers(newdata, self.reads_gaps)
        arms = np.full(len(table), -1)
        arms[present] = self.arms(table.take(as_rows(present)))
        return pd.Series(arms, table.frame.index)


class Learnt(NamedTuple):
    """A rule, the arm that it gives to each row of the fit, and any merits that it predicts."""

    rule: Rule
    arms: Integers
    merits: Floats | None = None


class Decisions(NamedTuple):
    """Some rows' arms and, from a learner that predicts them, each arm's merit: K by rows."""

    arms: Integers
    merits: Floats | None = None


class RuleLearner(ABC):
    """Learns from the rows of one fit with one decision.

    Scores are K by n, on the outcome's own scale, and may be NaN for a closed arm. `training` is 1
    for a row whose scores may be used, and 0 for another.

    Attributes
    ----------
    budget : what its rules must keep within, if anything.
    faces_every_arm : whether its gain is the least over all arms, and not that over the one arm
        which each training set finds best. With a budget it always is.
    """

    budget: "Budget | None" = None
    faces_every_arm = False

    @abstractmethod
    def learn(self, scores: Floats, training: Floats) -> Learnt: ...

    def decide(self, scores: Floats, training: Floats, rows: Integers) -> Decisions:
        """The arms of some rows alone. A learner may have a quicker way than this."""
        return Decisions(self.learn(scores, training).arms[rows])

    def splits(self, most: int) -> int:
        """How many splits it can afford for its held-out value, at four rules a split."""
        return most
