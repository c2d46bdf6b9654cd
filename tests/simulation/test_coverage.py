"""A seeded slice of the validation study, which fails if coverage breaks.

With 200 replications, an interval that covers 94% of the time falls below 88% once in a thousand.
"""

from dataclasses import replace

import pytest

from otrinfer.simulation import constant_effect, run_study
from validation import designs

FLOOR = 0.88


def study(design, **options):
    table = run_study(design, **{"replications": 200, "repeats": 2, "seed": 1, **options})
    assert table["failed"].sum() == 0
    return table.set_index(["target", "interval"])


@pytest.mark.parametrize(
    ("design", "longest"),
    [("A", 0.071), ("C", 0.072), ("D", 0.262), ("H", 0.395)],
)
def test_the_wald_interval_covers_at_the_published_length(design, longest):
    wald = study(design).loc["value", "wald"]
    assert wald["coverage"] >= FLOOR
    assert wald["length"] <= 1.08 * longest


def test_under_a_weak_effect_only_the_conservative_interval_covers():
    table = study(constant_effect(-0.3, 0.8), gains=True)
    assert table.loc[("value", "wald"), "coverage"] < 0.6
    assert table.loc[("value", "wald"), "too_high"] <= 0.025
    assert table.xs("conservative", level="interval")["coverage"].min() >= FLOOR


@pytest.mark.parametrize("design", [designs.THREE_STAGES, designs.INELIGIBLE], ids=lambda d: d.name)
def test_regimes_with_a_value_in_closed_form(design):
    assert study(design)["coverage"].min() >= FLOOR


@pytest.mark.parametrize(("design", "option"), designs.OPTIONS, ids=["cluster", "weights", "rule"])
def test_an_option_restores_the_coverage_that_ignoring_it_loses(design, option):
    assert study(replace(design, options=option))["coverage"].min() >= FLOOR
    assert study(design, replications=100).loc[("value", "wald"), "coverage"] < 0.8
