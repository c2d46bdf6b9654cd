"""Saving a study, and taking it up again."""

import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from otrinfer import Smoothing
from otrinfer.simulation import run_study, scenario
from otrinfer.simulation.replication import Cell
from tests.support import ROOT, refusal

STUDY = {"scenarios": "A", "n": 100, "replications": 12, "repeats": 1, "seed": 1}


def test_only_the_unfinished_replications_are_run_again(tmp_path, monkeypatch):
    path, ran, replicate = tmp_path / "study.jsonl", [], Cell.replicate
    whole = run_study(**STUDY, save=path)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:8]) + lines[8][:30])
    monkeypatch.setattr(Cell, "replicate", lambda cell, r: ran.append(r) or replicate(cell, r))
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
def test_a_save_in_format_1_opens_whole(tmp_path):
    path = shutil.copy(ROOT / "tests" / "stored" / "study_format_1.jsonl", tmp_path)
    with open(path) as file:
        stored = [json.loads(line)[2]["figures"][0][0] for line in list(file)[1:]]
    assert run_study(**STUDY, save=path)["bias"][0] == pytest.approx(sum(stored) / 12 - 0.46, 1e-12)
