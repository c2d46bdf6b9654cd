"""A time to an event of one cause, with which others compete: Surv(time, status) and cause=."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.design.outcome import Outcome, Request, Words
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError
from otrinfer.formulas.syntax import deparse, unquoted
from otrinfer.formulas.table import Table
from otrinfer.outcomes.censored import Censored, loss_model
from otrinfer.outcomes.first_arms import counts_by_arm, counts_in_words
from otrinfer.outcomes.survival import censoring
from otrinfer.outcomes.survival.causes import Causes, read_causes
from otrinfer.outcomes.survival.follow_up import (
    OF_A_CAUSE,
    FollowUp,
    read_horizon_and_measure,
    read_times,
    surv_parts,
)
from otrinfer.record import Record
from otrinfer.spelling import show


def _is(status: str, label: Any) -> str:
    return f"{unquoted(status)} = {show(label)}"


@dataclass(frozen=True, kw_only=True)
class Competing(Censored):
    key = "competing"

    causes: Causes

    @classmethod
    def claims(cls, request: Request) -> bool:
        return request.cause is not None and Censored.claims(request)

    @classmethod
    def read(cls, request: Request, table: Table) -> Outcome:
        horizon, measure = read_horizon_and_measure(request)
        if measure not in OF_A_CAUSE:
            raise OTRError(
                f'With cause, measure must be "risk" or "time lost", not {show(measure)}. For the '
                "time free of every kind of event, leave out cause, and name the censored statuses "
                "with the argument censored."
            )
        parts = surv_parts(request.node)
        if len(parts) < 2:
            raise OTRError("With cause, the outcome needs a status. Write Surv(time, status).")
        time = read_times(parts[0], table, horizon)
        causes = read_causes(parts[1], table, request.cause, request.censored)
        counted = causes.codes == causes.of_interest
        unknown = np.full(len(table), np.nan)
        return cls(
            name=deparse(request.node),
            values=unknown,
            observed=unknown,
            follow_up=FollowUp(deparse(parts[0]), time, causes.codes >= 0, counted),
            horizon=horizon,
            measure=measure,
            losses=loss_model(request),
            causes=causes,
        )

    @classmethod
    def words(cls, record: Record) -> Words:
        ending = record["ending"]
        plain = Censored.words(record)
        cause = _is(ending["status"], record["event"])
        title, quantity = cls._target(record, cause)
        events = [
            (
                "Events" if label == record["event"] else "Competing",
                f"{_is(ending['status'], label)} by {ending['horizon']:g}: "
                + counts_in_words(record, counts),
            )
            for label, counts in zip(ending["causes"], ending["by_cause"], strict=True)
        ]
        events.sort(key=lambda fact: fact[0] != "Events")
        time = unquoted(ending["time"])
        return replace(
            plain,
            title=title,
            quantity=quantity,
            facts=[*events, *plain.facts[1:]],
            crude="from the Aalen-Johansen curve",
            competing=f"Risk of a competing event by {time} = {ending['horizon']:g}",
        )

    @property
    def event(self) -> Any:
        return self.causes.labels[self.causes.of_interest]

    @property
    def _event_name(self) -> str:
        return _is(self.causes.name, self.event)

    def ending(self, sample: Sample) -> dict[str, Any]:
        in_time = self.follow_up.time <= (self.horizon or 0)
        labels = self.causes.labels
        return super().ending(sample) | {
            "status": self.causes.name,
            "causes": [x if isinstance(x, str | int | float) else str(x) for x in labels],
            "by_cause": [
                counts_by_arm(sample, in_time & (self.causes.codes == place))
                for place in range(len(labels))
            ],
        }

    @property
    def _others(self) -> FollowUp:
        return replace(self.follow_up, counted=self.follow_up.event & ~self.follow_up.counted)

    @property
    def has_competitors(self) -> bool:
        return bool((self.follow_up.time[self._others.counted] <= (self.horizon or 0)).any())

    def competing(self, sample: Sample) -> Floats:
        f = censoring.observed_measure(self._others, self.horizon or 0, "risk")
        return self._complete(sample, f).values
