"""Detect a participant identifier that repeats, whatever the order of the rows.

A repeated value alone proves nothing, since participants are often numbered afresh at each site.
The rows that share it must also be alike, far beyond what chance would give.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import spelling
from otrinfer.arrays import Floats, Integers
from otrinfer.design import meanings
from otrinfer.design.check import Check
from otrinfer.design.ranked import ranks
from otrinfer.design.sample import Sample
from otrinfer.formulas.syntax import columns_in

_LEVEL = 1e-4
# The share of pairs of rows with one identifier in which a participant's own value must agree.
_NEARLY_ALL = 0.95
# The distinct values that a candidate needs, if it is named as an identifier and if it is not.
_FEWEST_IF_NAMED = 10
_FEWEST_PARTICIPANTS = 20
# Larger groups with correlated outcomes are more likely to be sites or studies than people.
_MOST_VISITS = 20
# The search of unnamed columns stops after this many values, so that it stays quick in wide data.
_MOST_VALUES_SEARCHED = 2_000_000


def list_of_imputations() -> str:
    return spelling.either("a list of the completed frames", "the mids, or a list of its frames,")


def _codes(values: Any) -> Integers:
    """Return a whole number for each distinct value, and -1 for a missing one."""
    return pd.factorize(pd.Series(values))[0]


class _Pairs:
    """Consecutive pairs of the rows that share a value of a candidate identifier."""

    def __init__(self, identifiers: Integers) -> None:
        order = np.argsort(identifiers, kind="stable")
        ordered = identifiers[order]
        shared = (ordered[1:] == ordered[:-1]) & (ordered[1:] >= 0)
        self.earlier = order[:-1][shared]
        self.later = order[1:][shared]

    def __len__(self) -> int:
        return len(self.earlier)

    def agree_on(self, codes: Integers) -> bool:
        """Return whether nearly all pairs have one value, and chance would not explain it."""
        from scipy.special import bdtrc

        shares = np.bincount(codes + 1) / len(codes)
        agreements = int(np.sum(codes[self.earlier] == codes[self.later]))
        if agreements < _NEARLY_ALL * len(self):
            return False
        return bool(bdtrc(agreements - 1, len(self), min(shares @ shares, 1)) < _LEVEL)

    def are_correlated_in(self, values: Floats) -> bool:
        """Return whether the pairs have a clearly positive rank correlation."""
        from scipy.special import ndtr

        centred = ranks(values)
        products = centred[self.earlier] * centred[self.later]
        spread = math.sqrt(products @ products)
        return spread > 0 and bool(ndtr(-products.sum() / spread) < _LEVEL)


def _candidates(sample: Sample, analysed: list[str]) -> Iterator[tuple[str, Integers]]:
    """Yield the columns that could be identifiers, beginning with those that are named as such."""
    frame = sample.table.frame
    unused = [x for x in frame.columns[~frame.columns.duplicated(keep=False)] if x not in analysed]
    named = [name for name in unused if meanings.names_a_participant(name)]
    others = [name for name in unused if name not in named]
    for name in (*named, *others[: _MOST_VALUES_SEARCHED // len(frame)]):
        column = frame[name]
        is_fractional = column.dtype.kind == "f" and (column.dropna() % 1 != 0).any()
        if is_fractional:
            continue
        codes = _codes(column.map(repr, na_action="ignore") if column.dtype == object else column)
        if codes.max() + 1 >= (_FEWEST_IF_NAMED if name in named else _FEWEST_PARTICIPANTS):
            yield name, codes


def _identical_rows(sample: Sample, columns: dict[str, Integers]) -> int:
    """Return how many rows repeat another in every analysed column, if chance cannot explain it."""
    frame = pd.DataFrame(columns)
    count = int(frame.duplicated().sum())
    if count < 0.45 * len(frame):
        return 0
    # Shuffling the outcome shows how often rows coincide when they belong to different people.
    outcome = columns[sample.outcome.name]
    shuffled = frame.assign(**{sample.outcome.name: np.random.default_rng(0).permutation(outcome)})
    return count if shuffled.duplicated().mean() < 0.1 else 0


def repeated_participants(sample: Sample) -> Check | None:
    """Return a failed check if some participants appear to have several rows."""
    stage = sample.stages[0]
    treatment = _codes(sample.table.frame[stage.treatment.name])
    covariates = [x for x in dict.fromkeys(stage.specification.needed) if x != stage.treatment.name]
    analysed = [*covariates, stage.treatment.name, *columns_in(sample.timeline.outcome)]
    measured = {name: _codes(sample.table[name]) for name in covariates}
    measured[sample.outcome.name] = _codes(sample.outcome.as_recorded)
    measure = "rows for each participant"
    for name, identifiers in _candidates(sample, analysed):
        pairs = _Pairs(identifiers)
        if len(pairs) == 0:
            continue
        same_arm = pairs.agree_on(treatment)
        is_named = meanings.names_a_participant(name)
        if not (same_arm or is_named):
            continue
        same_values = any(pairs.agree_on(codes) for codes in measured.values())
        people = int(identifiers.max()) + 1
        are_visits = len(identifiers) <= _MOST_VISITS * people
        are_dependent = same_arm or (are_visits and pairs.are_correlated_in(sample.outcome.values))
        if same_values or (is_named and are_dependent):
            argument = spelling.keyword("cluster", name)
            warning = (
                f"{name} has {people:,} distinct values in {len(identifiers):,} rows, and rows "
                "that share one are alike, so they look like repeated records of the same people, "
                "or randomised clusters. The intervals assume independent rows, and can be far too "
                f"short. If the rows are visits or clusters, pass {argument}. If they are "
                f"imputations, pass {list_of_imputations()} as data. If they are duplicates, keep "
                "one row for each participant."
            )
            return Check("copies", measure, len(identifiers) / people, 1, warning)
    if count := _identical_rows(sample, measured | {stage.treatment.name: treatment}):
        warning = (
            f"{count:,} rows repeat another row's arm, covariates and outcome, so they look like "
            "copies of the same people. The intervals are then far too short. Keep one row for "
            "each participant, or pass their identifier as cluster."
        )
        return Check("copies", measure, len(treatment) / (len(treatment) - count), 1, warning)
    return None
