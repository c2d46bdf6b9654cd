"""Give a fit's data, formulas and folds to the R reference, and read its answer."""

from pathlib import Path
from typing import Any

import numpy as np

from otrinfer.design.sample import Sample, StageSample
from otrinfer.errors import OTRError
from otrinfer.formulas.factors import as_text
from otrinfer.formulas.table import R_INTEGER_NA, is_factor, is_logical
from otrinfer.r.formulas import r_formula
from otrinfer.r.session import r_session
from otrinfer.results.result import OTRResult

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the reference inside the package, and a checkout has it in the R package.
_REFERENCE = (_PACKAGE.parent / "r_bridge" / "inst" / "reference.R", _PACKAGE / "reference.R")
_KINDS = ("", "optimistic_", "sharpened_")
FIGURES = tuple(kind + figure for kind in _KINDS for figure in ("estimate", "std_error"))
GAIN = ("gain", "gain_low", "gain_high", "gain_p_value")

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
    n = len(sample.table)
    treatment = stage.treatment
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


def _ending(r: Any, sample: Sample, ending: dict[str, Any], names: dict[str, str]) -> Any:
    parts: dict[str, Any] = {"formula": r_formula(sample.losses, names)} if sample.losses else {}
    for name, value in ending.items():
        if np.ndim(value) == 0:
            parts[name] = value
        else:
            parts[name] = r.BoolVector(value.tolist()) if value.dtype == bool else _vector(r, value)
    return r.ListVector(parts)


def reference_for(fit: OTRResult) -> dict[str, Any]:
    """R sees placeholders for the user's column names, and never their text as code."""
    sample = fit._one("The R reference").sample
    record = fit.to_dict()
    used = [
        column for s in sample.stages for e in s.encoders.values() for column in e.terms.columns
    ]
    used += sample.losses.terms.columns if sample.losses else []
    used += [stage.treatment.name for stage in sample.stages]
    names = {column: f"v{j}" for j, column in enumerate(dict.fromkeys(used))}
    folds = fit._fit.analysis.cells(range(fit.repeats))
    settings = record["settings"]
    y, ending = sample.outcome.for_r_reference(sample)
    with r_session() as r:
        given = {
            "y": _vector(r, y),
            "ending": None if ending is None else _ending(r, sample, ending, names),
            "stages": r.r["list"](*(_stage(r, sample, stage, names) for stage in sample.stages)),
            "data": r.ListVector({v: _vector(r, sample.table[c]) for c, v in names.items()}),
            "folds": r.r["matrix"](_vector(r, folds.ravel("F")), len(folds)),
            "weights": None if sample.weights is None else _vector(r, sample.weights),
            "cluster": None if sample.clusters is None else _vector(r, sample.clusters),
            "strata": None if sample.strata is None else _vector(r, sample.strata.codes),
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
        return {k: float(v[0]) if k in FIGURES + GAIN else np.array(v) for k, v in found.items()}
