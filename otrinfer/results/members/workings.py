"""What the value was worked out from: scores, diagnostics and models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from otrinfer.design.check import Check
from otrinfer.questions.models import features_of, models_by_name
from otrinfer.questions.variation import MISFIT_LEVEL, formula_test, misfit
from otrinfer.results import tables
from otrinfer.results.summary import of_a_misfit

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult


def scores(self: OTRResult) -> pd.Series:
    """Each row's score, averaged over the splits. It is NaN if no split scored the row.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).scores.shape
    (1000,)
    """
    return pd.Series(self._one("The rows' scores").smoothed.row_means(), self._index, name="score")


def arm_scores(self: OTRResult) -> pd.DataFrame:
    """Each row's doubly robust score for each arm, averaged over the splits.

    It is NaN for a closed arm. With several stages these are the first stage's, with the
    estimated best treatment afterwards.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("K3").fit(seed=1).arm_scores.shape
    (1000, 3)
    """
    return pd.DataFrame(self._one("The arm scores").arm_scores, self._index, self.arms)


def diagnostics(self: OTRResult) -> pd.DataFrame:
    """One row for each stage, averaged over the splits.

    `bandwidth` is h, in the outcome's units. `share_in_band` is the share of rows that get a
    mix of treatments, and `n_clipped` counts clipped propensities. `effective_n` is
    Kish's size for the inverse-propensity weights. `share_recommended` is the share to whom
    `predict` gives the treated level; with more arms, each has such a column. `split_error`
    is the standard deviation that the seed
    gives to the estimate.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).diagnostics["n_clipped"].tolist()
    [0.0]
    """
    return tables.diagnostics(self._record)


def checks(self: OTRResult) -> pd.DataFrame:
    """Every check that applies to this analysis, with its `figure` and whether it `passed`.

    `measure` says what the figure is, and `limit` where it fails. A chi-square test also has its
    `statistic` and `df`. A failure's `message` is left out of the warnings if another explains it.
    Of imputations, a check fails if it does so in half of them.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> bool(scenario("K3").fit(seed=1).checks()["passed"].all())
    True
    """
    found = list(self._checks)
    if tested := formula_test(self._source):
        warning = of_a_misfit(tested) if misfit(self._source) else ""
        found.append(Check("formula's shape", "p-value", tested.p_value, MISFIT_LEVEL, warning))
    return tables.checks(found)


def models(self: OTRResult) -> dict[str, Any]:
    """The models fitted on all rows: pygam's, or copies of your own learner.

    The names are `mu0` and `mu1` (or `mu` for a joint model), `propensity` and `rule`, after
    a prefix such as `stage2.` when there are several stages. They take `features` as input.
    With more than two arms they are `mu[<label>]` and `rule[<label>]`, and the propensity is
    an object with `predict_proba`. A model of one group of `choices_by` has it in brackets.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> list(scenario("D").fit(seed=1).models)
    ['mu0', 'mu1', 'propensity']
    """
    by_name = models_by_name(self._one("The models").policy)
    return {name: model.fits.export() for name, model in by_name.items()}


def features(self: OTRResult, model: str, newdata: Any = None) -> pd.DataFrame:
    """The columns that ``models[model]`` takes, for new rows or for those analysed.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> list(scenario("D").fit(seed=1).features("mu1"))
    ['x1', 'x2', 'x1[1]', 'x1[0]']
    """
    return features_of(self._one("The models' features").policy, model, newdata)
