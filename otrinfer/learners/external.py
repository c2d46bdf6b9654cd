"""Use a scikit-learn or pygam estimator as a learner, one copy for each fit."""

import copy
import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from otrinfer.arrays import Floats, Integers, Rows
from otrinfer.errors import OTRError
from otrinfer.formulas.layout import Design
from otrinfer.learners.base import Encoded, Subsample, Training, into
from otrinfer.learners.pygam_fit import quietly
from otrinfer.spelling import call, show


def _is_pygam(estimator: Any) -> bool:
    return any(kind.__module__.startswith("pygam.") for kind in type(estimator).__mro__)


def _pygam_terms(estimator: Any) -> list[Any]:
    """A pygam model's terms, with the margins of its tensors."""
    from pygam.terms import Term, TermList

    terms = estimator.terms
    listed = list(TermList(terms)) if isinstance(terms, Term | TermList) else []
    return [part for term in listed for part in (term if term.istensor else [term])]


def _unfitted_pygam(estimator: Any) -> Any:
    """`sklearn.clone` drops a pygam model's terms, and a plain copy keeps its old fit and knots."""
    fresh = copy.deepcopy(estimator)
    if hasattr(fresh, "coef_"):
        for name in ("coef_", "statistics_", "logs_"):
            vars(fresh).pop(name, None)
        for term in _pygam_terms(fresh):
            vars(term).pop("edge_knots_", None)
    return fresh


def _seeded_clone(estimator: Any, seed: int) -> Any:
    if not hasattr(estimator, "get_params"):
        return copy.deepcopy(estimator)
    from sklearn.base import clone

    fresh = clone(estimator)
    for name, value in fresh.get_params().items():
        if name.split("__")[-1] == "random_state" and value is None:
            fresh.set_params(**{name: seed % 2**32})
        elif getattr(value, "random_state", 0) is None and not hasattr(value, "get_params"):
            # A shuffling splitter, given as cv=.
            value.random_state = seed % 2**32
    return fresh


def _weight_keyword(estimator: Any) -> str | None:
    if _is_pygam(estimator):
        return "weights"
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner = _weight_keyword(last)
        return inner and f"{name}__{inner}"
    if "sample_weight" in inspect.signature(estimator.fit).parameters:
        return "sample_weight"
    keywords = {_weight_keyword(part) for part in _parts(estimator)}
    return keywords.pop() if len(keywords) == 1 else None


def _parts(estimator: Any) -> list[Any]:
    """The estimators to which an ensemble, a search or a wrapper passes on what it is given."""
    if isinstance(members := getattr(estimator, "estimators", None), list):
        return [member for _, member in members if member != "drop"]
    inner = getattr(estimator, "estimator", None) if hasattr(estimator, "cv") else None
    inner = getattr(estimator, "regressor", None) if inner is None else inner
    return [] if inner is None else [inner]


def _gives_probabilities(estimator: Any) -> bool:
    """A stack with the default final estimator shows its methods only once it is fitted."""
    if hasattr(estimator, "steps"):
        return _gives_probabilities(estimator.steps[-1][1])
    if getattr(estimator, "final_estimator", "given") is None:
        return hasattr(type(estimator), "predict_proba")
    return hasattr(estimator, "predict_proba")


def _fits_and_predicts(estimator: Any) -> bool:
    holders = estimator, type(estimator)
    return all(
        any(callable(getattr(holder, method, None)) for holder in holders)
        for method in ("fit", "predict")
    )


def _classifies(estimator: Any) -> bool:
    if _gives_probabilities(estimator):
        return True
    if _is_pygam(estimator) or not hasattr(estimator, "get_params"):
        return False
    from sklearn.base import BaseEstimator, is_classifier

    return isinstance(estimator, BaseEstimator) and is_classifier(estimator)


class ExternalModel:
    """A user's estimator on one design. It sees the variable of a smooth as a plain column."""

    batched = False

    def __init__(self, name: str, estimator: Any, design: Design, seed: int) -> None:
        if isinstance(estimator, type) or not _fits_and_predicts(estimator):
            raise OTRError(
                f"{name} must be {call('GAM')} or an estimator with fit and predict, such as "
                f"RandomForestRegressor(), not {show(estimator)}."
            )
        self.name = f"{name}={type(estimator).__name__}"
        self.pygam = _is_pygam(estimator)
        self.template = _unfitted_pygam(estimator) if self.pygam else _seeded_clone(estimator, seed)
        self.width = design.features.shape[1]
        self.unpenalised = 1 + self.width
        self.classifies = _classifies(self.template)
        if self.classifies and not _gives_probabilities(self.template):
            raise OTRError(
                f"{self.name} gives classes but no probabilities. Use a classifier with "
                "predict_proba, or wrap it in CalibratedClassifierCV."
            )

    def encode(self, features: Floats) -> Encoded:
        return Encoded(features, features)

    def fit(self, x: Encoded, samples: Sequence[Subsample], binary: bool) -> list["ExternalFits"]:
        if self.classifies and not binary:
            raise OTRError(
                f"{self.name} is a classifier, but what it must predict is not two-valued. Use a "
                "regressor: a numeric outcome needs one, and so does every stage before the last."
            )
        return [ExternalFits(self._each(x, *one), one.training.shape, binary) for one in samples]

    def fit_classes(
        self, x: Encoded, rows: Rows, codes: Integers, training: Training
    ) -> "ExternalClassFits":
        if self.pygam or not self.classifies:
            raise OTRError(
                f"{self.name} cannot give the chances of {codes.max() + 1} arms. Use "
                f"{call('GAM')} or a classifier of scikit-learn."
            )
        return ExternalClassFits(self._each(x, rows, codes, training), training.shape)

    def _each(self, x: Encoded, rows: Rows, y: Any, training: Training) -> list["_OneFit"]:
        features = x.features[rows]
        weights = training.in_set()
        targets = np.broadcast_to(y, weights.shape)
        fits = []
        for at in np.ndindex(training.shape):
            used = weights[at] > 0
            weight = None if training.weights is None else weights[at][used]
            self._check_factor_terms(features[used], x.features)
            fits.append(_OneFit(self, features[used], targets[at][used], weight))
        return fits

    def _check_factor_terms(self, training: Floats, everyone: Floats) -> None:
        for term in _pygam_terms(self.template) if self.pygam else []:
            if type(term).__name__ == "FactorTerm" and term.feature < self.width:
                codes = np.unique(training[:, term.feature])
                lacking = len(codes) < len(np.unique(everyone[:, term.feature]))
                if len(codes) > 1 and (lacking or (np.diff(codes) != 1).any()):
                    raise OTRError(
                        f"{self.name} has f({term.feature}), and pygam merges levels when a "
                        "training set's codes have gaps. Write factor() in the formula, and use "
                        "l() for its columns."
                    )


class _OneFit:
    """With no covariates or no spread in the target, the fit is the mean."""

    def __init__(self, model: ExternalModel, x: Floats, y: Floats, weights: Floats | None) -> None:
        self.model = model
        self.estimator = None
        self.mean = np.array([np.average(y, weights=weights)])
        if y.dtype.kind == "i":
            self.mean = np.bincount(y, weights) / np.bincount(y, weights).sum()
        self.constant = np.ptp(x, axis=0) == 0
        self.first = x[0]
        if self.constant.all() or np.ptp(y) == 0:
            return
        options = {}
        if weights is not None:
            keyword = _weight_keyword(model.template)
            if keyword is None:
                raise OTRError(
                    f"{model.name} does not take sample weights. Use a learner that does, as the "
                    "default one does."
                )
            options[keyword] = weights
        self.estimator = copy.deepcopy(model.template)
        self._call("fit", x, y.astype(int) if model.classifies else y, **options)

    def _call(self, method: str, *args: Any, **options: Any) -> Any:
        try:
            if not self.model.pygam:
                return getattr(self.estimator, method)(*args, **options)
            with quietly():
                return getattr(self.estimator, method)(*args, **options)
        except MemoryError:
            raise
        except Exception as error:
            raise OTRError(
                f"{self.model.name} failed to {method} on {len(args[0])} rows "
                f"({type(error).__name__}: {error}). A training set can be one arm of a quarter of "
                f"the data. Use a learner that suits so few rows, or {call('GAM')}."
            ) from error

    def predict(self, x: Floats) -> Floats:
        """A column for each class, or one for the mean."""
        if self.estimator is None:
            return np.tile(self.mean, (len(x), 1))
        # The fit knows nothing about other values of a column that was constant in training.
        x = np.where(self.constant, self.first, x)
        values = self._call("predict_proba" if self.model.classifies else "predict", x)
        values = np.asarray(values, dtype=float).reshape(len(x), -1)
        if not np.isfinite(values).all():
            raise OTRError(
                f"{self.model.name} predicted values that are not finite, as pygam does under "
                f"separation. Penalise it more, or use {call('GAM')}."
            )
        return values


class ExternalFits:
    """One fitted copy of the estimator for each training set."""

    def __init__(self, fits: list[_OneFit], shape: tuple[int, int], binary: bool) -> None:
        self._fits = fits
        self._shape = shape
        self._binary = binary

    def predict(self, x: Encoded, out: Floats | None = None) -> Floats:
        each = [fit.predict(x.features)[:, -1] for fit in self._fits]
        means = np.array(each).reshape(*self._shape, -1)
        return into(out, np.clip(means, 0, 1) if self._binary else means)

    def export(self) -> Any:
        return self._fits[0].estimator


class ExternalClassFits:
    """One fitted copy of the classifier for each training set."""

    def __init__(self, fits: list[_OneFit], shape: tuple[int, int]) -> None:
        self._fits = fits
        self._shape = shape

    def predict(self, x: Encoded) -> Floats:
        chances = np.stack([fit.predict(x.features).T for fit in self._fits], axis=1)
        return chances.reshape(len(chances), *self._shape, -1)

    def export(self) -> Any:
        return self._fits[0].estimator
