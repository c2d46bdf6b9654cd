"""Know the rows that made a rule, also among others, from 128 bits that hold none of them.

Each row is hashed to 128 signs, and each bit is their majority over the rows. Two sets of rows then
agree in about half their bits, and in more as far as they share rows. That is Charikar's SimHash.
"""

import hashlib
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.design.sample import Sample
from otrinfer.formulas.factors import as_text
from otrinfer.formulas.syntax import Name, columns_in
from otrinfer.formulas.table import is_factor

# Unrelated rows agree in so many of the 128 bits in under 1 comparison of 5,000.
_ALIKE = 85
# Many other outcomes are tried, so each must reach what chance gives under once in 5 million.
_CLEARLY_ALIKE = 94
_MOST_VALUES_SEARCHED = 1_000_000
# With fewer distinct rows, strangers share rows by chance, and only an exact match counts.
_DISTINCT = 0.95
_BY_MAJORITY = "majority:"


def _mixed(words: Any) -> Any:
    """The finaliser of SplitMix64."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def _of_a_label(label: Any) -> float:
    """A number is the same as a level and as text."""
    try:
        return float(label)
    except (TypeError, ValueError):
        return zlib.crc32(as_text(label).encode("utf-8", "replace"))


def _numbers(values: Any) -> Floats:
    if is_factor(values):
        return np.array([*map(_of_a_label, values.categories), np.nan])[values.codes]
    return np.asarray(values.astype(float))


def _outcome(sample: Sample) -> Any:
    """Return the outcome's column as the data hold it, before any transformation in the formula."""
    node = sample.timeline.outcome
    return (
        sample.outcome.as_recorded if isinstance(node, Name) else sample.table[columns_in(node)[0]]
    )


def _other_outcomes(sample: Sample) -> Iterator[Floats]:
    """Yield what else a rule's outcome could have been: a transformation, or another column."""
    y = _numbers(_outcome(sample))
    with np.errstate(all="ignore"):
        transformed = [np.exp(y), np.log(y), np.expm1(y), np.log1p(y), y**2, np.sqrt(y), -y, 1 - y]
    yield from transformed
    numeric = sample.table.frame.select_dtypes(["number", "bool"], exclude=["timedelta", "complex"])
    for _, column in numeric.iloc[:, : _MOST_VALUES_SEARCHED // len(y)].items():
        yield column.to_numpy(dtype=float, na_value=np.nan)


def _hashes(sample: Sample, outcome: Any, columns: list[str]) -> Any:
    """Of each row's outcome, arm and some columns, in single precision to survive a text file."""
    stage = sample.stages[0]
    arms = np.array(list(map(_of_a_label, stage.treatment.labels)))[stage.treatment.codes]
    hashes = np.zeros(len(arms), np.uint64)
    for values in (outcome, arms, *(stage.table[name] for name in columns)):
        with np.errstate(over="ignore"):
            single = np.nan_to_num(_numbers(values) + 0.0, nan=-1e30).astype(np.float32)
        hashes = _mixed(hashes ^ single.view(np.uint32))
    return hashes


def _exactly(hashes: Any) -> str:
    return hashlib.sha256(np.sort(hashes).astype("<u8").tobytes()).hexdigest()


def _majority(distinct: Any) -> int:
    bits = 0
    for words in (distinct, _mixed(distinct)):
        for place in range(64):
            ones = np.count_nonzero(words & np.uint64(1 << place))
            bits = 2 * bits + int(2 * ones > len(words))
    return bits


def fingerprint(sample: Sample, columns: list[str]) -> str:
    hashes = _hashes(sample, _outcome(sample), columns)
    distinct = np.unique(hashes)
    if len(distinct) < _DISTINCT * len(hashes):
        return _exactly(hashes)
    return f"{_BY_MAJORITY}{_majority(distinct):032x}"


def shares_rows(sample: Sample, columns: list[str], of_the_rule: str) -> bool:
    """Return whether the sample holds many of the rows that gave a rule its fingerprint."""

    def matches(outcome: Any, fewest_bits: int) -> bool:
        hashes = _hashes(sample, outcome, columns)
        if not of_the_rule.startswith(_BY_MAJORITY):
            return _exactly(hashes) == of_the_rule
        differing = _majority(np.unique(hashes)) ^ int(of_the_rule.removeprefix(_BY_MAJORITY), 16)
        return 128 - differing.bit_count() >= fewest_bits

    if any(matches(outcome, _ALIKE) for outcome in (_outcome(sample), sample.outcome.as_recorded)):
        return True
    return any(matches(outcome, _CLEARLY_ALIKE) for outcome in _other_outcomes(sample))
