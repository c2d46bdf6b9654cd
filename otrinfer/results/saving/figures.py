"""The honest figures of a saved rule, to the file and back. What is not finite is null."""

import math
from typing import Any

from otrinfer.inference.estimate import Estimate
from otrinfer.questions.benefit_groups import Group
from otrinfer.questions.held_out import Appraisal, Spending
from otrinfer.questions.who_benefits import Findings
from otrinfer.rules.benefit.profile import Profile

Stored = dict[str, Any]
_UNBOUNDED = {"df": math.inf, "least": -math.inf, "most": math.inf}


def or_null(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def or_nan(number: float | None) -> float:
    return math.nan if number is None else number


def _written(estimate: Estimate) -> Stored:
    bounds = {name: x for name in _UNBOUNDED if math.isfinite(x := getattr(estimate, name))}
    return {"estimate": or_null(estimate.value), "se": or_null(estimate.std_error)} | bounds


def _read(stored: Stored) -> Estimate:
    bounds = {name: stored.get(name, default) for name, default in _UNBOUNDED.items()}
    return Estimate(or_nan(stored["estimate"]), or_nan(stored["se"]), **bounds)


def honest(appraisal: Appraisal) -> Stored:
    spending = appraisal.spending
    return {
        "value": _written(appraisal.value),
        "conf_int": list(map(or_null, appraisal.value.wald(0.95))),
        "gain": _written(appraisal.gain),
        "gain_conf_int": list(map(or_null, appraisal.gain_limits(0.95))),
        "gain_p_value": or_null(appraisal.gain_p_value),
        "gains": list(map(_written, appraisal.gains)),
        "apparent": appraisal.apparent,
        "agreement": appraisal.agreement,
        "rules": appraisal.rules,
        "tailors": appraisal.tailors,
        "spending": spending and spending._asdict() | {"lottery": _written(spending.lottery)},
        "origin": appraisal.origin,
        "fingerprint": appraisal.fingerprint,
    }


def held_out_groups(appraisal: Appraisal) -> list[list[Any]]:
    """Each is a row: the count of groups, arm, rank, rows, predicted, estimate, error and df."""
    return [
        [count, arm, rank, n, *map(or_null, (predicted, x.value, x.std_error, x.df))]
        for count, groups in appraisal.groups.items()
        for arm, rank, n, predicted, x in groups
    ]


def read_appraisal(stored: Stored, rows_of_groups: list[list[Any]]) -> Appraisal:
    groups: dict[int, list[Group]] = {}
    for count, arm, rank, n, predicted, value, std_error, df in rows_of_groups:
        effect = Estimate(or_nan(value), or_nan(std_error), df or math.inf)
        group = Group(int(arm), int(rank), n, or_nan(predicted), effect)
        groups.setdefault(int(count), []).append(group)
    spending = stored["spending"]
    return Appraisal(
        value=_read(stored["value"]),
        gain=_read(stored["gain"]),
        agreement=stored["agreement"],
        rules=stored["rules"],
        apparent=stored["apparent"],
        origin=stored["origin"],
        fingerprint=stored["fingerprint"],
        tailors=stored["tailors"],
        gains=list(map(_read, stored["gains"])),
        spending=spending and Spending(**spending | {"lottery": _read(spending["lottery"])}),
        groups=groups,
    )


def found(findings: Findings) -> Stored:
    profiles = [{"arm": arm} | profile._asdict() for arm, profile in findings.profiles.items()]
    return findings._asdict() | {"profiles": profiles}


def read_findings(stored: Stored) -> Findings:
    profiles = {
        int(x["arm"]): Profile(x["condition"], x["inside"], x["outside"])
        for x in stored["profiles"]
    }
    best_arm = None if stored["best_arm"] is None else int(stored["best_arm"])
    return Findings(stored["variation_p_value"], stored["shares"], best_arm, profiles)
