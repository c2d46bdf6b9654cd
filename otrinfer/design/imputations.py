"""Read several completed frames of the same people, and lay them end to end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.design.imputation_frames import (
    in_the_order_of,
    refuse_the_original,
    warn_of_identical_frames,
    with_the_levels_of,
)
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError
from otrinfer.formulas.frames import as_frame
from otrinfer.formulas.syntax import columns_in
from otrinfer.formulas.table import Table
from otrinfer.spelling import show

MOST_IMPUTATIONS = 500
_MOST_CODES = 10
_SAME_PEOPLE = "Each frame must hold the same people, in the same order."


def are_imputations(data: Any) -> bool:
    return isinstance(data, list | tuple)


def read_imputations(data: Sequence[Any]) -> list[Table]:
    """Return the frames with the first one's row order, index and order of levels."""
    if not 2 <= len(data) <= MOST_IMPUTATIONS:
        raise OTRError(
            f"data is a list of {len(data):,}, and imputations must be from 2 to "
            f"{MOST_IMPUTATIONS} completed frames. Pass one frame by itself."
        )
    frames = [as_frame(each, f"Item {place} of data") for place, each in enumerate(data, 1)]
    first = frames[0]
    for place, frame in enumerate(frames[1:], 2):
        if len(frame) != len(first):
            raise OTRError(
                f"Imputation {place} has {len(frame):,} rows, and the first has {len(first):,}. "
                + _SAME_PEOPLE
            )
        if odd := sorted(set(frame.columns) ^ set(first.columns)):
            raise OTRError(
                f"Only one of imputations 1 and {place} has the column {odd[0]!r}. Give them all "
                "the same columns."
            )
        frames[place - 1] = with_the_levels_of(first, in_the_order_of(first, frame, place))
        frames[place - 1].index = first.index
    refuse_the_original(frames)
    warn_of_identical_frames(frames)
    return [Table.tidied(frame) for frame in frames]


def _require_the_same_coding(sample: Sample, first: Sample) -> None:
    """Refuse a discrete column that matches the first frame far less often than by chance."""
    covariates = (column for stage in sample.stages for column in stage.specification.needed)
    treatments = {stage.treatment.name for stage in sample.stages}
    for name in dict.fromkeys([*columns_in(sample.timeline.outcome), *covariates]):
        own, wanted = (pd.Series(x.table[name]).astype(object) for x in (sample, first))
        known = own.notna() & wanted.notna()
        shares = wanted[known].value_counts(normalize=True)
        if name in treatments or len(shares) < 2 or max(len(shares), own.nunique()) > _MOST_CODES:
            continue
        if np.mean(own[known] == wanted[known]) < (shares @ shares) / 2:
            raise OTRError(
                f"{name} is coded differently from the first imputation: most participants have "
                "another value. Use the same codes and levels in every frame."
            )
    if sample.outcome.event != first.outcome.event:
        raise OTRError(
            f"The event is {show(sample.outcome.event)}, but in the first imputation it is "
            f"{show(first.outcome.event)}. Give the outcome the same levels in every frame."
        )


def require_the_same_trial(sample: Sample, first: Sample) -> None:
    """What decides the splits may not have been imputed."""
    if not np.array_equal(sample.kept, first.kept):
        raise OTRError(f"Other rows are left out than in the first. {_SAME_PEOPLE}")
    if not np.array_equal(sample.clusters, first.clusters):  # type: ignore[arg-type]
        raise OTRError(
            f"The clusters {sample.cluster_name} are not those of the first. {_SAME_PEOPLE}"
        )
    for stage, of_the_first in zip(sample.stages, first.stages, strict=True):
        treatment = stage.treatment
        rows = np.arange(len(sample.table))
        is_same = (
            list(treatment.labels) == list(of_the_first.treatment.labels)
            and np.array_equal(rows[stage.rows], rows[of_the_first.rows])
            and np.array_equal(treatment.codes, of_the_first.treatment.codes)
        )
        if not is_same:
            raise OTRError(
                f"The arms of {treatment.name} are not those of the first, and a treatment cannot "
                f"be imputed. {_SAME_PEOPLE}"
            )
        if not np.array_equal(stage.choices.open, of_the_first.choices.open):  # type: ignore[arg-type]
            raise OTRError(
                f"Other arms of {treatment.name} are open than in the first. Fill in the columns "
                "that close them from the trial's records."
            )
    _require_the_same_coding(sample, first)


def stacked(samples: Sequence[Sample]) -> Table:
    """The rows analysed, one imputation after another."""
    table = Table(pd.concat([sample.table.frame for sample in samples], ignore_index=True))
    table.copies = len(samples)
    return table
