"""Trials in which the benefit has a known shape. Many of the shapes are not in the dictionary.

The learner's constants were settled on `SEEN`. `UNSEEN` was run only afterwards.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

COVARIATES = 12
Shape = Callable[[Any], Any]


def _ordinary(x: Any) -> Any:
    return 0.5 * x[0] + 0.5 * x[2] - 0.3 * x[4] + 0.3 * x[9]


def _bent(x: Any) -> Any:
    return np.sin(1.5 * x[2]) + 0.4 * x[3] ** 2 + 0.5 * x[0] * x[9]


def _stepped(x: Any) -> Any:
    return 0.8 * (x[1] > 0) + 0.6 * np.abs(x[4]) - 0.4 * x[6] + 0.3 * np.log(x[11])


class Design(NamedTuple):
    """Nine covariates are normal with a correlation of 0.3, two are 0 or 1, and one is lognormal.

    For a `binary` outcome, the two shapes are on the scale of log odds.
    """

    benefit: Shape
    baseline: Shape = _ordinary
    binary: bool = False
    treated: float = 0.5

    def covariates(self, n: int, rng: np.random.Generator) -> np.ndarray:
        x = np.sqrt(0.3) * rng.normal(size=n) + np.sqrt(0.7) * rng.normal(size=(COVARIATES, n))
        x[9], x[10], x[11] = x[9] > 0, x[10] > 0.6, np.exp(0.7 * x[11])
        return x

    def mean(self, x: np.ndarray, a: Any) -> np.ndarray:
        linear = self.baseline(x) + (a - 0.5) * self.benefit(x)
        return expit(linear) if self.binary else linear

    def true_benefit(self, x: np.ndarray) -> np.ndarray:
        return self.mean(x, 1) - self.mean(x, 0)

    def sample(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        x, a = self.covariates(n, rng), 1 * (rng.random(n) < self.treated)
        y = 1 * (rng.random(n) < self.mean(x, a)) if self.binary else rng.normal(self.mean(x, a))
        return as_frame(x).assign(a=a, y=y)


def as_frame(x: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x.T, columns=[f"x{j}" for j in range(len(x))])


SEEN = {
    "constant": Design(lambda x: 0.3 + 0 * x[0]),
    "two lines": Design(lambda x: 0.1 + 0.4 * x[0] - 0.3 * x[1]),
    "a marker": Design(lambda x: 0.9 * x[10] - 0.25, _bent),
    "a steep step": Design(lambda x: 1.2 * expit(6 * (x[1] - 0.3)) - 0.5),
    "a corner off the quartiles": Design(lambda x: 1.3 * ((x[0] > -0.3) & (x[1] < 0.35)) - 0.4),
    "a product": Design(lambda x: 0.5 * x[0] * x[1] - 0.1, _bent),
    "a wave": Design(lambda x: 0.6 * np.sin(2 * x[3])),
    "a slanted edge": Design(lambda x: 0.5 * np.sign(x[0] - x[1] + 0.3)),
    "many small effects": Design(lambda x: 0.12 * (x[:4].sum(axis=0) - x[4:9].sum(axis=0))),
    "binary, a threshold": Design(lambda x: 1.8 * (x[5] > 0.4) - 0.6, binary=True),
    "no effect": Design(lambda x: 0 * x[0], _bent),
    "a logarithm, 2:1": Design(lambda x: 0.6 * np.log(x[11]) + 0.1, treated=2 / 3),
    "a bump": Design(lambda x: 1.3 * np.exp(-2 * (x[2] - 0.4) ** 2) - 0.45),
    "a disc": Design(lambda x: 1.0 * (x[0] ** 2 + x[1] ** 2 < 1.2) - 0.45, _bent),
    "three conditions": Design(lambda x: 1.4 * ((x[0] > -0.5) & (x[1] < 0.6) & (x[9] > 0)) - 0.3),
    "a slope in one group": Design(lambda x: 0.8 * x[9] * x[3] - 0.1, _bent),
    "the greater of two": Design(lambda x: 0.6 * np.maximum(x[0], x[6]) - 0.3),
    "two soft steps": Design(lambda x: 1.6 * expit(4 * x[0]) * expit(-4 * x[7]) - 0.35, _bent),
    "by risk": Design(lambda x: 0.1 + 0.5 * np.tanh(_ordinary(x))),
    "binary, a line and a marker": Design(lambda x: 0.8 * x[1] + x[9] - 0.4, _bent, binary=True),
}
UNSEEN = {
    "a small harm": Design(lambda x: -0.15 + 0 * x[0], _stepped),
    "one line": Design(lambda x: 0.45 * x[4] + 0.15, _stepped),
    "three lines": Design(lambda x: 0.35 * x[1] + 0.3 * x[5] - 0.4 * x[8], _bent),
    "a cubic": Design(lambda x: 0.2 * np.clip(x[2], -2, 2) ** 3 - 0.1),
    "a plateau": Design(lambda x: 0.7 * np.tanh(1.5 * x[6] + 0.5) - 0.1, _bent),
    "a staircase": Design(lambda x: 0.45 * np.floor(x[3]) + 0.2, _stepped),
    "a rare responder": Design(lambda x: 1.8 * (x[7] > 1.1) - 0.25),
    "a window": Design(lambda x: 1.1 * (np.abs(x[5] + 0.2) < 0.6) - 0.4, _stepped),
    "a root of a skewed marker, 1:2": Design(lambda x: 1.1 - np.sqrt(x[11]), treated=1 / 3),
    "either of two": Design(lambda x: 1.1 * ((x[2] > 0.7) | (x[8] < -0.8)) - 0.45, _bent),
    "two markers": Design(lambda x: 0.7 * x[9] - 0.8 * x[10] - 0.1, _stepped),
    "a checkerboard": Design(lambda x: 0.5 * np.sign(x[1] - 0.2) * np.sign(x[4] + 0.1)),
    "a saddle": Design(lambda x: 0.3 * (x[0] ** 2 - x[5] ** 2), _stepped),
    "a distance": Design(lambda x: 0.7 * np.abs(x[2] - x[3]) - 0.6),
    "a soft edge in three": Design(lambda x: 1.4 * expit(2 * (x[1] + x[6] - x[7])) - 0.7, _bent),
    "a tree": Design(lambda x: np.where(x[3] > 0.1, 0.9 * (x[8] > -0.4), -0.7 * x[9]) - 0.1),
    "a line and a U": Design(lambda x: 0.35 * x[0] + 0.3 * x[7] ** 2 - 0.3, _stepped),
    "fading effects": Design(lambda x: 0.4 * (-0.7) ** np.arange(9) @ x[:9], _bent),
    "binary, a corner": Design(lambda x: 2.4 * ((x[2] < 0.4) & (x[6] > -0.4)) - 0.9, binary=True),
    "binary, a curve": Design(lambda x: 1.6 * np.sin(x[3]), _stepped, binary=True),
}
