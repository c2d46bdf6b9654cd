"""Read a treatment's arms, and tell them from mistakes that look like arms."""

import difflib
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import spelling
from otrinfer.arrays import Integers
from otrinfer.design import meanings
from otrinfer.design.specification import StageSpecification
from otrinfer.design.stage import MOST_ARMS
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors
from otrinfer.formulas.expressions import as_factor, require_finite
from otrinfer.formulas.syntax import Name, deparse
from otrinfer.formulas.table import Table, is_factor
from otrinfer.formulas.tidying import plain_label
from otrinfer.spelling import show

# Two rows in each quarter.
FEWEST_PER_ARM = 8
# More numbers than this, unless they count up one by one, are taken for doses.
_MOST_DOSES = 6


@dataclass(frozen=True)
class Treatment:
    """`labels` are the user's own, the reference first. `codes` gives each row's place there.

    `guessed` says that of two arms with text for labels, neither was named as treated or reference.
    """

    name: str
    labels: tuple[Any, ...]
    codes: Integers
    value_labels: Mapping[str, Any]
    guessed: bool

    @property
    def counts(self) -> Integers:
        return np.bincount(self.codes, minlength=len(self.labels))

    def describe(self, arm: int) -> str:
        return f"{self.name} = {show(self.labels[arm])}"

    def position(self, label: Any) -> int | None:
        return position(label, self.labels, self.value_labels)

    def guess_cautions(self, subject: str) -> list[str]:
        """For what falls on the treated arm, as in "The cost is charged to".

        There is no doubt where the reference alone is named as a control is.
        """
        is_control = [meanings.is_control(label) for label in self.labels]
        if not self.guessed or is_control == [True, False]:
            return []
        return [f"{subject} {self.describe(1)}. {how_to_choose(self.labels)}"]


def how_to_choose(labels: Sequence[Any]) -> str:
    first, second = map(show, labels)
    treated = spelling.either("treated=", "treated = ")
    return (
        f"{second} was taken for the treated arm only because it comes after {first}. Choose with "
        f"{treated}{first} or {treated}{second}."
    )


def position(label: Any, labels: Sequence[Any], codes: Mapping[str, Any]) -> int | None:
    """R's levels and names are text, so there 1 and "1" have to find each other."""
    if np.ndim(label) > 0 or pd.isna(label):
        return None
    label = plain_label(label)
    if isinstance(label, bool | np.bool_) and len(labels) > 2:
        label = factors.as_text(label)
    if label in labels:
        return labels.index(label)
    if isinstance(label, str) and label in codes:
        return position(codes[label], labels, {})
    texts = [factors.as_text(each) for each in labels]
    return texts.index(text) if (text := factors.as_text(label)) in texts else None


def _bare(level: Any) -> str:
    """A label without what a slip of the keyboard adds. Signs count, as in A+ and A-."""
    text = factors.folded(level).strip(" ,;:_'\"*?!").rstrip(". ")
    if re.fullmatch(r"\d+\.?\d*", text):
        return repr(float(text))
    return re.sub(r"(?<=[^\W\d])[ ._-]+(?=\w)|(?<=\d) (?=[^\W\d])| (?=[+/])|(?<=[+/]) ", "", text)


def _refuse_slips(name: str, factor: pd.Categorical, where: str) -> None:
    texts = [level for level in factor.categories.tolist() if isinstance(level, str)]
    if texts:
        factors.require_clean_levels(f"The treatment {name}", factor)
    counts = dict(zip(factor.categories.tolist(), np.bincount(factor.codes), strict=True))
    for pair in itertools.combinations(texts, 2):
        one, other = map(_bare, pair)
        both = " and ".join(f"{show(x)} ({counts[x]} rows)" for x in pair)
        if one == other:
            raise OTRError(
                f"{name} has the levels {both}{where}, which look like one. Correct the spelling."
            )
        words = all(len(x) > 5 and x.isalpha() for x in pair) and len(texts) > 2
        if (
            words
            and one[:-1] != other[:-1]
            and difflib.SequenceMatcher(None, one, other).ratio() > 0.9
        ):
            warn([f"{name} has the arms {both}{where}. Correct the spelling if they are one."])


def _refuse_measurements(name: str, factor: pd.Categorical, declared: bool, where: str) -> None:
    levels = factor.categories
    counts = factors.level_counts(factor)
    if len(levels) > MOST_ARMS:
        raise OTRError(
            f"The treatment {name} has {len(levels):,} levels{where} ({counts}), and the limit is "
            f"{MOST_ARMS} arms. It looks like a measurement, a dose or an ID: group it into arms. "
            "The outcome goes on the left of formula_outcome, which comes first, and the arm on "
            "the left of formula_treat."
        )
    if not declared and len(levels) > _MOST_DOSES and (np.diff(levels) != 1).any():
        raise OTRError(
            f"The treatment {name} has {len(levels)} values{where} ({counts}), and looks like a "
            f"dose. Group it into arms, or write factor({deparse(Name(name))}) on the left of "
            "formula_treat if each value is an arm."
        )


def _refuse_small(name: str, factor: pd.Categorical, labels: list[Any], where: str) -> None:
    counts = np.bincount(factor.codes)
    if len(labels) > 1 and counts.min() >= FEWEST_PER_ARM:
        return
    remedy = "Check the column and any filter."
    if np.sum(counts >= FEWEST_PER_ARM) > 1:
        column = deparse(Name(name))
        large = spelling.listed(itertools.compress(labels, counts >= FEWEST_PER_ARM))
        keep = spelling.either(
            f"data.query({f'{column} in ({large})'!r})", f"subset(data, {column} %in% c({large}))"
        )
        remedy = f"Correct or merge the small ones, or leave them out, as in {keep}."
    raise OTRError(
        f"{name} has too few rows in an arm{where} ({len(labels)} levels, "
        f"{factors.level_counts(factor, MOST_ARMS)}). Cross-fitting needs two arms or more, with "
        f"at least {FEWEST_PER_ARM} rows each. {remedy}"
    )


def _reference(specification: StageSpecification, labels: list[Any], table: Table) -> int:
    stage = specification.stage
    name = specification.treatment
    if stage.treated is not None and len(labels) > 2:
        raise OTRError(
            f"treated is for two arms, and {name} has {len(labels)} ({spelling.listed(labels)}). "
            "Name the arm to compare against as reference."
        )
    places = set()
    for argument, label in (("reference", stage.reference), ("treated", stage.treated)):
        if label is None:
            continue
        if (place := position(label, labels, table.value_labels(name))) is None:
            counts = factors.level_counts(as_factor(table[name], Name(name)), MOST_ARMS)
            raise OTRError(
                f"{argument}={show(label)} is not a level of {name} ({counts}). Use one of them."
            )
        places.add(place if argument == "reference" else 1 - place)
    if len(places) > 1:
        raise OTRError(f"treated and reference name the same arm of {name}. Give just one of them.")
    return places.pop() if places else 0


def read_treatment(specification: StageSpecification, table: Table) -> Treatment:
    name = specification.treatment
    where = specification.where
    require_finite(name, table[name])
    factor = as_factor(table[name], Name(name))
    _refuse_measurements(name, factor, specification.declared or is_factor(table[name]), where)
    _refuse_slips(name, factor, where)
    first = [int(np.argmax(factor.codes == code)) for code in range(len(factor.categories))]
    labels = table.frame[name].iloc[first].tolist()
    _refuse_small(name, factor, labels, where)
    reference = _reference(specification, labels, table)
    order = [reference, *(code for code in range(len(labels)) if code != reference)]
    codes = np.argsort(order).astype(np.int8)[factor.codes]
    named = specification.stage.treated is not None or specification.stage.reference is not None
    guessed = len(labels) == 2 and not named and any(map(meanings.is_text, labels))
    ordered = tuple(labels[code] for code in order)
    return Treatment(name, ordered, codes, table.value_labels(name), guessed)
