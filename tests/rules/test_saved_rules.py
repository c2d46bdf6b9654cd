"""A rule's file: the round trip, what it must not hold, and damage."""

import contextlib
import json
import os

import numpy as np
import pandas as pd
import pytest

from otrinfer import OTRError, OTRWarning, Rule, Tree, load_rule
from otrinfer.results.saving import files
from tests.rules.awkward import awkward
from tests.rules.test_benefit import fitted, trial
from tests.support import ROOT, assert_mentions

STORED = ROOT / "r_bridge" / "tests" / "testthat" / "stored"


def leaves_of(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key), value[key]
            yield from leaves_of(value[key], (*path, key))


def changed(document, path, value):
    copy = inner = json.loads(json.dumps(document))
    for key in path[:-1]:
        inner = inner[key]
    inner[path[-1]] = value
    return copy


def resealed(document):
    return json.dumps(document | {"checksum": files.checksum(document)})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rule.json"


@pytest.fixture(scope="module")
def learnt():
    data = trial("x + (g == 'p') + 2 * (u > 0.5) - 1.3").eval("kg = 75 + 12 * x")
    data["sex"] = 1 * (data["u"] > 0.5)
    fit = fitted(data)
    return data, fit.rule("~ kg + g + sex + z"), fit.tree("~ kg + g + sex", depth=3, cuts=6)


@pytest.mark.parametrize("seed", range(12))
def test_a_loaded_rule_is_the_rule_that_was_saved(seed, path):
    rule, tree, new = awkward(seed)
    for saved in (tree, rule):
        saved.save(path)
        text = path.read_bytes()
        loaded = load_rule(path)
        assert type(loaded) is type(saved)
        assert loaded.predict(new).equals(saved.predict(new))
        assert repr(loaded) == repr(saved)
        assert loaded.conf_int(0.8) == saved.conf_int(0.8)
        loaded.save(path)
        assert path.read_bytes() == text
    assert loaded.contrast(new).equals(rule.contrast(new))
    assert loaded.terms.equals(rule.terms)
    assert loaded.groups(3).equals(rule.groups(3))
    assert loaded.explain(new[:1]).equals(rule.explain(new[:1]))


@pytest.mark.parametrize(("name", "kind"), [("rule", Rule), ("tree", Tree)])
def test_a_file_of_format_1_opens_whole(name, kind):
    specimen = STORED / f"saved_{name}_format_1.json"
    loaded = load_rule(specimen)
    rows = pd.read_csv(STORED / "saved_format_1.csv")
    document = json.loads(specimen.read_text(encoding="utf-8"))
    assert (type(loaded), document["format"]) == (kind, 1)
    assert loaded.predict(rows).tolist() == rows[name].tolist()
    assert list(loaded.conf_int()) == pytest.approx(document["honest"]["conf_int"])
    if kind is Rule:
        assert np.allclose(loaded.contrast(rows), rows[["pill", "sham"]], rtol=0, atol=1e-10)


def test_the_file_holds_nothing_of_a_row_and_does_not_grow(path):
    sizes = []
    for n in (500, 8000):
        data = trial("x + (v > 0) + 0 * z", n=n).assign(count=lambda d: d.index % 4)
        data.loc[0, ["x", "count"]] = 7.25, 77
        data.index = [f"patient-{at}" for at in range(n)]
        fit = fitted(data.eval("y = y + a * (count % 2)"), "y ~ v")
        for saved in (fit.tree("~ x + count", min_leaf=1, cuts=8), fit.rule("~ x + v + count")):
            saved.save(path)
            numbers = {x for _, x in leaves_of(json.loads(path.read_text())) if type(x) is float}
            assert numbers.isdisjoint([*data[["x", "v", "y"]].to_numpy().ravel(), 77])
            assert "patient" not in path.read_text()
        sizes.append(path.stat().st_size)
    assert sizes[1] < min(1.25 * sizes[0], 30_000)


@pytest.mark.filterwarnings("ignore:A few extreme values")
def test_a_small_leaf_does_not_give_away_an_outcome(path):
    data = trial("0 * x", n=100).eval("y = y + 50 * (a - 0.5) * (x == x.max())", engine="python")
    data.loc[data["x"].idxmax(), ["a", "y"]] = 0, 60
    tree = fitted(data.eval("y = y + 3 * a"), "y ~ v").tree("~ x", 1, min_leaf=1, cuts=200)
    tree.save(path)
    leaves = load_rule(path).leaves
    assert leaves["mean[0]"].isna().tolist() == (leaves["n"] < 5).tolist() == [False, True]


def test_new_rows_need_just_the_columns_that_the_terms_use(path):
    rule = fitted(trial("2 * x", n=3000)).rule()
    rule.save(path)
    named = [column["name"] for column in json.loads(path.read_text())["columns"]]
    assert "g" not in named
    assert load_rule(path).predict(trial()[named]).equals(rule.predict(trial()))


@pytest.mark.parametrize("which", [1, 2])
def test_new_rows_are_checked_against_the_file(learnt, which, path):
    learnt[which].save(path)
    rule = load_rule(path)
    data = learnt[0]
    for rows, cause in [
        (data.drop(columns="kg"), "no column 'kg'"),
        (data.assign(g="s"), "never saw"),
        (data.assign(sex="male"), "text or a factor"),
        (data.assign(kg=np.nan), "missing in 800 rows"),
    ]:
        with pytest.raises(OTRError, match=cause):
            rule.predict(rows)
    one_code = data.assign(kg=data["kg"].mask(data.index == 3, 9999))
    for rows in (data.eval("kg = 2.2 * kg"), data.eval("kg = kg / 6.35")[:1], one_code):
        with pytest.warns(OTRWarning, match="kg was mostly from"):
            rule.predict(rows)
    with pytest.warns(OTRWarning, match="coding has changed"), contextlib.suppress(OTRError):
        rule.predict(data.eval("sex = sex + 1"))
    assert rule.predict(data.eval("kg = kg + 12")).notna().all()


def test_any_damage_to_the_bytes_is_refused_or_changes_nothing(learnt, path):
    rng = np.random.default_rng(0)
    data, rule, _ = learnt
    rule.save(path)
    whole = path.read_bytes()
    refused = 0
    for at in rng.integers(len(whole), size=150):
        byte = bytes([rng.choice(list(b'0123456789"[]{},x\\\xff\0'))])
        for content in (whole[:at], whole[:at] + byte + whole[at + 1 :]):
            path.write_bytes(content)
            try:
                assert load_rule(path).contrast(data).equals(rule.contrast(data))
            except OTRError:
                refused += 1
    assert refused > 270


def test_layout_is_no_damage(learnt, path):
    data, rule, _ = learnt
    rule.save(path)
    text = json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True)
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert load_rule(path).predict(data).equals(rule.predict(data))


@pytest.mark.filterwarnings("ignore::otrinfer.OTRWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("which", [0, 1])
def test_a_forged_checksum_still_gets_an_answer_or_a_refusal(which, path):
    rng = np.random.default_rng(which)
    *saved, new = awkward(10)
    saved[which].save(path)
    document = json.loads(path.read_text(encoding="utf-8"))
    places = [at for at, _ in leaves_of(document) if at[0] != "printout" and "groups" not in at[:2]]
    junk = [None, -1, 0, 99, 1.5, "", "x", "exit()", True, [], {}, [[]]]
    refused = 0
    for at in rng.choice(len(places), 120):
        path.write_text(resealed(changed(document, places[at], junk[rng.integers(len(junk))])))
        try:
            loaded = load_rule(path)
            assert len(loaded.predict(new)) == len(new)
            assert "honest value" in repr(loaded)
        except OTRError:
            refused += 1
    assert refused > 60


def test_code_in_a_file_is_not_run(learnt, path, tmp_path):
    learnt[2].save(path)
    code = f"os.mkdir('{tmp_path / 'ran'}')"
    steps = {"call": "os.mkdir", "of": [str(tmp_path / "ran")]}
    document = json.loads(path.read_text())
    path.write_text(
        resealed(changed(document, ("tree", "decision"), {"text": code, "steps": steps}))
    )
    with pytest.raises(OTRError, match="cannot be used"):
        load_rule(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (" " * 2_000_001, "too large"),
        ("[" * 1_000_000, "nested more than 64"),
        ('"' + '\\"' * 900_000, "not complete JSON"),
        ("", "not complete JSON"),
        ('{"format": 3, "estimate": 1}', "not a rule"),
        ('{"file": "otrinfer rule", "format": 3}', "later release"),
        ('{"file": "otrinfer rule", "format": 1, "rows": 1e999}', "checksum"),
    ],
    ids=range(7),
)
def test_another_file_is_refused_by_name(content, words, path):
    path.write_text(content)
    with pytest.raises(OTRError, match=words):
        load_rule(path)


def test_a_wrong_path_is_refused(learnt, tmp_path):
    for call, words in [
        (lambda: load_rule(tmp_path), "no file"),
        (lambda: load_rule(3), "name of a file"),
        (lambda: learnt[1].save(tmp_path), "not a file"),
        (lambda: learnt[1].save(tmp_path / "absent" / "rule.json"), "folder that exists"),
    ]:
        with pytest.raises(OTRError, match=words):
            call()


def test_a_failed_save_leaves_the_earlier_file_whole(learnt, path, monkeypatch):
    learnt[1].save(path)
    earlier = path.read_bytes()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OTRError) as refusal:
        learnt[2].save(path)
    assert_mentions(str(refusal.value), "No space left", "unchanged")
    assert path.read_bytes() == earlier
    assert list(path.parent.iterdir()) == [path]
