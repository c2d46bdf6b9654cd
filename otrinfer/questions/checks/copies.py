"""Are the rows several copies of the same people, as stacked imputations are?"""

import numpy as np
import pandas as pd

from otrinfer.design.check import Check
from otrinfer.design.sample import Sample
from otrinfer.questions.checks.identifiers import list_of_imputations, repeated_participants

# The number of the imputation, as mice, SAS, SPSS and Stata name it.
_COUNTERS = (".imp", "_imputation_", "imputation_", "_mi_m", "_mj")
_LIKELY_COUNTERS = ("imp", "imputation", "impnum", "imp_num", "imputation_number")
_MOST_COPIES = 200
_FEWEST_MATCHES = 20


def _counter(sample: Sample) -> tuple[str, int] | None:
    """A column that numbers the copies, and how many there are."""
    frame = sample.table.frame
    for at, name in enumerate(frame.columns.tolist()):
        if (lower := name.casefold()) not in (*_COUNTERS, *_LIKELY_COUNTERS):
            continue
        sizes = pd.Series(frame.iloc[:, at].to_numpy()).value_counts()
        has_equal_parts = sizes.nunique() == 1 and sizes.iloc[0] >= _FEWEST_MATCHES
        if len(sizes) > 1 and (lower in _COUNTERS or has_equal_parts):
            return name, len(sizes)
    return None


def _repeats(sample: Sample) -> int | None:
    """How often the same run of arms recurs, with outcomes that match far beyond chance."""
    first = sample.stages[0]
    n = len(sample.table)
    arms = np.full(n, -1)
    arms[first.rows] = first.treatment.codes
    y = sample.outcome.as_recorded
    for copies in range(min(_MOST_COPIES, n // _FEWEST_MATCHES), 1, -1):
        size = n // copies
        if n % copies or not np.array_equal(arms[size:], arms[:-size]):
            continue
        # Neighbours in a block show how often outcomes match by design or by chance.
        by_chance = max(np.mean(y[lag:] == y[:-lag]) for lag in range(1, 13))
        if size * (1 - by_chance) < _FEWEST_MATCHES:
            continue
        if np.mean(y[size:] == y[:-size]) > (1 + by_chance) / 2:
            return copies
    return None


def copies_of_participants(sample: Sample) -> Check:
    """Check that no participant has several rows, unless the rows are analysed as clusters."""
    check = Check("copies", "copies of each person", 1, 1)
    if found := _counter(sample):
        name, copies = found
        seen = f"{name} has {copies} values"
    elif sample.clusters is not None:
        return check
    elif copies := _repeats(sample) or 0:
        seen = f"The same arms and outcomes come {copies} times over"
    else:
        return repeated_participants(sample) or check
    return check._replace(
        figure=copies,
        warning=f"{seen}, so the rows look like stacked imputations or other copies of the same "
        f"people. The intervals are then far too short. Pass {list_of_imputations()} as data, and "
        "they are combined by Rubin's rules.",
    )
