"""The same work, as it is done without otrinfer."""

from typing import Any

import numpy as np
import pandas as pd
from pygam import LinearGAM, LogisticGAM, s

from otrinfer.arrays import Flags, Floats
from otrinfer.learners.pygam_fit import quietly


def _training_sets(n: int) -> list[Flags]:
    """Four sets of three quarters, two halves and four quarters."""
    quarter = np.random.default_rng(1).permutation(n) % 4
    quarters = [quarter == q for q in range(4)]
    return [~rows for rows in quarters] + [quarter < 2, quarter >= 2] + quarters


def _searched(x: Floats, y: Floats, rows: Flags, binary: bool) -> Floats:
    model = (LogisticGAM if binary else LinearGAM)(s(0, n_splines=10))
    return model.gridsearch(x[rows, None], y[rows], progress=False).predict_mu(x[:, None])


def pygam_split(
    y: pd.Series, stages: list[tuple[pd.Series, pd.Series]], propensity: bool = False
) -> None:
    """One split's fits through gridsearch. A stage is its covariate and its treated rows."""
    with quietly():
        for number, rows in enumerate(_training_sets(len(y))):
            target = y.to_numpy(float)
            for covariate, arm in reversed(stages):
                x, treated = covariate.to_numpy(float), arm.to_numpy(bool)
                binary = len(np.unique(target)) == 2
                means = [_searched(x, target, rows & (treated == a), binary) for a in (0, 1)]
                target = np.maximum(*means)
                if propensity and number < 6:
                    _searched(x, treated.astype(float), rows, True)


def plain_pygam(x: Floats, y: Floats) -> Any:
    """One fit on all rows, with otrinfer's basis size and no search for smoothness."""
    return LinearGAM(n_splines=10).fit(x, y)


def doubleml_repetition(y: pd.Series, x: pd.Series, treated: pd.Series) -> None:
    """The propensity is a constant, as in `arms ~ 1`."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.dummy import DummyClassifier
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import SplineTransformer

    data = DoubleMLData.from_arrays(x.to_numpy(float), y.to_numpy(float), treated.to_numpy(int))
    ridge = make_pipeline(SplineTransformer(n_knots=8), Ridge())
    with quietly():
        DoubleMLIRM(data, ridge, DummyClassifier(), n_folds=4, n_rep=1).fit()
