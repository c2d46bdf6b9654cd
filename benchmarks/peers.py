"""The same work, as it is done without otrinfer."""

from typing import Any

import numpy as np
import pandas as pd
from pygam import LinearGAM, LogisticGAM, s

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.learners.pygam_fit import quietly
from otrinfer.r.session import r_session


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


def _spline_ridge() -> Any:
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import SplineTransformer

    return make_pipeline(SplineTransformer(n_knots=8), Ridge())


def _doubleml_data(y: Any, x: Any, arm: Any) -> Any:
    from doubleml import DoubleMLData

    return DoubleMLData.from_arrays(
        np.asarray(x, float), np.asarray(y, float), np.asarray(arm, int)
    )


def doubleml_repetition(y: pd.Series, x: pd.Series, treated: pd.Series) -> None:
    """The propensity is a constant, as in `arms ~ 1`."""
    from doubleml import DoubleMLIRM
    from sklearn.dummy import DummyClassifier

    data = _doubleml_data(y, x, treated)
    with quietly():
        DoubleMLIRM(data, _spline_ridge(), DummyClassifier(), n_folds=4, n_rep=1).fit()


def _logistic() -> Any:
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(solver="newton-cholesky")


def doubleml_logistic(y: pd.Series, x: pd.DataFrame, treated: pd.Series, repeats: int) -> None:
    from doubleml import DoubleMLIRM

    data = _doubleml_data(y, (x - x.mean()) / x.std(), treated)
    with quietly():
        DoubleMLIRM(data, _logistic(), _logistic(), n_folds=4, n_rep=repeats).fit()


def econml_arms(y: Any, x: pd.DataFrame, arm: pd.Series, repeats: int) -> None:
    """Each arm against the first: logistic models for a binary outcome, or else a spline ridge
    with a constant propensity. One outcome model serves all the arms."""
    from econml.dr import LinearDRLearner
    from sklearn.dummy import DummyClassifier

    binary = len(np.unique(y)) == 2
    with quietly():
        LinearDRLearner(
            model_regression=_logistic() if binary else _spline_ridge(),
            model_propensity=_logistic() if binary else DummyClassifier(),
            discrete_outcome=binary,
            cv=4,
            mc_iters=repeats,
        ).fit(np.asarray(y), arm.to_numpy(), W=((x - x.mean()) / x.std()).to_numpy())


def pseudo_values(time: pd.Series, event: pd.Series, arm: pd.Series, horizon: float) -> Floats:
    """Restricted mean survival times from R's survival package, within each arm."""
    with r_session() as r:
        pseudo = r.r("""function(time, event, horizon) {
          data <- data.frame(time, event)
          fit <- do.call(survival::survfit, list(survival::Surv(time, event) ~ 1, data = data))
          c(survival::pseudo(fit, times = horizon, type = "rmst"))
        }""")
        values = np.empty(len(time))
        for label in arm.unique():
            rows = (arm == label).to_numpy()
            values[rows] = pseudo(*(r.FloatVector(x[rows]) for x in (time, event)), horizon)
    return values


def streed_tree(bins: Integers, cuts: int, scores: Floats, depth: int) -> Integers:
    """Each row's arm under the best tree. pystreed needs costs that are not negative."""
    from pystreed import STreeDInstanceCostSensitiveClassifier

    sides = np.hstack([bins <= cut for cut in range(cuts)]).astype(np.int32)
    tree = STreeDInstanceCostSensitiveClassifier(max_depth=depth)
    return tree.fit(sides, (scores.max(axis=0) - scores).T.copy()).predict(sides)
