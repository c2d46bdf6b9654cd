"""The scenarios' truths, and the bookkeeping of a study."""

from dataclasses import replace

import numpy as np
import pytest

from otrinfer import PlugIn, SampleSplit, Smoothing
from otrinfer.simulation import SCENARIOS, run_replications, run_study, scenario
from tests.support import assert_mentions, refusal, warned_once

# The true value and 100 times the efficient length, each worked out apart from this package.
TRUTHS = {
    "A": (0.46, 6.94), "B": (0.7, 7.90), "C": (0.1083, 6.57), "D": (1.8465, 26.2),
    "E": (0.0913, 6.34), "I": (0.6, 8.18), "II": (0.3899, 8.94), "III": (0.46, 4.88),
    "IV": (0.23, 6.57), "V": (0.23, 4.46), "VI": (0.75, 9.05), "VII": (0.5399, 9.76),
    "F": (1.3333, 21.9), "G": (1.5833, 35.2), "H": (1.5833, 37.2), "VIII": (1.3333, 16.2),
    "IX": (1.4583, 25.1), "X": (0.6317, 18.2),
}  # fmt: skip


@pytest.mark.parametrize("name", TRUTHS)
def test_values_and_bounds(name):
    value, length = TRUTHS[name]
    assert scenario(name).value == pytest.approx(value, abs=1e-4)
    assert 100 * scenario(name).bound() == pytest.approx(length, rel=0.004)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_data_have_the_stated_value(name):
    """In a large sample, with a narrow band, the estimate is close to the truth."""
    design = scenario(name)
    fit = design.fit(design.sample(40_000, seed=1), repeats=1, seed=1, method=Smoothing(c0=0.01))
    lower, upper = fit.conf_int(0.999, "conservative")
    assert lower < design.value < upper


def test_the_summary_is_that_of_the_replications():
    settings = {"n": 200, "replications": 20, "level": 0.6, "repeats": 1, "seed": 1}
    each, wald = run_replications("A", **settings), run_study("A", **settings).iloc[0]
    covered = (each["wald_low"] <= 0.46) & (each["wald_high"] >= 0.46)
    assert 0 < wald["coverage"] == covered.mean() < 1
    assert wald["coverage_se"] == pytest.approx(np.sqrt(covered.var() / 20))
    assert wald["length"] == pytest.approx(2 * 0.8416212 * each["std_error"].mean())
    assert wald["bias"] == pytest.approx(each["estimate"].mean() - 0.46)


def test_a_cell_does_not_depend_on_the_rest_of_the_study():
    settings = {"replications": 3, "repeats": 1, "seed": 1}
    alone = run_replications("B", Smoothing(), n=200, **settings)
    among = run_replications(["A", "B"], [SampleSplit(), Smoothing()], n=[100, 200], **settings)
    assert among["estimate"].tail(3).tolist() == alone["estimate"].tolist()


def test_failures_are_counted_and_shown():
    def generate(n, rng):
        return {"y": rng.normal(size=n), "a": np.arange(n) < rng.choice([2, n // 2])}

    design = replace(
        scenario("A"), generate=generate, formula_outcome="y ~ 1", formula_treat="a ~ 1"
    )
    table, warning = warned_once(run_study, design, n=60, replications=20, repeats=1, seed=1)
    row = table.iloc[0]
    assert 0 < row["failed"] < row["replications"] == 20
    assert_mentions(warning, f"{row['failed']} of 20", row["error"], "too few rows")


def test_refusals():
    assert "'W1'" in refusal(scenario, "Z")
    assert "repeets" in refusal(run_study, "A", repeets=3)
    assert "same name" in refusal(run_study, ["A", "A"])


def test_a_study_measures_the_rows_of_the_report():
    design = replace(
        scenario("K3"), report_values={"all on 1": -5 / 12, "gain from tailoring": 9 / 16}
    )
    assert design.generate.gain() == pytest.approx(9 / 16)
    table = run_study(design, replications=20, repeats=1, seed=1).set_index(["target", "interval"])
    assert list(table.index[2:]) == [("all on 1", "wald"), ("gain from tailoring", "conservative")]
    assert (table["bias"].abs() < 3 * table["bias_se"]).all()
    assert table["rejected"].iloc[-1] == 1


def test_a_study_gives_the_power_to_show_a_gain_or_says_why_not():
    methods = {"smoothing": Smoothing(), "plug-in": PlugIn()}
    study = run_study("D", methods, replications=3, repeats=2, seed=1).query("interval == 'wald'")
    smoothing, plug_in = study.to_dict("records")
    assert (smoothing["rejected"], smoothing["note"]) == (1, "")
    assert np.isnan(plug_in["rejected"])
    assert "only Smoothing()" in plug_in["note"]
