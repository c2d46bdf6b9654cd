"""What a table adds where its estimates were pooled over imputations."""

import math
from collections.abc import Sequence

import pandas as pd

from otrinfer.inference.estimate import Estimate
from otrinfer.inference.rubin import fraction_of_missing_information
from otrinfer.results import figures
from otrinfer.results.printing import Block, Printed

HOW_TO_IMPUTE = (
    "The frames cannot show how they were made: impute within each arm, and from the outcome too, "
    "or tailoring is diluted."
)


def _figures(estimate: Estimate | None) -> list[float]:
    if estimate is None or estimate.missing is None or not estimate.std_error > 0:
        return [math.nan] * 3
    return [estimate.df, estimate.missing, fraction_of_missing_information(estimate)]


def note(estimates: Sequence[Estimate | None]) -> list[str]:
    shares = [share for _, share, _ in map(_figures, estimates) if not math.isnan(share)]
    if not shares:
        return []
    span = " to ".join(dict.fromkeys(map(figures.share, (min(shares), max(shares)))))
    return [f"Pooled over imputations. Missing information makes up {span} of the variance."]


def printed(
    table: pd.DataFrame, blocks: Sequence[Block], estimates: Sequence[Estimate | None]
) -> Printed:
    """With an estimate for each row. The columns are named as mice names them."""
    if remark := note(estimates):
        table = table.copy()
        table[["df", "lambda", "fmi"]] = list(map(_figures, estimates))
    return Printed.of(table, [*blocks, *remark])
