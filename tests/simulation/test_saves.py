"""Saving a study, and taking it up again."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from otrinfer import Smoothing
from otrinfer.simulation import run_replications, run_study, scenario
from otrinfer.simulation.replication import FIGURES, Case
from tests.support import ROOT, refusal

STUDY = {"scenarios": "A", "n": 100, "replications": 12, "repeats": 1, "seed": 1}


def test_only_the_unfinished_replications_are_run_again(tmp_path, monkeypatch):
    path, ran, replicate = tmp_path / "study.jsonl", [], Case.replicate
    whole = run_study(**STUDY, save=path)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:8]) + lines[8][:30])
    monkeypatch.setattr(Case, "replicate", lambda case, r: ran.append(r) or replicate(case, r))
    pd.testing.assert_frame_equal(run_study(**STUDY | {"seed": None}, save=path), whole)
    assert ran == [7, 8, 9, 10, 11]
    assert path.read_text() == "".join(lines)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 2}, "seed"),
        ({"n": 120}, "sizes"),
        ({"level": 0.9}, "level"),
        ({"repeats": 2}, "options"),
        ({"methods": Smoothing(c0=0.01)}, "options"),
        ({"scenarios": replace(scenario("A"), formula_outcome="y ~ x1")}, "formulas"),
        ({"scenarios": replace(scenario("A"), generate=scenario("B").generate)}, "data"),
        ({"scenarios": replace(scenario("A"), value=0.5)}, "true values"),
    ],
)
def test_a_save_made_with_other_settings_is_refused(tmp_path, change, named):
    path = tmp_path / "study.jsonl"
    run_study(**STUDY, save=path)
    before = path.read_bytes()
    assert named in refusal(run_study, **STUDY | change, save=path).split("differs in")[1]
    assert path.read_bytes() == before


def test_another_file_is_left_alone(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("my notes")
    assert "not a saved study" in refusal(run_study, **STUDY, save=path)
    assert path.read_text() == "my notes"
    assert "not a saved study" in refusal(run_study, **STUDY, save=tmp_path)
    path.write_text(json.dumps({"kind": "otrinfer study", "format": 99, "version": "9.0"}) + "\n")
    assert "Upgrade" in refusal(run_study, **STUDY, save=path)


@pytest.mark.filterwarnings("ignore:.*holds replications from otrinfer")
@pytest.mark.parametrize("number", [1, 2])
def test_a_stored_study_opens_whole(tmp_path, number):
    specimen = ROOT / "tests" / "stored" / f"study_format_{number}.jsonl"
    path = Path(shutil.copy(specimen, tmp_path))
    stored = [json.loads(line)[2]["figures"][0][:8] for line in path.read_text().splitlines()[1:]]
    assert run_replications(**STUDY, save=path)[list(FIGURES[:8])].to_numpy().tolist() == stored
    assert path.read_bytes() == specimen.read_bytes()


@pytest.mark.filterwarnings("ignore:.*holds replications from otrinfer")
def test_an_unfinished_study_in_format_1_is_taken_up_in_format_2(tmp_path):
    lines = (ROOT / "tests" / "stored" / "study_format_1.jsonl").read_text().splitlines(True)
    path = tmp_path / "study.jsonl"
    path.write_text("".join(lines[:6]))
    with pytest.warns(match="5 replications .* keep the conservative limits"):
        table = run_replications(**STUDY, save=path)
    assert table["conservative_low"][0] == json.loads(lines[1])[2]["figures"][0][4]
    assert table["sharpened_estimate"].isna().tolist() == [True] * 5 + [False] * 7
    pd.testing.assert_frame_equal(run_replications(**STUDY, save=path), table)


def test_a_learner_with_another_function_is_another_setting(tmp_path):
    def learner(power):
        return make_pipeline(FunctionTransformer(lambda x: (x + 1) ** power), Ridge())

    study = STUDY | {"replications": 2, "save": tmp_path / "study.jsonl"}
    first = run_study(**study, learner=learner(1))
    pd.testing.assert_frame_equal(run_study(**study, learner=learner(1)), first)
    assert "other settings" in refusal(run_study, **study, learner=learner(3))


def test_running_out_of_memory_finishes_no_replication(tmp_path, monkeypatch):
    path = tmp_path / "study.jsonl"
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(Case, "_figures", lambda *given: np.empty(2**59))
        run_study(**STUDY, save=path)
    with path.open("a") as file:
        file.write('[0, 3, {"error": "MemoryError: as release 0.1.0 wrote it"}]\n')
    pd.testing.assert_frame_equal(run_study(**STUDY, save=path), run_study(**STUDY))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"formulas":', '"tolerance": 2, "formulas":', "newer"),
        ('"level": 0.95, ', "", "level"),
        ('"settings":', '"other":', "damaged"),
        ("[0, 4,", "[0, 12,", "damaged"),
        ("[0, 4,", "[1, 4,", "damaged"),
        ("[0, 4,", "[0, 5,", "damaged"),
        ('"figures": [[', '"figures": [[1, ', "damaged"),
    ],
)
def test_a_file_that_this_study_did_not_write(tmp_path, old, new, cause):
    path = tmp_path / "study.jsonl"
    run_study(**STUDY, save=path)
    path.write_text(path.read_text().replace(old, new, 1))
    assert cause in refusal(run_study, **STUDY, save=path)


def test_numpy_truths_are_saved_in_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    design = replace(scenario("A"), value=np.float32(0.5), rule_values={"treat all": np.int64(0)})
    run_study(**STUDY | {"scenarios": design}, gains=True, save="~/kept.jsonl")
    assert '[["value", 0.5], ["gain over treat all", 0.5]]' in (tmp_path / "kept.jsonl").read_text()
