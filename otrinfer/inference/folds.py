"""Random splits, and the checks on a user's own."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Flags, Integers, Rows
from otrinfer.design.choices import Menu
from otrinfer.errors import OTRError
from otrinfer.inference.problem import Problem
from otrinfer.learners.base import Training
from otrinfer.spelling import call, show

# Dealt in this order, the halves {0, 1} and {2, 3} are as even as the quarters.
_DEALING_ORDER = np.array([0, 2, 1, 3], dtype=np.int8)


def _by_stratum(order: Integers, strata: Integers) -> Integers:
    return order.take(strata.take(order).argsort(kind="stable"))


@lru_cache(maxsize=2)
def _turns(hands: bytes, dtype: Any, count: int) -> Integers:
    return np.resize(np.frombuffer(hands, dtype), count)


def deal(strata: Integers, order: Integers, hands: Integers, cells: Integers) -> None:
    """Deal the units in `order` to the `hands` in turn, one stratum after another."""
    cells[_by_stratum(order, strata)] = _turns(hands.tobytes(), hands.dtype, len(order))


def random_quarters(problem: Problem, rng: np.random.Generator) -> Integers:
    """Quarters that are balanced within each sequence of treatments, and keep clusters whole."""
    cells = np.empty(len(problem.unit_sequences), dtype=np.int8)
    deal(problem.unit_sequences, rng.permutation(len(cells)), _DEALING_ORDER, cells)
    return problem.rows_from_units(cells)


def random_order(problem: Problem, rng: np.random.Generator, size: int, least: int) -> Integers:
    """The units in random order, with at least `least` of each stratum among the first `size`."""
    strata = problem.unit_sequences
    order = rng.permutation(len(strata))
    counts = np.bincount(strata)
    among_the_first = np.bincount(strata[order[:size]], minlength=len(counts))
    if (among_the_first >= np.minimum(least, counts)).all():
        return order
    rank = np.empty(len(strata), dtype=np.intp)
    rank[_by_stratum(order, strata)] = np.concatenate([np.arange(count) for count in counts])
    return order[np.argsort(rank[order] >= least, kind="stable")]


def require_room(problem: Problem, method: str, size: int, least: int, remedy: str) -> None:
    """Refuse a first sample of `size` units that cannot hold `least` of each stratum, or all."""
    counts = np.bincount(problem.unit_sequences)
    counts = counts[counts > 0]
    unit = "rows" if problem.clusters is None else "clusters"
    if counts.min() < 2 * least:
        raise OTRError(
            f"{call(method)} needs at least {2 * least} {unit} in each arm, or in each sequence of "
            f"treatments, and the counts are {counts.tolist()}. Use {call('Smoothing')}."
        )
    if not least * len(counts) <= size <= counts.sum() - 10:
        raise OTRError(
            f"{call(method)} would first take {size} of the {counts.sum()} {unit}, and that must "
            f"be from {least * len(counts)} to {counts.sum() - 10}. {remedy}"
        )


def read_folds(folds: Any, index: pd.Index, kept: Flags, clusters: Integers | None) -> Integers:
    """The user's quarter labels as repeats by n, for the rows analysed."""
    if isinstance(folds, pd.Series) and not any(map(folds.index.equals, (index, index[kept]))):
        raise OTRError(
            "folds has another index than data. Align the two, or pass folds.to_numpy() to match "
            "them by position."
        )
    if np.isscalar(folds):
        raise OTRError(
            f"folds is {show(folds)}, but it takes a label from 0 to 3 for each row, since the "
            "method always splits the rows in four. Set the number of random splits with repeats."
        )
    try:
        labels = np.atleast_2d(np.asarray(folds, dtype=float))
    except (TypeError, ValueError):
        raise OTRError("folds must be an array of the numbers 0 to 3, one for each row.") from None
    if labels.ndim > 2 or len(labels) == 0 or labels.shape[1] not in (len(kept), kept.sum()):
        raise OTRError(
            f"folds has {' by '.join(map(str, np.shape(folds)))} labels, and data has {len(kept)} "
            "rows. Give one label for each row, or a matrix with one such row for each split."
        )
    if labels.shape[1] == len(kept):
        labels = labels[:, kept]
    if not np.isin(labels, range(4)).all():
        raise OTRError(
            f"folds has the label {labels[~np.isin(labels, range(4))][0]:g}. Label the quarters "
            "0, 1, 2 and 3; the halves are {0, 1} and {2, 3}."
        )
    if clusters is not None:
        first = np.unique(clusters, return_index=True)[1]
        if (labels != labels[:, first][:, clusters]).any():
            raise OTRError("folds splits a cluster. Give all rows of a cluster the same label.")
    return labels.astype(np.int8)


def _fewest_in_a_set(training: Training, codes: Integers, rows: Rows, arms: int) -> Integers:
    """For each arm, the fewest of these rows that it has in any training set of any split."""
    cells = training.cells[:, rows]
    splits = len(cells)
    cell_count = training.sets.shape[1]
    split_and_arm = np.arange(splits)[:, None] * arms + codes[rows]
    places = split_and_arm * cell_count + cells
    by_cell = np.bincount(places.ravel(), minlength=splits * arms * cell_count)
    by_set = by_cell.reshape(splits, arms, cell_count) @ training.sets.T
    return by_set.min(axis=(0, 2))


def require_every_arm(problem: Problem, training: Training) -> None:
    """Refuse a split in which some training set has nobody in an arm."""
    for stage in problem.stages:
        eligible = training.of_rows(stage.rows)
        menus = [Menu("", slice(None), np.arange(stage.arms))]
        if stage.fits_by_menu:
            menus += [menu for menu in stage.menus if len(menu.arms) > 1]
        for menu in menus:
            fewest = _fewest_in_a_set(eligible, stage.codes, menu.rows, stage.arms)
            for arm in menu.arms[fewest[menu.arms] == 0]:
                count = np.sum(stage.codes[menu.rows] == arm)
                which = " and ".join(filter(None, (stage.arm_names[arm], menu.name)))
                raise OTRError(
                    f"A fold has none of the {count} rows with {which}. Every quarter needs every "
                    "arm: balance your folds within arms, or use more rows or clusters."
                )
