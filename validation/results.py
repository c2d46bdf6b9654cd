"""Look up the measured and the published figures."""

from functools import cache
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
RESULTS = HERE / "results"
SAVES = HERE / "saves"


@cache
def read(name: str, folder: Path = RESULTS) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv")


def write(name: str, table: pd.DataFrame) -> None:
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.6g")
    read.cache_clear()


def means(rows: list[dict[str, object]], keys: list[str]) -> pd.DataFrame:
    grouped = pd.DataFrame(rows).groupby(keys, sort=False)
    return grouped.mean().assign(trials=grouped.size()).reset_index()


def _only(table: pd.DataFrame, **values: object) -> pd.Series | None:
    rows = table[(table[list(values)] == pd.Series(values)).all(axis=1)]
    if len(rows) > 1:
        raise LookupError(f"{len(rows)} rows have {values}.")
    return None if rows.empty else rows.iloc[0]


def measured(
    studies: str, scenario: str, method: str = "propensity", interval: str = "wald", **more: object
) -> pd.Series:
    """One row from the named studies, with its coverage in percent and its lengths times 100."""
    table = pd.concat([read(name) for name in studies.split()], ignore_index=True)
    table[["coverage", "too_low", "too_high", "length", "bound", "bias"]] *= 100
    wanted = {"scenario": scenario, "method": method, "interval": interval, "target": "value"}
    row = _only(table, **wanted | more)
    if row is None:
        raise LookupError(f"{studies} has no row for {wanted | more}.")
    return row


def published(like: pd.Series, method: str | None = None) -> pd.Series | None:
    """Xu and Guo's figures for the same scenario, size and method, if they give any."""
    table = read("published", HERE)
    return _only(table, scenario=like["scenario"], n=like["n"], method=method or like["method"])
