"""Bring completed data frames into one row order and one coding, and check that they differ."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from otrinfer.arrays import Flags, Integers
from otrinfer.errors import OTRError, warn

# A column with this many distinct values cannot be a rearrangement of another by chance.
_MANY_VALUES = 10
# Imputations that differ in this many values cannot coincide by chance.
_MANY_IMPUTED = 20


def _columns(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the columns that vary, which leaves out a column that numbers the imputation."""
    unique = frame.loc[:, ~frame.columns.duplicated(keep=False)]
    comparable = {name: _comparable(column) for name, column in unique.items()}
    return {name: x for name, x in comparable.items() if x.nunique(dropna=False) > 1}


def _comparable(column: pd.Series) -> pd.Series:
    """Return a column as numbers or as text, so that frames with other types can be compared."""
    if column.dtype.kind in "iu" and not column.hasnans:
        return pd.Series(column.to_numpy())
    if column.dtype.kind in "fbiu":
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    return pd.Series(list(map(str, column)), dtype=object).mask(column.isna().to_numpy())


def _equal(left: pd.Series, right: pd.Series) -> Flags:
    both_missing = left.isna().to_numpy() & right.isna().to_numpy()
    return (left.to_numpy() == right.to_numpy()) | both_missing


def _differences(left: dict[str, pd.Series], right: dict[str, pd.Series]) -> int:
    return sum(int(np.sum(~_equal(left[name], right[name]))) for name in left.keys() & right.keys())


def _possible_orders(keys: Sequence[tuple[pd.Index, pd.Index]]) -> Iterator[Integers]:
    """Yield the row order that each pair of identifiers implies, if it is a rearrangement."""
    for of_the_first, own in keys:
        if own.is_unique and of_the_first.is_unique and own.nlevels == of_the_first.nlevels:
            order = own.get_indexer(of_the_first)
            if order.min() >= 0 and (np.diff(order) < 0).any():
                yield order


def in_the_order_of(first: pd.DataFrame, frame: pd.DataFrame, place: int) -> pd.DataFrame:
    """Return the frame with its rows matched to the first's, by the index or by an identifier."""
    wanted = _columns(first)
    own = _columns(frame)
    shared = [name for name in wanted if name in own]
    moved = [name for name in shared if _equal(wanted[name], own[name]).mean() < 1]
    keys = [(first.index, frame.index), *((pd.Index(wanted[x]), pd.Index(own[x])) for x in moved)]
    unchanged = np.arange(len(frame))
    best = min(
        [unchanged, *_possible_orders(keys)],
        key=lambda order: _differences(wanted, {x: own[x].iloc[order] for x in shared}),
    )
    if best is not unchanged:
        return frame.iloc[best]
    for name in moved:
        counts = wanted[name].value_counts().to_dict()
        is_rearranged = len(counts) >= _MANY_VALUES and counts == own[name].value_counts().to_dict()
        if is_rearranged and _equal(wanted[name], own[name]).mean() < 0.5:
            raise OTRError(
                f"Imputation {place} has the same values of {name} as the first, in another "
                "row order. Sort every frame by the participants' identifier."
            )
    return frame


def with_the_levels_of(first: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with each factor's levels in the order that the first frame has them."""
    frame = frame.copy()
    for name in first.columns[~first.columns.duplicated(keep=False)]:
        if first[name].dtype != "category" and frame[name].dtype != "category":
            continue
        values = frame[name].astype(object)
        if first[name].dtype != "category":
            if set(values.dropna()) == set(first[name].dropna()):
                frame[name] = values
        elif set(values.dropna()) <= set(first[name].cat.categories):
            frame[name] = values.astype(first[name].dtype)
    return frame


def refuse_the_original(frames: Sequence[pd.DataFrame]) -> None:
    """Refuse a list that includes the incomplete data from which the others were imputed."""
    gaps = [int(frame.isna().to_numpy().sum()) for frame in frames]
    place = int(np.argmax(gaps))
    if gaps.count(gaps[place]) > 1:
        return
    suspect = _columns(frames[place])
    completed = _columns(frames[int(np.argmin(gaps))])
    shared = [name for name in suspect if name in completed]
    filled = [x for x in shared if suspect[x].isna().sum() > completed[x].isna().sum()]
    if filled and all((_equal(suspect[x], completed[x]) | suspect[x].isna()).all() for x in filled):
        raise OTRError(
            f"Frame {place + 1} of data lacks values of {', '.join(filled[:5])} that the others "
            "have, so it looks like the original data before imputation. Leave it out of the list."
        )


def warn_of_identical_frames(frames: Sequence[pd.DataFrame]) -> None:
    """Warn if all the imputations are the same, or if some are copies of each other."""
    first = _columns(frames[0])
    places_by_content: dict[bytes, list[int]] = {}
    most_differences = 0
    for place, frame in enumerate(frames, 1):
        columns = _columns(frame)
        most_differences = max(most_differences, _differences(first, columns))
        digest = hashlib.sha256()
        for name in sorted(columns):
            digest.update(pd.util.hash_pandas_object(columns[name], index=False).to_numpy().data)
        places_by_content.setdefault(digest.digest(), []).append(place)
    copies = max(places_by_content.values(), key=len)
    if most_differences == 0:
        finding = f"All {len(frames)} imputations are identical"
    elif len(copies) > 1 and most_differences >= _MANY_IMPUTED:
        finding = f"Imputations {copies[0]} and {copies[1]} are identical"
    else:
        return
    text = (
        f"{finding}, so the intervals leave out uncertainty about the missing values. Each "
        "imputation must be a separate random draw; with scikit-learn's IterativeImputer, that "
        "needs sample_posterior=True and its own seed. If nothing was missing, pass one frame."
    )
    warn([text])
