"""What the tree and the learnt rule share in reading new rows, and in being stored."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from typing import Any

from otrinfer.design.offers import Offer
from otrinfer.errors import OTRError
from otrinfer.formulas.coding import Coding
from otrinfer.formulas.syntax import deparse, parse_expression
from otrinfer.formulas.table import Table


def conformed(table: Table, codings: Sequence[Coding], with_gaps: Collection[str]) -> Table:
    """Typed as in the fit. Only the columns `with_gaps` there may have any here."""
    for coding in codings:
        table = coding.conform(table)
        gaps = table.missing(coding.column).sum()
        if gaps and coding.column not in with_gaps:
            raise OTRError(
                f"{coding.column} is missing in {gaps} rows of {table.name}, and in none of "
                "the fit. Fill it in, or leave those rows out."
            )
    return table


def offer_to_dict(offer: Offer | None) -> dict[str, Any] | None:
    if offer is None:
        return None
    return asdict(offer) | {"choices_by": list(map(deparse, offer.choices_by))}


def offer_from_dict(stored: dict[str, Any] | None) -> Offer | None:
    if stored is None:
        return None
    nodes = [parse_expression(text, "choices_by", any_length=True) for text in stored["choices_by"]]
    return replace(Offer(**stored), choices_by=nodes)
