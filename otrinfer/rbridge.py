"""Check a fit against the R reference, through rpy2."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.api import dtr_value, otr_value
from otrinfer.design.sample import Sample, StageSample
from otrinfer.errors import OTRError
from otrinfer.formulas.factors import as_text
from otrinfer.formulas.table import R_INTEGER_NA, is_factor, is_logical
from otrinfer.inference.smoothing import Smoothing
from otrinfer.learners.gam import GAM
from otrinfer.outcomes.completion import censoring_strata
from otrinfer.results.result import OTRResult
from otrinfer.rlink.formulas import r_formula
from otrinfer.rsession.session import r_session
from otrinfer.rsession.speff2trial import load_speff2trial

__all__ = ["check_parity", "load_speff2trial", "run_reference"]

_HERE = Path(__file__).parent
# A wheel carries the reference inside the package, and a checkout has it in the R package.
_REFERENCE = (_HERE.parent / "r_bridge" / "inst" / "reference.R", _HERE / "reference.R")
_KINDS = ("", "optimistic_", "sharpened_")
_FIGURES = tuple(kind + figure for kind in _KINDS for figure in ("estimate", "std_error"))
_GAIN = ("gain", "gain_low", "gain_high", "gain_p_value")

# R's errors come back as text, so that R prints nothing.
_RUN = """function(path, arguments) tryCatch({
  code <- new.env(parent = asNamespace("splines"))
  sys.source(path, code)
  arguments$data <- as.data.frame(arguments$data)
  arguments$stages <- lapply(arguments$stages, function(stage) {
    for (role in intersect(names(stage), c("outcome", "propensity", "rule", "variance"))) {
      stage[[role]] <- stats::as.formula(stage[[role]], code)
    }
    stage
  })
  if (!is.null(arguments$ending$formula)) {
    arguments$ending$formula <- stats::as.formula(arguments$ending$formula, code)
  }
  suppressWarnings(do.call(code$otr_reference, arguments))
}, error = conditionMessage)"""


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
    return _reference_for(_fit(formula_outcome, formula_treat, data, options))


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
    reference, record, scores = _reference_for(fit), fit.to_dict(), fit.scores.to_numpy()
    rows = {name: (record[name], reference[name]) for name in _FIGURES}
    if "gain" in reference:
        gain = fit.gain()
        ours = gain.estimate, *gain.conf_int(), gain.p_value
        rows |= {name: (x, reference[name]) for name, x in zip(_GAIN, ours, strict=True)}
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


def _vector(r: Any, values: Any) -> Any:
    """A typed column as an R vector, with its missing values."""
    if is_factor(values):
        levels = [as_text(level) for level in values.categories]
        codes = np.where(values.codes < 0, R_INTEGER_NA, values.codes.astype(int) + 1)
        factor = {
            "levels": r.StrVector(levels),
            "class": r.StrVector(["ordered"] * values.ordered + ["factor"]),
        }
        return r.r["structure"](r.IntVector(codes.tolist()), **factor)
    if is_logical(values):
        return r.r["as.logical"](_vector(r, values.to_numpy(dtype=float, na_value=np.nan)))
    return r.FloatVector(np.asarray(values, dtype=float).tolist())


def _stage(r: Any, sample: Sample, stage: StageSample, names: dict[str, str]) -> Any:
    n, treatment = len(sample.table), stage.treatment
    eligible = np.zeros(n, dtype=bool)
    eligible[stage.rows] = True
    rows = np.flatnonzero(eligible)[np.unique(treatment.codes, return_index=True)[1]]
    parts = {role: r_formula(encoder, names) for role, encoder in stage.encoders.items()} | {
        "treatment": names[treatment.name],
        "arms": _vector(r, sample.table[treatment.name][rows]),
        "eligible": r.BoolVector(eligible.tolist()),
    }
    menus = np.zeros(len(stage.table))
    for m, menu in enumerate(stage.choices.menus):
        menus[menu.rows] = m
    if stage.cost is not None:
        raise OTRError("The R reference has no cost. Take it off the outcome, or leave it out.")
    for name, own in (("known", stage.choices.known), ("menu", menus[None])):
        if own is not None:
            values = np.full((len(own), n), np.nan)
            values[:, stage.rows] = own
            parts[name] = r.r["matrix"](_vector(r, values.ravel()), n)
    return r.ListVector(parts)


def _ending(r: Any, sample: Sample, names: dict[str, str]) -> Any:
    """R completes the outcome itself."""
    parts: dict[str, Any] = {"formula": r_formula(sample.losses, names)} if sample.losses else {}
    if sample.follow_up is not None:
        parts["event"] = r.BoolVector(sample.follow_up.event.tolist())
        parts |= {"horizon": sample.ending.horizon, "measure": sample.ending.measure}
        if (strata := censoring_strata(sample)) is not None:
            parts["strata"] = _vector(r, strata)
    return None if sample.outcome.seen is None else r.ListVector(parts)


def _reference_for(fit: OTRResult) -> dict[str, Any]:
    """R sees placeholders for the user's column names, and never their text as code."""
    sample, record = fit._fit.sample, fit.to_dict()
    used = [
        column for s in sample.stages for e in s.encoders.values() for column in e.terms.columns
    ]
    used += sample.losses.terms.columns if sample.losses else []
    used += [stage.treatment.name for stage in sample.stages]
    names = {column: f"v{j}" for j, column in enumerate(dict.fromkeys(used))}
    folds, settings = fit._fit.analysis.cells(range(fit.repeats)), record["settings"]
    with r_session() as r:
        given = {
            "y": _vector(r, sample.follow_up.time if sample.follow_up else sample.outcome.observed),
            "ending": _ending(r, sample, names),
            "stages": r.r["list"](*(_stage(r, sample, stage, names) for stage in sample.stages)),
            "data": r.ListVector({v: _vector(r, sample.table[c]) for c, v in names.items()}),
            "folds": r.r["matrix"](_vector(r, folds.ravel("F")), len(folds)),
            "weights": None if sample.weights is None else _vector(r, sample.weights),
            "cluster": None if sample.clusters is None else _vector(r, sample.clusters),
            **{key: record[key] for key in ("maximize", "clip")},
            **{key: settings[key] for key in ("c0", "tie", "scale", "bandwidth")},
        }
        path = next(str(path) for path in _REFERENCE if path.is_file())
        found = r.r(_RUN)(path, r.ListVector({k: v for k, v in given.items() if v is not None}))
        if isinstance(found, r.StrVector):
            key = ", ".join(f"{placeholder} is {name}" for name, placeholder in names.items())
            raise OTRError(
                f"The R reference failed: {found[0]} (where {key}). mgcv needs more rows than "
                "coefficients, and every level, in each arm of each quarter. Use fewer terms."
            )
        return {k: float(v[0]) if k in _FIGURES + _GAIN else np.array(v) for k, v in found.items()}
