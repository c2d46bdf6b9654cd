"""Say in one condition who gets an arm."""

from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats
from otrinfer.rules.benefit.dictionary import Dictionary
from otrinfer.rules.benefit.model import written

# A second condition must raise the correlation with the rule by this factor.
_WORTH_A_SECOND = 1.05


class Profile(NamedTuple):
    """The shares that get the arm, of those who meet the `condition` and of the rest."""

    condition: str
    inside: float
    outside: float


def profile(dictionary: Dictionary, gets: Flags, weights: Floats) -> Profile | None:
    """The condition on one or two covariates that best tells who `gets` an arm."""
    sums = dictionary.sums(weights)
    usable = dictionary.usable(sums, weights.sum())
    conditions = usable[dictionary.is_condition[usable]]
    if len(conditions) == 0 or gets.all() or not gets.any():
        return None
    centred = weights * (gets - np.average(gets, weights=weights))
    agreement = np.abs(dictionary.products(centred[:, None])[conditions, 0])
    agreement /= np.sqrt(sums.squares[conditions])
    agreement /= np.where(dictionary.second[conditions] > 0, _WORTH_A_SECOND, 1)
    parts = dictionary.parts_of(conditions[agreement.argmax()])
    meets = np.all([part.of(dictionary.values) for part in parts], axis=0)
    inside = np.average(gets[meets], weights=weights[meets])
    outside = np.average(gets[~meets], weights=weights[~meets])
    return Profile(written(parts, dictionary.covariates), float(inside), float(outside))
