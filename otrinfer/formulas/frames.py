"""Take a private copy of a user's data, and undo what file formats do to numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Floats
from otrinfer.errors import OTRError

# pandas.read_sas gives this for each 0 in a transport file.
_SAS_ZERO = 2.0**-260
# Single precision keeps any decimal of this many digits.
_SINGLE_DIGITS = 6


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """A private pandas copy of a pandas frame, a polars frame or a mapping of columns."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy()
    elif type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        frame = pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    elif isinstance(data, Mapping):
        try:
            frame = pd.DataFrame(dict(data)).copy()
        except (ValueError, TypeError) as error:
            raise OTRError(
                f"{name} does not make a table ({error}). Give each column as a list or an array, "
                "all of one length."
            ) from error
    else:
        raise OTRError(
            f"{name} is a {type(data).__name__}. Pass a pandas or polars data frame, or a dict "
            "of columns."
        )
    if len(frame) == 0:
        raise OTRError(f"{name} has no rows. Check the filter that made it.")
    if not all(type(column) is str for column in frame.columns.tolist()):
        frame.columns = [_name(column) for column in frame.columns]
    for at, (_, column) in enumerate(list(frame.items())):
        if column.dtype.kind in "fO" and (mended := _mended(column)) is not None:
            frame.isetitem(at, mended)
    return frame


def _name(column: Any) -> str:
    return column.decode("utf-8", "replace") if isinstance(column, bytes) else str(column)


def _from_polars(column: Any) -> Any:
    if type(column.dtype).__name__ == "Enum":
        levels = column.dtype.categories.to_list()
        return pd.Categorical(column.to_list(), categories=levels, ordered=True)
    if type(column.dtype).__name__ == "Categorical":
        return pd.Categorical(column.to_list())
    return column.to_numpy()


def _mended(column: pd.Series) -> Any:
    """The numbers that were entered, or None where the column already holds them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _mended(pd.Series(column.cat.categories))
        if levels is None:
            return None
        codes, merged = pd.factorize(levels)
        codes = np.append(codes, -1)[column.cat.codes]
        return pd.Categorical.from_codes(codes, merged, ordered=column.cat.ordered)
    if column.dtype.kind != "f":
        if column.dtype != object or pd.api.types.infer_dtype(column) != "floating":
            return None
        column = column.astype("Float64")
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.itemsize == 4:
        return _as_typed(values)
    zeros = np.abs(values) == _SAS_ZERO
    return np.where(zeros, 0.0, values) if zeros.any() else None


def _as_typed(single: Floats) -> Floats:
    """Give back the short decimal that a single-precision value stands for, as 0.2 for 0.2."""
    with np.errstate(all="ignore"):
        places = _SINGLE_DIGITS - 1 - np.floor(np.log10(np.abs(single)))
        unit = 10.0 ** np.clip(places, 0, 22)
        short = np.round(single * unit) / unit
        return np.where(short.astype(np.float32) == single, short, single)
