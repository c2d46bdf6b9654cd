"""Bring a stored record to today's format, one step for each. What a format lacked is None."""

from typing import Any, cast

from otrinfer._version import __version__
from otrinfer.errors import OTRError
from otrinfer.record import FORMAT, Record
from otrinfer.spelling import typed

Stored = dict[str, Any]


def _from_format_1(record: Stored) -> Stored:
    def with_arms(stage: Stored) -> Stored:
        arms = {
            "arms": [stage["control"], stage["treated"]],
            "counts": [stage["n"] - stage["n_treated"], stage["n_treated"]],
            "shares_recommended": [1 - stage["share_recommended"], stage["share_recommended"]],
        }
        lacking = ("cost", "choices_by", "smooth", "logistic", "inequality", "balance")
        return stage | arms | dict.fromkeys(lacking)

    lacking = ("sharpened_estimate", "sharpened_std_error", "fixed", "ending", "filled")
    stages = [with_arms(stage) for stage in record["stages"]]
    return record | dict.fromkeys(lacking) | {"format": 2, "stages": stages}


def _kind_in_format_2(record: Stored) -> str:
    if record["ending"]:
        return "censored" if "horizon" in record["ending"] else "dropout"
    return "number" if record["event"] is None else "binary"


def _fixed_in_format_2(record: Stored) -> list[Stored] | None:
    """That format told which arm a regime was only by its name."""
    first, *later = record["stages"]
    arms = {} if later else {f"all on {typed(x)}": arm for arm, x in enumerate(first["arms"])}
    if record["fixed"] is None:
        return None
    return [fixed | {"arm": arms.get(fixed["name"])} for fixed in record["fixed"]]


def _from_format_2(record: Stored) -> Stored:
    changed = {
        "format": 3,
        "outcome_kind": _kind_in_format_2(record),
        "fixed": _fixed_in_format_2(record),
        "stages": [x | dict.fromkeys(("treated_guessed", "tailors")) for x in record["stages"]],
    }
    return record | dict.fromkeys(("extent", "chances_vary", "df")) | changed


def _from_format_3(record: Stored) -> Stored:
    lacking = ("strata", "n_strata", "imputations", "pooling")
    fixed = record["fixed"] and [
        x if "closed" in x else x | {"alone": None} for x in record["fixed"]
    ]
    return record | dict.fromkeys(lacking) | {"format": 4, "fixed": fixed}


def upgraded(record: Stored) -> Record:
    if record["format"] > FORMAT:
        raise OTRError(
            f"This result was stored by otrinfer {record['version']}, in a format that "
            f"{__version__} cannot read. Upgrade otrinfer."
        )
    for migrate in (_from_format_1, _from_format_2, _from_format_3)[record["format"] - 1 :]:
        record = migrate(record)
    return cast(Record, record)
