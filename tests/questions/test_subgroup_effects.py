"""Effects within subgroups, against the scores, scipy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.oneway import anova_oneway

from otrinfer import OTRError, otr_value
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.homogeneity import Compared, holm, homogeneity_p_value


def trial(n=600, arms=2):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "e"])
    data = data.assign(a=rng.integers(arms, size=n), g=rng.choice(["p", "q", "r"], n))
    return data.eval("y = z + (a == 1) * (x > 0) + e").eval("event = 1 * (y > 0.5)")


def fitted(data, outcome="y", **options):
    return otr_value(f"{outcome} ~ z", "a ~ 1", data, repeats=1, seed=1, **options)


def test_the_test_is_welchs_analysis_of_variance():
    rng = np.random.default_rng(0)
    samples = [rng.normal(size=n) * sd for n, sd in ((12, 1), (30, 2), (19, 3))]
    estimates = [Estimate(x.mean(), x.std(ddof=1) / len(x) ** 0.5, len(x) - 1) for x in samples]
    expected = anova_oneway(samples, use_var="unequal").pvalue
    assert homogeneity_p_value([Compared([estimates], np.eye(3))]) == pytest.approx(expected)


def test_holm_passes_over_a_missing_test():
    p = [0.04, 0.01, 0.5, 0.012]
    assert holm([*p, np.nan])[:4] == pytest.approx(multipletests(p, method="holm")[1])


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds ratio"])
def test_each_row_is_the_effect_of_its_own_scores(scale):
    data = trial()
    fit = fitted(data, "event")
    table = fit.subgroup_effects(["g", "x > 0"], scale=scale)
    columns = ["estimate", "std.error", "conf.low", "conf.high"]
    assert table.loc[0, columns].tolist() == pytest.approx(
        fit.effects(scale=scale)[columns].iloc[0].tolist()
    )
    p0, p1 = fit.arm_scores[data["g"] == "q"].mean()
    expected = {
        "difference": p1 - p0,
        "ratio": p1 / p0,
        "odds ratio": p1 / p0 * (1 - p0) / (1 - p1),
    }
    row = table[table["level"] == "q"].iloc[0]
    assert row["estimate"] == pytest.approx(expected[scale])
    counts = data.query("g == 'q'").groupby("a")["event"].agg(["sum", "size"])
    assert [row["events.reference"], row["n.arm"]] == [counts.loc[0, "sum"], counts.loc[1, "size"]]


def test_with_several_arms_the_test_allows_for_the_shared_reference():
    fit = fitted(trial(1500, arms=3))
    p_values = [
        fit.subgroup_effects("g", reference=arm)["p.interaction"].iloc[-1] for arm in range(3)
    ]
    assert p_values == pytest.approx([p_values[0]] * 3, abs=0.01)
    assert fit.subgroup_effects("x > 0")["p.interaction"].iloc[-1] < 0.001


def test_clusters_that_span_the_subgroups_cancel_in_the_test():
    data = trial(900).assign(site=np.arange(900) % 45)
    data["y"] = data["e"] + data["a"] * (4 * np.sin(data["site"]) + (data["x"] > 0))
    table = fitted(data, cluster="site").subgroup_effects("x > 0")
    apart = np.ptp(table["estimate"][1:]) / np.hypot(*table["std.error"][1:])
    assert apart < 2
    assert table["p.interaction"].iloc[-1] < 0.05


def test_a_thin_subgroup_says_so_and_is_left_out_of_the_test():
    data = trial()
    data.loc[:9, "g"] = "rare"
    table = fitted(data).subgroup_effects(["g", "g:(x > 0)", "z > 9"])
    assert table.query("level == 'rare'")[["estimate", "conf.low"]].isna().all(axis=None)
    assert "too few rows" in repr(table)
    assert table.groupby("variable", sort=False)["p.interaction"].first().isna().tolist() == [
        *(True, False, False, True)
    ]


def test_the_forest_plot_carries_the_printed_figures():
    pytest.importorskip("matplotlib").use("agg")
    fit = fitted(trial(), "event")
    ax = fit.plot("subgroups", by="~ g + I(x > 0)", scale="ratio")
    table = fit.subgroup_effects(["g", "x > 0"], scale="ratio")
    assert np.exp(ax.lines[-1].get_xdata())[::-1] == pytest.approx(table["estimate"].tolist())
    cells = [text.get_text() for text in ax.texts if "\n" not in text.get_text()]
    assert all(cell in repr(table) for cell in cells)
    assert sum(map(bool, cells)) == 3 * 6 + 2


@pytest.mark.parametrize(
    ("by", "options", "cause"),
    [
        ("y > 0", {}, "outcome"),
        ("x", {}, "Group them"),
        ([], {}, "from 1 to 50"),
        ("g", {"scale": "ratio"}, "never negative"),
    ],
)
def test_refusals(by, options, cause):
    with pytest.raises(OTRError, match=cause):
        fitted(trial()).subgroup_effects(by, **options)
