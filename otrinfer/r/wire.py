"""The values that pass between the R package and Python.

reticulate's own conversion corrupts missing values, and differs between its versions. So vectors
travel as little-endian bytes, text as UTF-8 bytes, and the rest as built-in types. Each message
is a dict whose `kind` says what it holds. r_bridge/R/wire.R is the other end.
"""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import builtin
from otrinfer.formulas.table import R_INTEGER_NA, VALUE_LABELS, Unusable
from otrinfer.results.printing import Printed
from otrinfer.spelling import plain, typed

Message = dict[str, Any]


def _strings(message: Message) -> list[str]:
    return bytes(message["text"]).decode("utf-8", "replace").split("\0")[:-1]


def _column(message: Message) -> Any:
    kind = message["kind"]
    if kind in ("date", "duration"):
        return np.zeros(message["length"], "datetime64[s]" if kind == "date" else "timedelta64[s]")
    if kind == "other":
        return np.full(message["length"], Unusable(message["class"]), dtype=object)
    values = np.frombuffer(bytes(message["bytes"]), "<f8" if kind == "double" else "<i4")
    if kind == "double":
        # R's NA is a signalling NaN, on which numpy would warn.
        return np.where(np.isnan(values), np.nan, values)
    missing = values == R_INTEGER_NA
    if kind == "integer":
        return pd.arrays.IntegerArray(values.astype(np.int64), missing)
    if kind == "logical":
        return pd.arrays.BooleanArray(values == 1, missing)
    factor = pd.Categorical.from_codes(np.where(missing, 0, values) - 1, _strings(message))
    if kind == "character":
        return np.asarray(factor, dtype=object)
    return factor.as_ordered() if kind == "ordered" else factor


def decode(message: Message | None) -> Any:
    """A vector of length one becomes a scalar, unless it is a column of a frame."""
    if message is None:
        return None
    kind = message["kind"]
    if kind == "python":
        return message["object"]
    if kind == "frame":
        frame = pd.DataFrame(
            dict(enumerate(map(_column, message["items"]))), range(message["length"])
        )
        frame = frame.set_axis(_strings(message), axis=1)
        labels = zip(frame.columns, (item.get("labels") for item in message["items"]), strict=True)
        frame.attrs[VALUE_LABELS] = {plain(name): decode(codes) for name, codes in labels if codes}
        return frame
    if kind in ("list", "dict"):
        items = [decode(item) for item in message["items"]]
        return items if kind == "list" else dict(zip(_strings(message), items, strict=True))
    if kind == "matrix":
        return np.reshape(_column(message["values"]), (-1, message["rows"])).T
    values = _column(message)
    return builtin(values[0]) if len(values) == 1 else values


def _text(strings: Any) -> bytearray:
    return bytearray("".join(f"{string}\0" for string in strings).encode("utf-8", "replace"))


def _vector(values: Any) -> Message:
    column = pd.Series(values)
    kind = pd.api.types.infer_dtype(column)
    if kind in ("mixed", "mixed-integer"):
        column = column.map(typed, na_action="ignore")
        kind = "string"
    if kind == "string":
        codes, labels = pd.factorize(column)
        return {"kind": "character", "bytes": bytearray(codes.astype("<i4")), "text": _text(labels)}
    numbers = column.to_numpy(dtype="<f8", na_value=np.nan)
    name = "logical" if kind == "boolean" else "double"
    return {"kind": name, "bytes": bytearray(numbers.tobytes())}


def encode(value: Any) -> Message | None:
    """A frame's index becomes its first column if it has a name."""
    if value is None:
        return None
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, pd.DataFrame):
        frame = value.reset_index(drop=value.index.names == [None], allow_duplicates=True)
        items = [_vector(column) for _, column in frame.items()]
        printed = _text([repr(value)] * isinstance(value, Printed))
        return {"kind": "frame", "text": _text(frame.columns), "items": items, "printed": printed}
    if isinstance(value, dict):
        return {"kind": "dict", "text": _text(value), "items": list(map(encode, value.values()))}
    if isinstance(value, list) and any(isinstance(v, dict) or is_dataclass(v) for v in value):
        return {"kind": "list", "items": list(map(encode, value))}
    return _vector([value] if np.ndim(value) == 0 else value)
