"""Which arms were open to each row, and the known chance of each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments, spelling
from otrinfer.arrays import Flags, Floats, Integers, Rows, as_rows
from otrinfer.design.arms import FEWEST_PER_ARM, Treatment
from otrinfer.design.offers import Offer, groups_of, refuse_many_menus
from otrinfer.design.specification import StageSpecification
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.table import Table
from otrinfer.spelling import show

# Known chances such as 0.33 each are taken as rounded.
_ROUNDING = 0.0101


@dataclass(frozen=True)
class Menu:
    """Rows of one group that had the same arms on offer."""

    name: str
    rows: Rows
    arms: Integers


class Choices:
    """One stage's offer.

    Attributes
    ----------
    offer : how the open arms follow from a row's columns.
    open : K by n flags, or None where every arm is open to every row.
    known : the known propensities, K by n or K by 1, or None.
    menus : the rows, split by their group of `choices_by` and by their open arms.
    """

    def __init__(
        self, specification: StageSpecification, table: Table, treatment: Treatment
    ) -> None:
        self._specification = specification
        self._treatment = treatment
        arms = len(treatment.labels)
        n = len(table)
        states: dict[str, Any] = {}
        groups = groups_of(table, specification.choices_by, states)
        by_group = {
            group: (np.bincount(treatment.codes[groups.codes == code], None, arms) > 0).tolist()
            for code, group in enumerate(groups.categories)
        }
        given = _by_arm(specification, treatment)
        self.offer = Offer(specification.choices_by, states, by_group, given)
        offered = self.offer.offered(groups)
        self.known = None if given is None else self._checked(self.offer.chances(table) * offered)
        open_ = np.broadcast_to(offered if self.known is None else self.known > 0, (arms, n))
        self.open = None if open_.all() else open_
        self._keys: dict[int, int] = {}
        self.menus = self._menus(groups, open_)

    def of_new_rows(self, table: Table) -> tuple[Flags, Integers]:
        """The open arms, and each row's menu or -1 for one that the fit never saw."""
        if self.open is None and len(self.menus) == 1:
            every_arm = np.ones((len(self._treatment.labels), len(table)), dtype=bool)
            return every_arm, np.zeros(len(table), dtype=np.intp)
        open_ = self.offer.open_to(table)
        return open_, pd.Index(self._keys).get_indexer(self._key(self.offer.groups(table), open_))

    def _checked(self, known: Floats) -> Floats:
        treatment = self._treatment
        where = self._specification.where
        totals = known.sum(axis=0)
        if (wrong := np.abs(totals - 1) > _ROUNDING).any():
            raise OTRError(
                f"The propensities of the arms on offer{where} add up to {totals[wrong][0]:g}, and "
                "not to 1. Give each arm's chance, with 0 where it was closed."
            )
        for arm, chance in enumerate(known):
            if count := int(np.sum((chance == 0) & (treatment.codes == arm))):
                raise OTRError(
                    f"{count} rows have {treatment.describe(arm)}, although its propensity is 0 "
                    "for them. Correct the treatment or the propensity."
                )
        return known / totals

    def _key(self, groups: pd.Categorical, open_: Flags) -> Integers:
        places = np.array([list(self.offer.by_group).index(group) for group in groups.categories])
        return (places[groups.codes] << len(open_)) + (1 << np.arange(len(open_))) @ open_

    def _menus(self, groups: pd.Categorical, open_: Flags) -> list[Menu]:
        if self.open is None and len(self.offer.by_group) == 1:
            return [Menu("", slice(None), np.arange(len(open_)))]
        keys = self._key(groups, open_)
        labels = self._treatment.labels
        menus: list[Menu] = []
        distinct = np.unique(keys)
        refuse_many_menus(len(distinct))
        for key in distinct.tolist():
            rows = keys == key
            arms = np.flatnonzero(open_[:, rows.argmax()])
            name = groups[rows.argmax()]
            if not np.array_equal(arms, np.flatnonzero(self.offer.by_group[name])):
                among = f"the choice of {spelling.listed(labels[arm] for arm in arms)}"
                name = f"{name} and {among}" if name else among
            self._keys[key] = len(menus)
            menus.append(Menu(name, as_rows(rows), arms))
            if self.known is None or "rule" in self._specification.models:
                self._refuse_small(menus[-1])
        if all(len(menu.arms) == 1 for menu in menus):
            raise OTRError(
                f"No row had a choice of {self._treatment.name}{self._specification.where}. Check "
                "choices_by and the propensity."
            )
        return menus

    def _refuse_small(self, menu: Menu) -> None:
        """A propensity or a rule is fitted within each menu."""
        treatment = self._treatment
        counts = np.bincount(treatment.codes[menu.rows], minlength=len(treatment.labels))
        if len(menu.arms) > 1 and counts[menu.arms].min() < FEWEST_PER_ARM:
            listed = ", ".join(f"{show(treatment.labels[a])}: {counts[a]}" for a in menu.arms)
            raise OTRError(
                f"{treatment.name} has too few rows in an arm{self._specification.where} among "
                f"those with {menu.name} ({listed}). Each needs {FEWEST_PER_ARM}. Correct any "
                "slips in the data, or merge small groups or arms."
            )


def _by_arm(specification: StageSpecification, treatment: Treatment) -> list[Any] | None:
    """The user's number or column for each arm, or just that of the second of two."""
    given = specification.stage.propensity
    labels = treatment.labels
    if given is None:
        return None
    if not isinstance(given, Mapping):
        if len(labels) > 2:
            raise OTRError(
                f"{treatment.name} has {len(labels)} arms, so one propensity is not enough. Give a "
                f"{spelling.name('dict')} with a number or a column for each of "
                f"{spelling.listed(labels)}."
            )
        if not (arguments.is_number(given) and given == 0.5):
            warn(treatment.guess_cautions(f"The propensity{specification.where} is the chance of"))
        return [given]
    places = [treatment.position(label) for label in given]
    found = {arm: x for arm, x in zip(places, given.values(), strict=True) if arm is not None}
    extra = [x for arm, x in zip(places, given.values(), strict=True) if arm is None and x != 0]
    if extra or not len(found) == len(labels) == len(places) - places.count(None):
        raise OTRError(
            f"propensity names {spelling.listed(given)}, and the arms of {treatment.name} are "
            f"{spelling.listed(labels)}. Name each of those once."
        )
    return [found[arm] for arm in range(len(labels))]
