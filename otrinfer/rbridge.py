"""Check a fit against the R reference, through rpy2."""

from typing import Any

import numpy as np
import pandas as pd

from otrinfer.api import dtr_value, otr_value
from otrinfer.errors import OTRError
from otrinfer.inference.smoothing import Smoothing
from otrinfer.learners.gam import GAM
from otrinfer.r.reference import FIGURES, GAIN, reference_for
from otrinfer.r.speff2trial import load_speff2trial
from otrinfer.results.result import OTRResult

__all__ = ["check_parity", "load_speff2trial", "run_reference"]


def run_reference(formula_outcome: str, formula_treat: Any, data: Any, **options: Any) -> Any:
    """Run the estimator as it is written in R, with lm, glm and mgcv.

    That reference is this project's own, and not the code of the paper's authors. The arguments
    are those of `check_parity`.

    Returns
    -------
    dict
        `estimate` and `std_error`, also after `optimistic_` and `sharpened_`; each stage's
        `bandwidth`; and each row's mean in `scores`. With one decision, also `gain`, `gain_low`,
        `gain_high` and `gain_p_value`.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> trial = scenario("D").sample(200, seed=1)
    >>> len(run_reference("y ~ x2", "a ~ 1", trial, seed=1)["scores"])
    200
    """
    return reference_for(_fit(formula_outcome, formula_treat, data, options))


def check_parity(
    formula_outcome: str, formula_treat: Any, data: Any, **options: Any
) -> pd.DataFrame:
    """Analyse your data in Python and with the R reference, on the same folds.

    With plain terms the two agree to about 1e-6. With smooths they agree to a fraction of a
    standard error, since mgcv places its knots and searches for smoothness in its own way.

    Parameters
    ----------
    formula_outcome, formula_treat, data
        As in `otr_value`. For several stages, give the outcome and the list of `Stage`.
    **options
        As in `otr_value`, with `Smoothing` and `GAM` only. Without `folds` or `repeats`, one
        random split is used.

    Returns
    -------
    pandas.DataFrame
        The columns `python`, `r` and `difference`, for the estimates, their standard errors, the
        bandwidths, and the score on which the two differ most.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> trial = scenario("D").sample(200, seed=1)
    >>> table = check_parity("y ~ x2", "a ~ 1", trial, seed=1)
    >>> bool(table["difference"].abs().max() < 1e-6)
    True
    """
    fit = _fit(formula_outcome, formula_treat, data, options)
    reference = reference_for(fit)
    record = fit.to_dict()
    scores = fit.scores.to_numpy()
    rows = {name: (record[name], reference[name]) for name in FIGURES}
    if "gain" in reference:
        gain = fit.gain()
        ours = gain.estimate, *gain.conf_int(), gain.p_value
        rows |= {name: (x, reference[name]) for name, x in zip(GAIN, ours, strict=True)}
    for k, (stage, h) in enumerate(zip(record["stages"], reference["bandwidth"], strict=True), 1):
        rows[f"bandwidth {k}"] = stage["bandwidth"], h
    worst = int(np.abs(scores - reference["scores"]).argmax())
    rows["worst score"] = scores[worst], reference["scores"][worst]
    table = pd.DataFrame(rows.values(), list(rows), ["python", "r"])
    return table.assign(difference=table["python"] - table["r"])


def _fit(first: str, second: Any, data: Any, options: dict[str, Any]) -> OTRResult:
    for name, kind in (("method", Smoothing), ("learner", GAM), ("learner_treat", GAM)):
        if not (options.get(name) is None or isinstance(options[name], kind)):
            raise OTRError(f"The R reference has only {name}={kind.__name__}(). Use that.")
    if options.get("folds") is None:
        options = {"repeats": 1, **options}
    analyse: Any = otr_value if isinstance(second, str) else dtr_value
    return analyse(first, second, data, **options)
