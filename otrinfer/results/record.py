"""A result in built-in types. The summary is written from it, and the R package stores it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from otrinfer._version import __version__
from otrinfer.arrays import builtin
from otrinfer.errors import OTRError
from otrinfer.formulas.syntax import Name, deparse
from otrinfer.inference.diagnostics import MEASURES
from otrinfer.inference.intervals import Best, Estimate
from otrinfer.results.endings import ending_of
from otrinfer.rules.balance import balance
from otrinfer.rules.fit import Fit
from otrinfer.rules.fixed import Closed
from otrinfer.rules.gain import Standing
from otrinfer.rules.inequality import inequality
from otrinfer.spelling import typed

FORMAT = 3

Record = dict[str, Any]
Standings = Mapping[str, Standing | Closed]


def _plain(value: Any) -> Any:
    """A value that JSON can hold. NaN becomes None."""
    value = builtin(value)
    if isinstance(value, Mapping):
        return {typed(key): _plain(item) for key, item in value.items()}
    if isinstance(value, float) and math.isnan(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


def _balance(fit: Fit, k: int) -> Record | None:
    """Where the propensity is fitted from covariates."""
    design = fit.sample.stages[k].designs.get("propensity")
    if design is None or not design.layout.names:
        return None
    sizes, table = balance(fit, k)
    worst = table["after"].abs().idxmax()
    return {"effective_n": sizes.tolist(), "worst": worst, **table.loc[worst].to_dict()}


def _stage(fit: Fit, k: int) -> Record:
    """`control`, `treated`, `n_treated` and `share_recommended` are for two arms."""
    stage, fitted = fit.sample.stages[k], fit.policy.fits[k]
    specification, treatment = stage.specification, stage.treatment
    terms = {role: f"~ {model.text}" for role, model in specification.models.items()}
    propensity, name = terms.get("propensity"), deparse(Name(treatment.name))
    labels, counts = list(map(_plain, treatment.labels)), treatment.counts.tolist()
    shares = np.bincount(fit.policy.decisions[k], fitted.training.weights, len(labels))
    shares, two = (shares / shares.sum()).tolist(), len(labels) == 2
    measures = fit.totals.stages[k].measures / fit.analysis.repeats
    return {
        "treatment": treatment.name,
        "control": labels[0],
        "treated": labels[1] if two else None,
        "formula_outcome": terms["outcome"],
        "joint": stage.designs["outcome"].under is not None,
        "formula_treat": propensity and f"{name} {propensity}",
        "propensity": _plain(specification.stage.propensity),
        "formula_rule": terms.get("rule"),
        "formula_variance": terms.get("variance"),
        "eligible": specification.stage.eligible,
        "n": len(treatment.codes),
        "n_treated": counts[1] if two else None,
        "share_recommended": shares[1] if two else None,
        **{key: _plain(value) for key, value in zip(MEASURES, measures, strict=True)},
        "arms": labels,
        "counts": counts,
        "shares_recommended": shares,
        "cost": _plain(specification.stage.cost),
        "choices_by": specification.stage.choices_by,
        "smooth": {role: bool(design.layout.smooths) for role, design in stage.designs.items()},
        "logistic": fitted.arms.bounds is not None,
        "inequality": inequality(fit.policy, k),
        "balance": _balance(fit, k),
        "treated_guessed": treatment.guessed,
        "tailors": bool(fit.policy.tailoring_columns(k)),
    }


def _pair(estimate: Estimate) -> list[float]:
    return [_plain(estimate.value), _plain(estimate.std_error)]


def _standing(name: str, standing: Standing | Closed) -> Record:
    if isinstance(standing, Closed):
        return {"name": name, "closed": standing.reason}
    high = [_pair(each) for each in standing.high]
    gain = standing.gain and _pair(standing.gain)
    return {"name": name, "value": _pair(standing.value), "gain": gain, "high": high}


def build_record(fit: Fit, learners: Sequence[Any], clip: float) -> Record:
    sample, analysis, method = fit.sample, fit.analysis, fit.analysis.method
    smoothed, sharpened, optimistic, _ = fit.best
    record = {
        "format": FORMAT,
        "version": __version__,
        "estimate": smoothed.value,
        "std_error": smoothed.std_error,
        "sharpened_estimate": sharpened and sharpened.value,
        "sharpened_std_error": sharpened and sharpened.std_error,
        "optimistic_estimate": optimistic and optimistic.value,
        "optimistic_std_error": optimistic and optimistic.std_error,
        "split_error": _plain(fit.totals.tallies["optimal"].split_error()),
        "n": analysis.problem.n,
        "n_dropped": sample.n_dropped,
        "seed": analysis.seed,
        "repeats": analysis.repeats,
        "own_folds": analysis.folds is not None,
        "outcome": sample.outcome.name,
        "event": _plain(sample.outcome.event),
        "ending": ending_of(sample),
        "extent": sample.extent and list(sample.extent),
        "chances_vary": sample.chances_vary,
        "filled": {
            column: int(stage.table.missing(column).sum())
            for stage in reversed(sample.stages)
            for encoder in stage.encoders.values()
            for column in encoder.fills
        },
        "maximize": analysis.problem.sign > 0,
        "method": type(method).__name__,
        "method_title": method.title,
        "settings": _plain(vars(method)),
        "learner": type(learners[0]).__name__,
        "learner_treat": type(learners[1]).__name__,
        "clip": clip,
        "weights": sample.weights_name,
        "cluster": sample.cluster_name,
        "n_clusters": None if sample.clusters is None else int(sample.clusters.max()) + 1,
        "stages": [_stage(fit, k) for k in range(len(sample.stages))],
        "fixed": fit.valued and [_standing(*each) for each in fit.standings.items()],
    }
    record["conf_int"] = list(interval_of(record, 0.95, "wald"))
    record["conf_int_conservative"] = optimistic and list(interval_of(record, 0.95, "conservative"))
    return record


def _from_format_1(record: Record) -> Record:
    stages = [
        stage
        | {
            "arms": [stage["control"], stage["treated"]],
            "counts": [stage["n"] - stage["n_treated"], stage["n_treated"]],
            "shares_recommended": [1 - stage["share_recommended"], stage["share_recommended"]],
            **dict.fromkeys(("cost", "choices_by", "smooth", "logistic", "inequality", "balance")),
        }
        for stage in record["stages"]
    ]
    lacking = dict.fromkeys(
        ("sharpened_estimate", "sharpened_std_error", "fixed", "ending", "filled")
    )
    return record | lacking | {"format": 2, "stages": stages}


def _from_format_2(record: Record) -> Record:
    stages = [stage | dict.fromkeys(("treated_guessed", "tailors")) for stage in record["stages"]]
    return record | dict.fromkeys(("extent", "chances_vary")) | {"format": 3, "stages": stages}


def upgraded(record: Record) -> Record:
    """A stored record in today's format. What its own format lacked is None."""
    if record["format"] > FORMAT:
        raise OTRError(
            f"This result was stored by otrinfer {record['version']}, in a format that "
            f"{__version__} cannot read. Upgrade otrinfer."
        )
    for migrate in (_from_format_1, _from_format_2)[record["format"] - 1 :]:
        record = migrate(record)
    return record


def best_of(record: Record) -> Best:
    def estimate(prefix: str) -> Estimate:
        pair = record[f"{prefix}estimate"], record[f"{prefix}std_error"]
        return Estimate(*pair).within(record["extent"])

    standings = standings_of(record).values() if record["chances_vary"] else ()
    return Best(
        estimate(""),
        None if record["sharpened_estimate"] is None else estimate("sharpened_"),
        None if record["optimistic_estimate"] is None else estimate("optimistic_"),
        [standing.value for standing in standings if isinstance(standing, Standing)],
    )


def standings_of(record: Record) -> Standings:
    def estimate(pair: list[float | None]) -> Estimate:
        return Estimate(*(math.nan if x is None else x for x in pair))

    return {
        each["name"]: Closed(each["closed"])
        if "closed" in each
        else Standing(
            estimate(each["value"]).within(record["extent"]),
            each["gain"] and estimate(each["gain"]),
            list(map(estimate, each["high"])),
        )
        for each in record["fixed"] or []
    }


def interval_of(record: Record, level: float, kind: str) -> tuple[float, float]:
    return best_of(record).interval(level, kind, record["maximize"])
