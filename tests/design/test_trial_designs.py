"""Strata, matched sets, weights, withdrawal, rare sequences and repeated participants."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

from otrinfer import Online, OTRWarning, Stage, dtr_value
from otrinfer.errors import collected_warnings
from tests.support import assert_mentions, assert_same, fit, make_trial, refusal, warned_once


@pytest.fixture
def uneven():
    """A trial that allocates 1:3 in the north and south, and 3:1 in the west."""
    data = make_trial(1200).assign(sex=np.arange(1200) % 2)
    rng = np.random.default_rng(1)
    data["p"] = np.where(data["g"] == "west", 0.75, 0.25)
    data["a"] = 1 * (rng.random(1200) < data["p"])
    return data.assign(y=3 * data["p"] + 0.5 * data["a"] + rng.normal(size=1200))


@pytest.mark.parametrize("strata", ["g", "sex + g"])
def test_strata_with_their_own_ratios_get_their_own_propensities(uneven, strata):
    result, warning = warned_once(fit, uneven, "y ~ x", strata=strata)
    advised = warning.split(", as ")[1].split(". If")[0]
    assert_same(result, fit(uneven, "y ~ x", advised, strata=strata))
    effect = result.effects().iloc[0]
    assert abs(effect["estimate"] - 0.5) < 3 * effect["std.error"] < 0.25


def test_a_propensity_that_the_strata_contradict_gets_advice_that_works(uneven):
    share = uneven["a"].mean()
    assert (
        "column in propensity" in warned_once(fit, uneven, "y ~ x", strata="g", propensity=share)[1]
    )
    assert "Add factor(g)" in warned_once(fit, uneven, "y ~ x", "a ~ z", strata="g")[1]
    assert not fit(uneven, "y ~ x", strata="g", propensity="p").warnings
    assert not fit(uneven, "y ~ x", "a ~ z + factor(g)", strata="g").warnings


def matched(composition, sets=150):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"set": np.arange(sets).repeat(len(composition)), "a": composition * sets})
    return data.assign(y=2 * rng.normal(size=sets)[data["set"]] + rng.normal(size=len(data)))


@pytest.mark.parametrize("composition", [[0, 1], [0, 0, 1], [0, 0, 1, 1]])
def test_matched_sets_given_as_strata_have_the_paired_standard_error(composition):
    data = matched(composition)
    differences = data.groupby(["set", "a"])["y"].mean().unstack().diff(axis=1)[1]
    effect = fit(data, "y ~ 1", strata="set").effects().iloc[0]
    assert effect["estimate"] == pytest.approx(differences.mean(), abs=0.005)
    assert effect["std.error"] == pytest.approx(differences.sem(), rel=0.03)


def test_matched_sets_that_cannot_be_clusters_are_warned_of():
    assert (
        "matched pairs"
        in warned_once(fit, matched([0, 1]), "y ~ 1", strata="set", method=Online())[1]
    )


@pytest.fixture
def smart():
    """Half respond to arm 1 and a fifth to arm 0. The second arm adds 1 for the others."""
    rng = np.random.default_rng(1)
    data = make_trial(3000)
    data["responded"] = rng.random(3000) < 0.2 + 0.3 * data["a"]
    data["a2"] = np.where(data["responded"], np.nan, rng.integers(2, size=3000))
    return data.assign(y=2 * data["responded"] + data["a2"].fillna(0) + rng.normal(size=3000))


def fit_smart(data, eligible="!responded", **options):
    stages = [Stage("~ x", "a ~ 1"), Stage("~ x + a", "a2 ~ 1", eligible=eligible)]
    return dtr_value("y", stages, data, seed=1, repeats=2, **options)


def test_strata_and_weights_from_after_the_first_randomisation_are_warned_of(smart):
    assert "must be removed from strata" in warned_once(fit_smart, smart, strata="responded")[1]
    smart = smart.assign(w=np.where(smart["responded"], 2, 4), survey=np.exp(smart["z"] / 3))
    assert "Leave out weights" in warned_once(fit_smart, smart, weights="w")[1]
    value = fit_smart(smart, strata="g", weights="survey").report().loc["all on 1, then 1"]
    assert abs(value["estimate"] - 1.5) < 3 * value["std.error"]


def test_the_advice_on_withdrawal_between_stages_gives_the_true_effect(smart):
    rng = np.random.default_rng(2)
    left = (rng.random(3000) < 0.3) & ~smart["responded"]
    data = smart.assign(a2=smart["a2"].mask(left), y=smart["y"].mask(left))
    options = {"formula_missing": "~ a2", "missing": "indicator"}
    assert "at random" in refusal(fit_smart, data, **options)
    only_rerandomised = data[~data["responded"]]
    assert "appear to have withdrawn" in refusal(
        fit_smart, only_rerandomised, "!is.na(a2)", **options
    )
    with pytest.warns(OTRWarning, match="effect of a2 is diluted"):
        fit_smart(data, "!is.na(a2)", formula_missing="~ z")

    data.loc[left, "a2"] = rng.integers(2, size=left.sum())
    effect = fit_smart(data, **options).effects().loc["0, then 1"]
    assert abs(effect["estimate"] - 0.8) < 3 * effect["std.error"] < 0.2


def many_stages(count, n):
    rng = np.random.default_rng(1)
    data = make_trial(n).assign(**{f"a{k}": rng.integers(2, size=n) for k in range(count)})
    return data, [Stage("~ 1", f"a{k} ~ 1") for k in range(count)]


def test_a_sequence_that_few_followed_is_named_and_has_no_interval():
    data, stages = many_stages(3, 400)
    on_all = data[["a0", "a1", "a2"]].all(axis=1)
    data = data[~on_all | (on_all.cumsum() <= 3)]
    with collected_warnings() as messages:
        result = dtr_value("y", stages, data, seed=1, repeats=2)
        tables = result.report(), result.effects(), result.compare()
    assert any('"1, then 1, then 1" (3 participants)' in message for message in messages)
    names = ["all on 1, then 1, then 1", "1, then 1, then 1", "treat all"]
    for table, name in zip(tables, names, strict=True):
        assert table.index[table["conf.low"].isna()].tolist() == [name]
        assert "nan" not in str(table)
    assert "nan" not in str(result.table()) + str(result)


def test_every_sequence_is_listed_even_if_nobody_began_it():
    data, stages = many_stages(5, 600)
    data = data[~data[["a0", "a1", "a2"]].all(axis=1)]
    with collected_warnings() as messages:
        names = dtr_value("y", stages, data, seed=1, repeats=1).report().index[:-2].tolist()
    assert names == [f"all on {', then '.join(x)}" for x in itertools.product("01", repeat=5)]
    assert any("(nobody)" in message for message in messages)


def test_no_message_says_to_fit_an_earlier_decision_by_itself(smart):
    assert "An earlier decision cannot" in refusal(fit_smart(smart).tree)


@pytest.mark.parametrize("name", ["USUBJID", "patient_id", "nummer"])
def test_repeated_participants_are_found_in_any_order(name):
    people = make_trial(150).assign(**{name: [f"P{i}" for i in range(150)]})
    rng = np.random.default_rng(1)
    visits = people.loc[people.index.repeat(rng.integers(1, 5, 150))]
    visits = visits.assign(y=rng.normal(visits["y"])).sample(frac=1, random_state=1)
    _, warning = warned_once(fit, visits)
    assert_mentions(warning, f"cluster='{name}'", "150 distinct values")
    assert not fit(visits, cluster=name).warnings


def test_a_crossover_trial_and_shuffled_copies_are_found_too():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"id": np.arange(200) // 2, "a": np.arange(200) % 2})
    data["y"] = rng.normal(rng.normal(0, 2, 100)[data["id"]])
    assert "cluster='id'" in warned_once(fit, data, "y ~ 1")[1]
    copies = pd.concat([make_trial()] * 2).sample(frac=1, random_state=1)
    assert "200 rows repeat" in warned_once(fit, copies)[1]


def test_numbers_that_start_again_at_each_site_are_not_repeats():
    data = make_trial(600)
    assert not fit(data.assign(id=data.groupby("g").cumcount())).warnings


def test_a_dominant_row_is_explained_by_its_cause_and_never_named(tmp_path):
    data = make_trial(400).set_axis([f"MRN{i}" for i in range(400)]).assign(w=1.0, p=0.5)
    row = data.query("a == 1")["y"].sub(data["z"] / 2).abs().idxmax()
    for column, value, options, cause in [
        ("y", 9999.0, {}, "such as 9999"),
        ("w", 60.0, {"weights": "w"}, "60 times the median"),
        ("p", 0.002, {"propensity": "p"}, "probability of 0.002"),
    ]:
        changed = data.copy()
        changed.loc[row, column] = value
        with collected_warnings():
            result = fit(changed, "y ~ 1", **options)
            result.write(tmp_path / "report.md")
        assert any(cause in warning for warning in result.warnings), result.warnings
        assert "MRN" not in json.dumps(result.to_dict()) + (tmp_path / "report.md").read_text()


def test_a_misspelt_cluster_is_not_named():
    data = make_trial().assign(who=[f"MRN{i // 2}" for i in range(200)])
    data.loc[1, "who"] = "mrn0"
    _, warning = warned_once(fit, data, cluster="who")
    assert "rows 1 and 2" in warning
    assert "mrn" not in warning.lower()


def test_dropped_rows_are_blamed_only_when_they_are_the_cause():
    data = make_trial()
    one_gap = data.assign(y=data["y"].mask(data.index == 0))
    assert "dropp" not in refusal(fit, one_gap, "y ~ s(x, bs='cr')", missing="drop")
    no_arm = data.assign(y=data["y"].mask(data["a"] == 1))
    with collected_warnings():
        assert "After dropping" in refusal(fit, no_arm, missing="drop")


def test_formulas_that_cannot_tailor_gain_exactly_nothing():
    data = make_trial()
    data["y"] -= data.groupby("a")["y"].transform("mean")
    gain = fit(data, "y ~ 1").report().loc["gain from tailoring"]
    assert gain.tolist() == [0, 0, 0, 0, 1]


def test_a_flag_or_a_study_whose_name_looks_like_an_identifier_is_not_one():
    data = make_trial(600)
    data = data.assign(ID14=1 * (data["y"] > 0), study_id=pd.qcut(data["y"], 12, labels=False))
    assert not fit(data.assign(raw=[b"\xff%d" % i for i in range(600)])).warnings
