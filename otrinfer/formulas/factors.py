"""Check the levels of a factor, and put them in an order that does not depend on their names."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import spelling
from otrinfer.errors import OTRError
from otrinfer.formulas import limits
from otrinfer.spelling import show

RARE_LEVEL_ROWS = 5
# The level that a factor gains for its gaps.
GAP = "(missing)"

_NUMBER = re.compile(r"[<>=~$€£\s]*[-+\u2212(]?[$€£]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[)%$€£\s]*")
_BAND = re.compile(
    r"(?:[<>]=?|[≤≥]) ?-?[\d.]+|[\d.]+ ?\+|[\d.]+ ?(?:[-\u2013]|to) ?<?[\d.]+"
    r"|[(\[]-?[\w.]+, ?-?[\w.]+[)\]]"
)
_MOST_BANDS = 12
_MISSING_MARKS = {"", ".", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "<na>"}


def folded(level: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(level)).casefold().split())


def level_counts(factor: pd.Categorical, most: int = 8) -> str:
    """Levels and their counts, for a message."""
    counts = np.bincount(factor.codes[factor.codes >= 0], minlength=len(factor.categories))
    pairs = zip(factor.categories.tolist()[:most], counts, strict=False)
    shown = ", ".join(f"{show(level)}: {count}" for level, count in pairs)
    return shown + (", ..." if len(counts) > most else "")


def as_text(level: Any) -> str:
    """A level or a constant as R's as.character writes it."""
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    if isinstance(level, float | np.floating):
        return str(int(level)) if level.is_integer() else f"{level:.15g}"
    return spelling.plain(str(level))


def of_values(values: Any) -> pd.Categorical:
    """A factor of the levels that occur. As in R, numbers that agree to 15 digits are one."""
    factor = pd.Categorical(values)
    if isinstance(values, pd.Categorical):
        factor = factor.remove_unused_categories()
    if factor.categories.dtype.kind != "f" or len(factor.categories) > limits.FACTOR_LEVELS * 10:
        return factor
    rounded = [float(as_text(x)) for x in factor.categories.tolist()]
    if rounded == factor.categories.tolist():
        return factor
    codes, levels = pd.factorize(np.array(rounded))
    return pd.Categorical.from_codes(np.append(codes, -1)[factor.codes], levels, factor.ordered)


def crossed(
    parts: Sequence[pd.Categorical], name: Callable[[list[Any]], str] = spelling.listed
) -> pd.Categorical:
    """A level for each combination that occurs. It is missing where any part is."""
    present = np.logical_and.reduce([part.codes >= 0 for part in parts])
    combined = np.zeros(present.sum(), dtype=np.int64)
    for part in parts:
        combined = combined * len(part.categories) + part.codes[present]
        _, first, combined = np.unique(combined, return_index=True, return_inverse=True)
    codes = np.full(len(present), -1)
    codes[present] = combined
    names = [name([part[row] for part in parts]) for row in np.flatnonzero(present)[first]]
    return pd.Categorical.from_codes(codes, names)


def near_twins(factor: pd.Categorical) -> list[Any]:
    """The first levels that differ only in case or spacing, if there are any."""
    groups = defaultdict(list)
    for level in factor.categories.tolist():
        groups[folded(level)].append(level)
    return next((group for group in groups.values() if len(group) > 1), [])


def missing_marks(factor: pd.Categorical) -> list[Any]:
    """The levels that look like somebody's way of writing a missing value."""
    return [level for level in factor.categories.tolist() if folded(level) in _MISSING_MARKS]


def _numbers_among(factor: pd.Categorical) -> list[Any]:
    """The levels that look like numbers, if most do and they are not bands such as '<50'."""
    levels = [x for x in factor.categories.tolist() if folded(x) not in {*_MISSING_MARKS, GAP}]
    others = [text for level in levels if not _BAND.fullmatch(text := folded(level))]
    if len(others) < len(levels) <= _MOST_BANDS and all(map(str.isdigit, others)):
        return []
    numbers = [level for level in levels if _NUMBER.fullmatch(str(level))]
    return numbers if 2 * len(numbers) > len(levels) else []


def refuse_numbers_as_text(name: str, factor: pd.Categorical) -> None:
    """Refuse text that is mostly numbers, which would otherwise be fitted as levels."""
    if not (numbers := _numbers_among(factor)):
        return
    odd = pd.isna(pd.to_numeric(pd.Series(factor.categories), errors="coerce")).to_numpy()
    blocker = f" ({factor.categories[odd][0]!r} is not a number)" if odd.any() else ""
    options = spelling.either("decimal=, thousands= and na_values=", "dec= and na.strings=")
    raise OTRError(
        f"{name} holds numbers as text, such as {numbers[0]!r}{blocker}. Convert it with "
        f"{spelling.name('pd.to_numeric')}, or read the file with the right {options}. "
        f"If the values are codes for groups, write factor({name})."
    )


def label_cautions(name: str, factor: pd.Categorical) -> list[str]:
    """A warning about a score of which SPSS or Stata has labelled just some values."""
    numbers = _numbers_among(factor)
    marks = missing_marks(factor)
    words = [x for x in factor.categories.tolist() if x not in (*numbers, *marks, GAP)]
    if len(numbers) < 3 or not words:
        return []
    return [
        f"{name} mixes numbers with labels such as {show(words[0])}, and is fitted as "
        f"{len(factor.categories)} groups. If it is a score, read it without its value labels; if "
        f"they are groups, write factor({name})."
    ]


def require_clean_levels(subject: str, factor: pd.Categorical) -> None:
    """Refuse slips in a treatment or an outcome, where they would change the answer."""
    counts = level_counts(factor)
    if twins := near_twins(factor):
        raise OTRError(
            f"{subject} has levels that differ only in case or spacing, "
            f"{' and '.join(map(show, twins))} ({counts}). Recode them to one spelling."
        )
    if marks := missing_marks(factor):
        raise OTRError(
            f"{subject} has the level {show(marks[0])}, which looks like a blank or missing value "
            f"({counts}). Recode it as missing, or give it a name."
        )


def refuse_many_levels(name: str, factor: pd.Categorical) -> None:
    count = len(factor.categories)
    if count > limits.FACTOR_LEVELS or count > max(20, len(factor) / 4):
        raise OTRError(
            f"{name} has {count:,} levels in {len(factor):,} rows, such as "
            f"{show(factor.categories.tolist()[0])}. The limit is {limits.FACTOR_LEVELS} levels, "
            "with 4 rows a level on average. Leave out an ID, convert numbers or dates that were "
            "read as text, or merge levels."
        )


def spelling_cautions(name: str, factor: pd.Categorical, named: Sequence[str] = ()) -> list[str]:
    """Warnings about probable slips of the keyboard or missing values, but for levels `named`."""
    cautions = []
    if not set(twins := near_twins(factor)) <= set(named):
        cautions.append(
            f"{name} has levels that differ only in case or spacing: "
            f"{' and '.join(map(repr, twins))}. They are kept apart; recode them if they are one."
        )
    if marks := [mark for mark in missing_marks(factor) if mark not in named]:
        cautions.append(
            f"{name} has the level {marks[0]!r}, which is taken as a value like any other. If it "
            "means a missing value, recode it as one."
        )
    return cautions


def rarity_cautions(name: str, factor: pd.Categorical) -> list[str]:
    """A warning about levels that some training sets will lack."""
    counts = np.bincount(factor.codes)
    rare = factor[counts[factor.codes] < RARE_LEVEL_ROWS].remove_unused_categories()
    if len(rare) == 0:
        return []
    return [
        f"{name} has levels with fewer than {RARE_LEVEL_ROWS} rows ({level_counts(rare)}). A fit "
        "that lacks a level predicts it as a common one. Consider merging rare levels."
    ]


def commonest_first(factor: pd.Categorical) -> pd.Index:
    """The levels by falling count, and then by first appearance.

    A fit that lacks a level predicts it as the reference level, so the reference must not be
    chosen by name.
    """
    codes, first, counts = np.unique(factor.codes, return_index=True, return_counts=True)
    return factor.categories[codes[np.lexsort((first, -counts))]]


def spelling_cautions_without_labels(name: str, factor: pd.Categorical) -> list[str]:
    """Return `spelling_cautions` without the labels, for a column that may identify people."""
    if twins := near_twins(factor):
        rows = [int(np.flatnonzero(factor == level)[0]) + 1 for level in twins[:2]]
        return [
            f"{name} has levels that differ only in case or spacing, as in rows {min(rows)} and "
            f"{max(rows)} of those analysed. Recode them to one spelling."
        ]
    return spelling_cautions(name, factor)
