"""Decide which statuses of Surv(time, status) mean that a participant was censored."""

import re
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import spelling
from otrinfer.design import meanings
from otrinfer.design.arms import position
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors
from otrinfer.formulas.expressions import Evaluator, as_factor, require_finite
from otrinfer.formulas.syntax import Call, Name, Node, deparse
from otrinfer.formulas.table import Table, is_factor
from otrinfer.spelling import listed, show

MOST_STATUSES = 20


def is_censoring_flag(node: Node) -> bool:
    """Return whether a column is named as a censoring indicator, as CDISC's CNSR is."""
    return isinstance(node, Name) and meanings.marks_censoring(node.name)


def censored_argument(statuses: list[Any]) -> str:
    """Return the argument that declares these statuses censored, as the user would type it."""
    if len(statuses) == 1:
        return spelling.keyword("censored", statuses[0])
    in_r = f"c({listed(statuses)})" if statuses else "character()"
    return spelling.either(f"censored=[{listed(statuses)}]", f"censored = {in_r}")


class Status:
    """The status column of a time-to-event outcome.

    Attributes
    ----------
    name : the column or expression, as it is printed.
    levels : the statuses that occur.
    codes : each row's position in `levels`.
    """

    def __init__(self, node: Node, table: Table) -> None:
        is_wrapped = isinstance(node, Call) and node.function == "factor" and len(node.args) == 1
        self._node = node
        self._column = node.args[0] if isinstance(node, Call) and is_wrapped else node
        self._table = table
        self.name = deparse(self._column)
        values = Evaluator(table)(node)
        require_finite(self.name, values)
        status = as_factor(values, node)
        if len(status.categories) > MOST_STATUSES:
            raise OTRError(
                f"The status {self.name} has {len(status.categories):,} values, and the limit is "
                f"{MOST_STATUSES}. Write Surv(time, status), in that order, and merge rare causes."
            )
        self._is_factor = is_factor(values)
        self.codes = status.codes
        self.levels: list[Any] = status.categories.tolist()
        if self._is_factor:
            warn(factors.spelling_cautions(self.name, status) or self._stray_marks())
        else:
            self.levels = [int(x) if float(x).is_integer() else x for x in self.levels]

    def _stray_marks(self) -> list[str]:
        """Warn if two statuses differ only in punctuation, since one is then a separate event."""
        by_text: dict[str, list[Any]] = {}
        for level in self.levels:
            by_text.setdefault(re.sub(r"[^\w+<>=-]|_", "", str(level)), []).append(level)
        return [
            f"{self.name} has the statuses {listed(alike)}, which differ only in punctuation but "
            "are analysed as different. If they are the same, recode them to one spelling."
            for text, alike in by_text.items()
            if len(alike) > 1 and text.isalpha()
        ]

    def find(self, label: Any, among: list[Any]) -> int | None:
        """Return the position of a status that the user named, by its value or its label."""
        return position(label, among, self._table.value_labels(self.name))

    @property
    def _declared_levels(self) -> list[Any]:
        """Return a factor's levels, including any that no row has."""
        if isinstance(self._column, Name):
            column = self._table.frame[self._column.name]
            if column.dtype == "category":
                return column.cat.categories.tolist()
        return self.levels

    def named_as_censored(self, given: Any) -> list[Any]:
        """Return the statuses that the argument `censored` names."""
        is_several = isinstance(given, list | tuple | set | np.ndarray | pd.Series | pd.Index)
        labels = list(given) if is_several else [given]
        positions = [self.find(label, self.levels) for label in labels]
        absent = [label for label, at in zip(labels, positions, strict=True) if at is None]
        unknown = [label for label in absent if self.find(label, self._declared_levels) is None]
        if unknown:
            raise OTRError(
                f"censored names {listed(unknown[:MOST_STATUSES])}, which is not a value of "
                f"{self.name}. Its values are {listed(self.levels)}. If nobody was censored, pass "
                f"{censored_argument([])}."
            )
        return [self.levels[at] for at in positions if at is not None]

    def guessed_as_censored(self, cause: Any) -> list[Any]:
        """Return the statuses that are censored by convention, with a warning if there is doubt."""
        if not self._is_factor:
            return self._guess_from_codes()
        of_interest = self.find(cause, self.levels)
        others = [level for at, level in enumerate(self.levels) if at != of_interest]
        by_meaning = [level for level in others if meanings.is_censored(level)]
        first = self._guess_from_labels(by_meaning)
        further = [level for level in by_meaning if level != first]
        # Withdrawal is sometimes analysed as a competing event, so it is not assumed censored.
        censored = [first, *(level for level in further if not meanings.is_withdrawal(level))]
        if further:
            competing = [level for level in others if level not in censored]
            text = (
                f"Several values of {self.name} could mean censored. Taken as censored: "
                f"{listed(censored)}. Taken as competing events: {listed(competing) or 'none'}. "
                f"Say which are censored, as in {censored_argument([first, *further])}."
            )
            warn([text])
        return censored

    def _guess_from_labels(self, by_meaning: list[Any]) -> Any:
        """Return a factor's first level, as R does. Plain text is judged by its meaning."""
        remedy = "Name the status or statuses that mean censored with the argument censored"
        if isinstance(self._node, Name) and self._table.is_text(self._node.name):
            if not by_meaning:
                raise OTRError(
                    f"The status {self.name} is text ({listed(self.levels)}), which does not say "
                    f"who was censored. {remedy}."
                )
            return min(by_meaning, key=meanings.is_withdrawal)
        first = self._declared_levels[0]
        if meanings.is_censored(first):
            return first
        if by_meaning:
            raise OTRError(
                f"The first level of {self.name}, {show(first)}, would be read as censored, and "
                f"{show(by_meaning[0])} as an event. {remedy}, as in "
                f"{censored_argument(by_meaning)}."
            )
        if first in self.levels and not meanings.means_no_event(first):
            text = (
                f"{self.name} = {show(first)} is taken to mean censored, only because it is the "
                f"first level. If it is an event, the risks are wrong. {remedy}, or pass "
                f"{censored_argument([])} if nobody was censored."
            )
            warn([text])
        return first

    def _guess_from_codes(self) -> list[Any]:
        remedy = "Name the codes that mean censored with the argument censored"
        if any(level < 0 or level != int(level) for level in self.levels):
            raise OTRError(
                f"The status {self.name} has the values {listed(self.levels)}, which are not the "
                f"usual 0 for the censored and a whole number for each cause. {remedy}."
            )
        if is_censoring_flag(self._node):
            raise OTRError(
                f"With cause, 0 in {self.name} is censored, but its name suggests that 0 is the "
                f"event, as in CDISC's CNSR. {remedy}."
            )
        if 0 not in self.levels:
            text = (
                f"The status {self.name} has the codes {listed(self.levels)} and no 0, so all are "
                f"taken as events and nobody is censored. If that is wrong, so are the risks. "
                f"{remedy}, or pass {censored_argument([])} if nobody was censored."
            )
            warn([text])
        return [0]
