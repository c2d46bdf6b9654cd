"""Read the new people to whom a rule is applied."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from otrinfer.arrays import Flags
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.frames import as_frame
from otrinfer.formulas.table import Table
from otrinfer.formulas.tidying import empty_rows


class Newcomers(NamedTuple):
    """`present` marks the rows that hold a person."""

    table: Table
    present: Flags


def _as_rows(newdata: Any) -> Any:
    """One person, as a dict of single values or a row taken from a frame, becomes a frame."""
    if isinstance(newdata, pd.Series):
        if not any(isinstance(label, str) for label in newdata.index):
            raise OTRError(
                "newdata is one column. Pass a frame, or one person as a dict or a Series whose "
                "labels are the names of the columns."
            )
        index = [0 if newdata.name is None else newdata.name]
        return pd.DataFrame([newdata.tolist()], index, newdata.index)
    if isinstance(newdata, Mapping) and all(map(pd.api.types.is_scalar, newdata.values())):
        return {column: [value] for column, value in newdata.items()}
    return newdata


def read_newcomers(newdata: Any, reads_gaps: bool) -> Newcomers:
    """To a rule that `reads_gaps`, an empty row is a person of whom nothing is known."""
    table = Table.tidied(as_frame(_as_rows(newdata), "newdata"), "newdata")
    empty = empty_rows(table.frame)
    if reads_gaps or empty.all() or len(table.frame.columns) == 1:
        return Newcomers(table, np.ones(len(table), dtype=bool))
    if empty.any():
        warn([f"{empty.sum():,} rows of newdata are wholly empty, and get a missing value."])
    return Newcomers(table, ~empty)
