"""The summary, the tables and the plots."""

import json

import numpy as np
import pytest
from matplotlib import pyplot

from otrinfer import Smoothing
from otrinfer.results.plots.choose import KINDS as EVERY_KIND
from tests.support import (
    CLOSING,
    assert_mentions,
    fit,
    make_arms,
    make_closed,
    make_trial,
    quarters,
    refusal,
)

KINDS = [kind for kind in EVERY_KIND if kind not in ("survival", "over time", "budget")]
NEEDS = {"by": {"x": "g"}, "subgroups": {"by": "g"}}
LABEL = r"<b>$x$</b> $\broken{$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def words(result):
    return " ".join(str(result).split())


def test_the_summary_shows_both_intervals(trial):
    result = fit(trial)
    for kind in ("wald", "conservative"):
        assert "{:.3f} to {:.3f}".format(*result.conf_int(0.9, kind)) in words(result.summary(0.9))
    assert_mentions(words(result), "no unmeasured confounding", "3 splits from seed 1")


def test_tidy_and_to_dict(trial):
    result = fit(trial)
    row = result.tidy(0.9, "conservative", null=0.5).iloc[0]
    assert list(row.index) == [
        "term", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high",
        "kind", "reported", "reported.low", "reported.high",
    ]  # fmt: skip
    assert (row["conf.low"], row["conf.high"]) == result.conf_int(0.9, "conservative")
    assert row["p.value"] == result.test(0.5).p_value
    assert repr(json.loads(json.dumps(result.to_dict(), allow_nan=False))) == repr(result.to_dict())
    plain = [result.estimate, result.std_error, *result.conf_int(), result.n, result.seed]
    assert [type(value) for value in plain] == [float] * 4 + [int] * 2


def test_diagnostics(trial):
    wide = fit(trial, method=Smoothing(bandwidth=1e9), propensity=0.5).diagnostics.loc[1]
    assert wide[["bandwidth", "share_in_band", "n_clipped"]].tolist() == [1e9, 1, 0]
    assert wide["effective_n"] == pytest.approx(200)
    splits = [quarters(trial), np.arange(200) // 2 % 4]
    one, other = (fit(trial, folds=split).estimate for split in splits)
    error = fit(trial, folds=splits).diagnostics["split_error"][1]
    assert error == pytest.approx(abs(one - other) / 2)


@pytest.fixture
def labelled(trial):
    data = trial.rename(columns={"y": LABEL}).assign(a=trial["a"].map({0: "no", 1: LABEL}))
    data["g"] = data["g"].replace({"west": LABEL})
    return fit(data, "`" + LABEL.replace("\\", "\\\\") + "` ~ s(x) + g", "a ~ z", treated=LABEL)


def test_the_notebook_shows_a_label_as_typed(labelled):
    page = labelled._repr_html_()
    assert "<b>" not in page
    assert "&lt;b&gt;<span>$</span>x<span>$</span>&lt;/b&gt;" in page


@pytest.mark.parametrize("kind", KINDS)
def test_a_plot_shows_a_label_as_typed_and_in_grey(labelled, kind):
    ax = pyplot.subplots()[1]
    assert labelled.plot(kind, ax, **NEEDS.get(kind, {})) is ax
    ax.figure.canvas.draw()
    ticks = "".join(text.get_text() for text in ax.get_yticklabels())
    places = {"balance": ticks, "confounding": ax.get_title(), "subgroups": ax.get_title()}
    assert LABEL in places.get(kind, ax.get_xlabel() + ax.get_ylabel())
    assert np.ptp(np.asarray(ax.figure.canvas.buffer_rgba())[..., :3], axis=-1).max() == 0


def test_the_plots_draw_the_numbers_of_the_fit(trial):
    result = fit(trial, "y ~ s(x)")
    x, y = result.plot("contrast").lines[0].get_data()
    np.testing.assert_allclose(y, result.contrast({"x": x}))
    *_, reported, papers = result.plot("compare").lines
    np.testing.assert_allclose(reported.get_xdata()[::-1], result.compare()["reported"])
    assert (papers.get_label(), *papers.get_xdata()) == ("The paper's estimate", result.estimate)
    values = result.plot("by", x="g").lines[-1].get_xdata()
    np.testing.assert_allclose(values[::-1], result.by("g")["sharpened"])
    c0, values = result.plot("sensitivity").lines[-2].get_data()
    assert values[0] == pytest.approx(fit(trial, "y ~ s(x)", method=Smoothing(c0[0])).estimate)
    assert sum(bar.get_height() for bar in result.plot("overlap").patches) == 200


def test_the_contrast_of_a_factor_is_plotted_by_level(trial):
    names = fit(trial).plot(x="g").get_xticklabels()
    assert [name.get_text() for name in names] == ["north", "south", "west"]
    assert "'contrast'" in refusal(fit(trial).plot, "forest")


def test_the_progress_bar_appears_when_asked_for(trial, capfd):
    fit(trial)
    assert capfd.readouterr() == ("", "")
    fit(trial, progress=True)
    assert "split" in capfd.readouterr().err


@pytest.mark.parametrize(("treated", "words"), [(1, "under 1%"), (0, "over 99%")])
def test_a_rule_with_one_exception_does_not_read_as_uniform(treated, words):
    data = make_trial(400)
    data["y"] = data["a"] * (data["x"] - data["x"].nlargest(2).mean()) + 1e-4 * data["z"]
    result = fit(data, "y ~ x", treated=treated)
    assert result.predict().sum() == 1
    assert f"gives {treated} to {words} of" in str(result)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:.*has no value")
def test_every_plot_draws_more_arms_in_grey(kind):
    closed = fit(make_closed(), "y ~ g + x", propensity=CLOSING)
    for result in (fit(make_arms(), "y ~ s(x)", "a ~ z"), fit(make_arms(), "y ~ g"), closed):
        canvas = result.plot(kind, **NEEDS.get(kind, {})).figure.canvas
        canvas.draw()
        assert np.ptp(np.asarray(canvas.buffer_rgba())[..., :3], axis=-1).max() == 0


def test_the_plots_of_more_arms_draw_the_numbers_of_the_fit():
    result = fit(make_arms(), "y ~ s(x)")
    lines = result.plot("contrast").lines[:3]
    for line, arm in zip(lines, result.arms[1:], strict=True):
        np.testing.assert_allclose(line.get_ydata(), result.contrast({"x": line.get_xdata()})[arm])
    assert len({line.get_linestyle() for line in lines}) == 3
    drawn = result.plot("report").lines[-1].get_xdata()
    np.testing.assert_allclose(drawn[::-1], result.report()["estimate"][:-1])
