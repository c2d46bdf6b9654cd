"""Imputations that are reordered, recoded, repeated, or mixed up with the original data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from otrinfer.inference import rubin
from tests.support import CLOSING, assert_same, fit, make_closed, make_trial, refusal, warned_once


def imputed(data, count=3):
    rng = np.random.default_rng(1)
    missing = np.arange(len(data)) % 5 == 0
    return [
        data.assign(x=data["x"].mask(missing, rng.uniform(-2, 2, len(data)))) for _ in range(count)
    ]


@pytest.fixture
def frames():
    return imputed(make_trial(300))


@pytest.mark.parametrize("keep_index", [True, False])
def test_frames_in_another_order_are_aligned(frames, keep_index):
    shuffled = [x.sample(frac=1, random_state=1, ignore_index=not keep_index) for x in frames[1:]]
    assert_same(fit([frames[0], *shuffled]), fit(frames))


def test_an_index_that_disagrees_with_the_rows_is_not_followed(frames):
    assert_same(fit([frames[0], *(x.set_axis(x.index[::-1]) for x in frames[1:])]), fit(frames))


def test_frames_that_cannot_be_aligned_are_refused(frames):
    first, second = (
        x.round(1).sort_values("a", kind="stable", ignore_index=True) for x in frames[:2]
    )
    second = second.sort_values(["a", "x"], ignore_index=True)
    assert "another row order" in refusal(fit, [first, second])


def test_levels_in_another_order_are_put_in_the_firsts(frames):
    answers = np.where(frames[0]["y"] > 1, "yes", "no")
    same = [x.assign(y=pd.Categorical(answers, ["no", "yes"])) for x in frames]
    mixed = [*same[:2], same[2].assign(y=pd.Categorical(answers, ["yes", "no"]))]
    assert_same(fit(mixed), fit(same))


@pytest.mark.parametrize("recode", [lambda y: y + 1, lambda y: 1 - y])
def test_other_codes_are_refused(frames, recode):
    first, second, _ = (x.assign(y=1 * (x["y"] > 0.5)) for x in frames)
    assert "y is coded differently" in refusal(fit, [first, second.assign(y=recode(second["y"]))])


def test_a_repeated_frame_is_warned_of(frames):
    assert "1 and 4 are identical" in warned_once(fit, [*frames, frames[0]])[1]
    numbered = [frames[0].assign(draw=draw) for draw in range(3)]
    assert "All 3 imputations are identical" in warned_once(fit, numbered)[1]


@pytest.mark.parametrize("missing", ["raise", "drop", "indicator"])
def test_the_original_is_refused_wherever_it_stands(frames, missing):
    original = frames[0].assign(x=frames[0]["x"].mask(frames[0].index % 5 == 0))
    assert "Frame 1 of data" in refusal(fit, [original, *frames], missing=missing)
    assert "Frame 4 of data" in refusal(fit, [*frames, original], missing=missing)


def test_a_closed_arm_is_pooled():
    result = fit(imputed(make_closed()), "y ~ x + z", propensity=CLOSING)
    each = [one.report()["estimate"] for one in result.imputations]
    np.testing.assert_allclose(result.report()["estimate"][:4], np.mean(each, axis=0)[:4])
    assert "no value" in str(result.table())


def test_the_report_describes_pooled_figures_as_pooled(tmp_path):
    rng = np.random.default_rng(1)
    data = make_trial(300).assign(time=rng.exponential(size=300))
    frames = [data.assign(seen=(data.index > 90) | (rng.random(300) < 0.5)) for _ in range(4)]
    fit(frames, "Surv(time, seen) ~ x", horizon=1).write(tmp_path / "report.md")
    text = (tmp_path / "report.md").read_text()
    events = np.mean(
        [x.query("seen and time <= 1")["a"].value_counts().sort_index() for x in frames], axis=0
    )
    assert "by 1: {:.0f} on 0, {:.0f} on 1".format(*events) in text
    assert "from Student's t distribution" in text
    assert "the normal" not in text
    assert "Rubin's rules (Rubin 1987)" in text
    assert "Rubin DB (1987)" in text


def test_the_crude_mean_of_imputations_is_not_called_observed(frames):
    assert "in the imputed data" in " ".join(str(fit(frames).table()).split())


def test_the_pooled_chi_square_follows_li_meng_raghunathan_and_rubin():
    """The square roots have a variance of 1, so r = 4 / 3. With m = 3, k ** (-3 / m) is 1 / 4."""
    statistics = np.square([6, 7, 8])
    d2 = (statistics.mean() / 4 - 2 * 4 / 3) / (7 / 3)
    denominator_df = 2 * 1.75**2 / 4
    assert rubin.pooled_chi_square(statistics, 4) == pytest.approx(
        stats.f.sf(d2, 4, denominator_df)
    )
