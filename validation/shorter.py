"""Try shorter forms of the conservative interval on the replications of other studies."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from otrinfer.inference.intervals import Estimate, conservative

Form = Callable[[Estimate, Estimate], Estimate]

SOURCES = ["main", "two_stage", "curve_1000", "curve_8000", "binary", "ten"]


def _part_way(share: float) -> Form:
    return lambda low, high: Estimate(
        low.value + share * (high.value - low.value),
        low.std_error + share * (high.std_error - low.std_error),
    )


# Each gives what stands in for the optimistic estimate.
FORMS: dict[str, Form] = {
    "as it is": _part_way(1),
    "three quarters of the way from V to V+": _part_way(0.75),
    "half of the way": _part_way(0.5),
    "the smaller of se and se+": lambda low, high: Estimate(
        high.value, min(low.std_error, high.std_error)
    ),
    "V+ less half a standard error": lambda low, high: Estimate(
        max(low.value, high.value - high.std_error / 2), high.std_error
    ),
}


def run(replications: pd.DataFrame) -> pd.DataFrame:
    """Each form's coverage and length in each scenario."""
    columns = ["estimate", "std_error", "optimistic_estimate", "optimistic_std_error"]
    rows = []
    for (scenario, n), group in replications.dropna(subset=columns).groupby(["scenario", "n"]):
        pairs = [(Estimate(*row[:2]), Estimate(*row[2:])) for row in group[columns].to_numpy()]
        truth = group["truth"].iloc[0]
        for name, form in FORMS.items():
            lower, upper = np.array([conservative(v, form(v, plus), 0.95) for v, plus in pairs]).T
            covered = (lower <= truth) & (truth <= upper)
            rows.append([name, scenario, n, covered.mean(), (upper - lower).mean()])
    return pd.DataFrame(rows, columns=["form", "scenario", "n", "coverage", "length"])
