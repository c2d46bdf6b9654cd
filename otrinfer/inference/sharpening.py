"""The sharpened decision weight, which is this project's own: less noise, and a narrower band.

It reads the fits that leave one quarter out, which are the first four sets, and those of the
quarters themselves, which are the last four.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Floats, contrasts
from otrinfer.design.choices import Menu
from otrinfer.inference.recursion import StageFit
from otrinfer.inference.scores import along
from otrinfer.inference.weights import weighted_mean
from otrinfer.learners.base import Training

OUTSIDE = np.arange(4)
_LEAVING_ONE_OUT = slice(4)
_QUARTERS = slice(-4, None)
_OTHERS = 1 - np.eye(4)


def shrinkage(total: Floats, products: Floats) -> Floats:
    """kappa = max(1 - noise / total, 0), for each quarter left out.

    `products` holds the sums of products of the four quarters' own spreads. The noise of a fit on
    three quarters is a third of the variance among their own three fits.
    """
    sum_of_squares = np.einsum("bjj->bj", products) @ _OTHERS
    square_of_sum = np.einsum("qj,bjk,qk->bq", _OTHERS, products, _OTHERS)
    variance = (sum_of_squares - square_of_sum / 3) / 2
    noise = variance / 3
    return np.clip(1 - noise / np.where(total > 0, total, 1), 0, 1)


class _MenuEffects(NamedTuple):
    """The contrasts between one menu's arms: their `level` over all rows, and `spread` about it."""

    menu: Menu
    training: Training
    contrasts: Floats
    level: Floats
    spread: Floats


def _effects(fit: StageFit, menu: Menu) -> _MenuEffects:
    training = fit.training.of_rows(menu.rows)
    between_arms = contrasts(len(menu.arms))
    merit = fit.merit if len(fit.stage.menus) == 1 else fit.merit[..., menu.rows][menu.arms]
    effects = (between_arms @ merit.reshape(len(merit), -1)).reshape(-1, *merit.shape[1:])
    level = weighted_mean(effects, training.weights)
    spread = np.subtract(effects, level, out=effects)
    return _MenuEffects(menu, training, between_arms, level[:, :, _LEAVING_ONE_OUT], spread)


class Shrunken:
    """level + kappa spread, for the fits that leave one quarter out."""

    def __init__(self, fit: StageFit) -> None:
        self.stage = fit.stage
        self.menus = [_effects(fit, menu) for menu in fit.stage.menus if len(menu.arms) > 1]
        splits = len(fit.training.cells)
        total = np.zeros((splits, 4))
        products = np.zeros((splits, 4, 4))
        for effects in self.menus:
            spread = effects.spread
            weights = effects.training.weights
            weighted = spread if weights is None else spread * weights
            pair = weighted[:, :, _LEAVING_ONE_OUT], spread[:, :, _LEAVING_ONE_OUT]
            total += np.einsum("kbsi,kbsi->bs", *pair)
            by_contrast = weighted[:, :, _QUARTERS] @ spread[:, :, _QUARTERS].swapaxes(2, 3)
            products += by_contrast.sum(axis=0)
        self.kappa = shrinkage(total, products)[None, :, :, None]

    def _merits(self, take: Callable[[Training, Floats], Floats]) -> Floats:
        """`take` chooses, from values for each training set, those that are wanted."""
        by_menu = []
        for effects in self.menus:
            shrunken = take(effects.training, self.kappa) * take(effects.training, effects.spread)
            shrunken += take(effects.training, effects.level)
            by_menu.append(np.einsum("ca,c...->a...", effects.contrasts, shrunken))
        if len(self.stage.menus) == 1:
            return by_menu[0]
        merits = np.zeros((self.stage.arms, *by_menu[0].shape[1:-1], len(self.stage.codes)))
        for effects, by_arm in zip(self.menus, by_menu, strict=True):
            for arm, merit in zip(effects.menu.arms, by_arm, strict=True):
                merits[arm][..., effects.menu.rows] = merit
        return merits

    def of_own_rows(self) -> Floats:
        """K by B by n, each row from the fit that left its quarter out."""
        return self._merits(lambda training, values: training.pick(values, OUTSIDE))

    def everywhere(self) -> Floats:
        """K by B by 4 by n."""
        return self._merits(lambda _, values: values[:, :, _LEAVING_ONE_OUT])


def sharp_bandwidth(fit: StageFit, p: Floats, s: Floats) -> Floats:
    """h# = s sqrt(2 mean(1 / p) / (0.75 n)), over the rows that have a choice and their arms."""
    stage = fit.stage
    weights = fit.training.weights
    if stage.open is None:
        inverse_p = (1 / p).mean(axis=0)
        n = p.shape[-1]
    else:
        inverse_p = (1 / np.where(p > 0, p, 1)).mean(axis=0, where=along(stage.open, 3))
        weights = stage.choosing * (1 if weights is None else weights)
        n = stage.choosing.sum()
    return s * np.sqrt(2 * weighted_mean(inverse_p, weights) / (0.75 * n))
