"""The data frames that a record gives."""

import math

import pandas as pd

from otrinfer.inference.diagnostics import MEASURES
from otrinfer.inference.intervals import wald_test
from otrinfer.results.record import Record, estimates_of, interval_of


def tidy(record: Record, level: float, kind: str, null: float) -> pd.DataFrame:
    estimate, _ = estimates_of(record)
    test = wald_test(estimate, null, "two-sided") if estimate.std_error > 0 else None
    lower, upper = interval_of(record, level, kind)
    row = {
        "term": "value",
        "estimate": estimate.value,
        "std.error": estimate.std_error,
        "statistic": test.statistic if test else math.nan,
        "p.value": test.p_value if test else math.nan,
        "conf.low": lower,
        "conf.high": upper,
    }
    return pd.DataFrame([row])


def diagnostics(record: Record) -> pd.DataFrame:
    numbers = [*MEASURES, "share_recommended", "split_error"]
    rows = [{**stage, "split_error": record["split_error"]} for stage in record["stages"]]
    index = pd.RangeIndex(1, len(rows) + 1, name="stage")
    table = pd.DataFrame(rows, index, ["treatment", "n", "n_treated", *numbers])
    return table.astype(dict.fromkeys(numbers, float))
