"""The tables of strata, clusters, small trials, imputations and their checks."""

import math
from collections.abc import Iterator
from functools import partial

from validation.design_checks import CHECKS
from validation.results import read

Lines = Iterator[dict[str, object]]
_COVERED = {"arm": "An arm", "difference": "A difference", "optimal": "The optimal rule"}


def percent(share: float) -> str:
    return "" if math.isnan(share) else f"{100 * share:.1f}"


def shares(study: str, labels: dict[str, str], heads: dict[str, str]) -> Lines:
    """Some columns of `labels`, and then some percentages."""
    for row in read(study).to_dict("records"):
        named = {head: row[column] for column, head in labels.items()}
        yield named | {head: percent(row[column]) for column, head in heads.items()}


def design_checks() -> Lines:
    for row in read("design_checks").to_dict("records"):
        yield {
            "Check": row["check"],
            "Design": row["design"],
            "Analysis": "sound" if row["sound"] else "faulty",
            "Fails": percent(row["fails"]),
        }


def catalogue() -> Lines:
    table = read("catalogue_checks").set_index("design")
    for check in CHECKS:
        often = table.loc[table[check] > 0.02, check]
        yield {
            "Check": check,
            "Fails, in the median design": percent(table[check].median()),
            "At most, in the rest": percent(table[check].drop(often.index).max()),
            "Over 2%": "; ".join(f"{name}: {percent(x)}" for name, x in often.items()) or "none",
        }


def warning_rates() -> Lines:
    for topic in ("trials", "outcomes"):
        for row in read(f"warning_rates/{topic}").to_dict("records"):
            yield {
                "Warning": row["warning"],
                "Design": row["design"],
                "Analysis": "sound" if row["sound"] else "faulty",
                "Warns": percent(row["warns"]),
            }


_SUBGROUP = {"withheld": "Withheld", "refitted": "Refitted", "effect_covers": "Effect covered"}
_SUBGROUP |= {"value_covers": "Value covered"}
_DESIGN = {"design": "Design"}
_POOLED = {"gain": "The gain", "subgroups": "Subgroups", "gain found": "Gain found"}
_POOLED |= {"interaction": "Interaction found", "warns": "Warns"}
_OF_RULES = {"lower holds": "Lower limit holds", "covers": "Value covered"}
_OF_RULES |= {"gain": "Gain found", "varies": "Variation found"}
_WITH_RATIO = _COVERED | {"ratio": "A ratio", "warns": "Warns"}
_COMPETING = {"competing arm": "Competing: an arm", "competing rule": "Competing: the rule"}
TABLES = {
    "stratified": partial(shares, "stratified", _DESIGN, _COVERED | {"power": "Power"}),
    "clustered": partial(shares, "clustered", {"design": "Clusters"}, _COVERED),
    "small": partial(shares, "small", _DESIGN, _COVERED | {"costly": "Warns of adjusting"}),
    "imputed": partial(shares, "imputed", {"design": "Imputed"}, _COVERED | _POOLED),
    "imputed_rules": partial(
        shares, "imputed_rules", {"design": "Imputed", "rule": "Learner"}, _OF_RULES
    ),
    "competing": partial(shares, "competing", _DESIGN, _WITH_RATIO | _COMPETING),
    "counts": partial(shares, "counts", _DESIGN, _WITH_RATIO),
    "subgroup_coverage": partial(
        shares, "subgroup_coverage", {"design": "In the subgroup", "n": "Participants"}, _SUBGROUP
    ),
    "warning_rates": warning_rates,
    "design_checks": design_checks,
    "catalogue_checks": catalogue,
}
