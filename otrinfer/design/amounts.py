"""Read a cost or a price for each arm."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from otrinfer import arguments, spelling
from otrinfer.arrays import Floats
from otrinfer.design.arms import Treatment
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.expressions import Evaluator, require_finite
from otrinfer.formulas.syntax import Name
from otrinfer.formulas.table import Table


class Amounts:
    """A number or a column for each arm of a `Treatment`, and 0 for those left out.

    One amount is that of the treated arm. `subject` then begins the warning that it was guessed.
    """

    def __init__(self, argument: str, given: Any, treatment: Treatment, subject: str) -> None:
        self.argument = argument
        labels = treatment.labels
        if not isinstance(given, Mapping):
            if len(labels) > 2:
                raise OTRError(
                    f"{treatment.name} has {len(labels)} arms, so {argument} must be a "
                    f"{spelling.name('dict')} with some of the labels {spelling.listed(labels)}."
                )
            if isinstance(given, str) or given:
                warn(treatment.guess_cautions(subject))
            given = {labels[1]: given}
        places = [treatment.position(label) for label in given]
        if None in places or len(set(places)) < len(places):
            raise OTRError(
                f"{argument} names {spelling.listed(given)}, and the arms of {treatment.name} are "
                f"{spelling.listed(labels)}. Name just those, each once."
            )
        found = dict(zip(places, given.values(), strict=True))
        self.by_arm = [found.get(arm, 0.0) for arm in range(len(labels))]
        for amount in self.by_arm:
            if not (isinstance(amount, str) or arguments.is_number(amount)):
                raise OTRError(
                    f"{argument} must be a number or a column's name, not {spelling.show(amount)}."
                )

    def __call__(self, table: Table) -> Floats:
        """K by n."""
        return amounts_for(self.argument, self.by_arm, table)


def amounts_for(argument: str, by_arm: Sequence[Any], table: Table) -> Floats:
    values = np.empty((len(by_arm), len(table)))
    for row, amount in zip(values, by_arm, strict=True):
        row[:] = Evaluator(table).numbers(Name(amount)) if isinstance(amount, str) else amount
        require_finite(f"The {argument} {amount}", row)
    return values
