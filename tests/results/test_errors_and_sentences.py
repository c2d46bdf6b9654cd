"""Degrees of freedom, standard errors and the figures inside sentences, each against a formula."""

import re

import numpy as np
import pytest
from scipy import stats

from otrinfer.inference.estimate import Estimate
from otrinfer.questions.gain import together
from otrinfer.questions.validation import Gain, Judgement
from otrinfer.results import information, validation_words
from tests.support import fit, make_trial
from validation.subgroup_coverage import other_allocation


def in_one_line(printed):
    return " ".join(str(printed).split())


def critical_value(row):
    return (row["conf.high"] - row["estimate"]) / row["std.error"]


def test_a_subgroup_has_students_t_on_its_smaller_arm():
    row = fit(make_trial()).subgroup_effects("x > 1.3").iloc[-1]
    df = min(row["n.arm"], row["n.reference"]) - 1
    assert critical_value(row) == pytest.approx(stats.t.ppf(0.975, df))


def refitted_west(n, copies=1, **options):
    """Return the effect and the arms' outcomes in a west of about n / 2, whose allocation is 9:1.

    The east is large, so that leaving a row out of the outcome model hardly moves its prediction.
    """
    data = (
        other_allocation(0.9, 2000, np.random.default_rng(1)).data.rename_axis("who").reset_index()
    )
    data = data.query("not west or who < @n")
    result = fit(data.loc[data.index.repeat(copies)], "y ~ 1", repeats=100, **options)
    west = result.subgroup_effects("region").set_index("level").loc["west"]
    return west, data.query("west").groupby("a")["y"]


def test_a_small_refitted_subgroup_has_welchs_standard_error():
    west, arms = refitted_west(300)
    assert arms.size().min() < 25
    assert west["std.error"] == pytest.approx(np.hypot(*arms.sem()), rel=0.01)


def test_copies_in_a_cluster_do_not_narrow_a_refitted_subgroups_interval():
    west, arms = refitted_west(600, copies=4, cluster="who")
    assert west["std.error"] == pytest.approx(np.hypot(*arms.sem()), rel=0.02)


def test_a_validated_gain_has_students_t_on_the_rows_where_the_rule_differs():
    tree = fit(make_trial(400)).tree("~ x", depth=1)
    data = make_trial(80, seed=1)
    over_no_treatment = fit(data, "y ~ x").validate(tree).gain.iloc[0]
    df = tree.predict(data).sum() - 1
    assert critical_value(over_no_treatment) == pytest.approx(stats.t.ppf(0.975, df))


def test_the_gains_of_several_stages_add_their_variances():
    total = together([[Estimate(1, 3), Estimate(0, 1)], [Estimate(2, 4)]])
    assert (total.value, total.std_error) == (3, 5)


@pytest.mark.parametrize(("z", "is_worse"), [(-2.1, False), (-2.3, True)])
def test_two_arms_share_the_level_before_one_is_said_to_beat_the_rule(z, is_worse):
    gains = [Gain(0, Estimate(z, 1)), Gain(1, Estimate(3, 1))]
    found = Judgement(Estimate(0, 1), [0.5, 0.5], gains, 0, [], Estimate(1, 1), None)
    verdict = validation_words.verdict(found, ["A", "B"], "rule", 0.95)
    assert ("worse than A" in verdict) == is_worse


@pytest.mark.parametrize(
    ("slope", "ending"),
    [
        (-0.5, "runs against the predicted."),
        (0.1, "do not show that the observed benefit follows the predicted."),
        (0.5, "but varies less."),
        (0.9, "The observed benefit follows the predicted."),
        (1.1, "The observed benefit follows the predicted."),
        (1.5, "and varies more."),
    ],
)
def test_the_sentence_on_calibration_follows_the_interval(slope, ending):
    assert validation_words.calibration(Estimate(slope, 0.1), 0.95).endswith(ending)


def test_the_least_gain_in_the_summary_is_the_lower_limit():
    result = fit(make_trial(400))
    least = re.search(r"by at least (\d\.\d+)", in_one_line(result))[1]
    assert float(least) == pytest.approx(result.gain().conf_int()[0], abs=1e-3)


def test_the_note_under_subgroups_gives_the_adjusted_p_value():
    data = make_trial(400)
    data["y"] = 0.6 * data["a"] * (data["x"] > 0) + data["z"]
    table = fit(data, "y ~ 1").subgroup_effects(["g", "x > 0", "abs(x) > 1"])
    printed = float(re.search(r"the least is p = (\d\.\d+)", in_one_line(table))[1])
    assert printed == pytest.approx(3 * table["p.interaction"].min(), abs=5e-4)


def test_the_note_on_missing_information_spans_the_estimates():
    (note,) = information.note([Estimate(0, 1, 9, missing=share) for share in (0.4, 0.1, 0.2)])
    assert "10% to 40%" in note


def test_a_positive_gain_whose_interval_holds_zero_is_not_called_better():
    data = make_trial(400)
    data["y"] = 0.2 * data["a"] * data["x"] + data["z"]
    tree = fit(data, "y ~ x").tree(depth=1)
    assert tree.gain_conf_int()[0] < 0 < tree.gain
    assert "do not show that the tree is any better" in in_one_line(tree)
