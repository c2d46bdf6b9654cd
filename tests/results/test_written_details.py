"""Details of the written report and of printed tables."""

import datetime
import os
import re
import zipfile

import numpy as np
import pytest

from otrinfer import Online, Subagging
from otrinfer.results.manuscript.as_markdown import as_markdown
from tests.support import fit, make_trial, refusal


def written(result, path, **options):
    result.write(path, **options)
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("method", "cited", "listed"),
    [
        (Subagging(), "Shi, Lu and Song 2020", "Shi C"),
        (Online(), "van der Laan 2016", "Luedtke AR"),
    ],
)
def test_the_method_that_was_run_is_cited(trial, method, cited, listed, tmp_path):
    text = written(fit(trial, method=method, repeats=None), tmp_path / "report.md")
    methods, references = text.split("## References")
    assert cited in methods
    assert listed in references
    assert "Xu S" not in references


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10. dose", r"10\. dose"),
        ("2024) dose", r"2024\) dose"),
        ("iv. dose", r"iv\. dose"),
        ("(a) dose", r"(a\) dose"),
        ("- dose", r"\- dose"),
        ("    dose", "dose"),
        ("10.5 mg", "10.5 mg"),
        ("-1 to 2", "-1 to 2"),
    ],
)
def test_markdown_text_does_not_start_a_list(text, expected):
    assert as_markdown([text], None).decode() == expected + "\n"


def test_latex_writes_symbols_that_pdflatex_lacks_as_commands(trial, tmp_path):
    trial["a"] = trial["a"].map({0: "\u226465", 1: "TNF-\u03b1"})
    text = written(fit(trial, reference="\u226465"), tmp_path / "report.tex")
    assert "\u2264" not in text
    assert r"\ensuremath{\leq}65" in text
    assert r"\DeclareUnicodeCharacter{03B1}{\ensuremath{\alpha}}" in text


def test_word_has_header_rows_alternative_text_and_todays_date(trial, tmp_path):
    fit(trial).write(tmp_path / "report.docx")
    with zipfile.ZipFile(tmp_path / "report.docx") as word:
        body, properties = (
            word.read(x).decode() for x in ("word/document.xml", "docProps/core.xml")
        )
    assert body.count("<w:tblHeader") == body.count("<w:tbl>") == 1
    assert 'descr="Figure 1.' in body
    created = datetime.date.fromisoformat(re.search(r"created[^>]*>(.{10})", properties)[1])
    assert abs(created - datetime.date.today()).days <= 1


def test_a_file_that_is_open_elsewhere_is_to_be_closed(trial, tmp_path, monkeypatch):
    def locked(*paths):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", locked)
    assert "close it" in refusal(fit(trial).write, tmp_path / "report.html")


def test_a_forest_too_long_for_a_page_is_left_out(trial, tmp_path):
    data = trial.assign(**{f"site{k}": (trial.index + k) % 50 for k in range(3)})
    text = written(fit(data), tmp_path / "report.md", subgroups=["site0", "site1", "site2"])
    assert "its 154 lines would not fit" in text
    assert text.count("too few rows") == 150


def test_one_participant_is_singular(trial, tmp_path):
    trial.loc[0, "y"] = np.nan
    assert "1 participant was left out" in written(
        fit(trial, missing="drop"), tmp_path / "report.md"
    )


def test_the_tables_carry_the_lack_of_fit_finding():
    data = make_trial(400)
    result = fit(data.assign(y=data["a"] * (2 * data["x"] ** 2 - 2) + data["z"]), "y ~ x")
    for table in (result.table(), result.report()):
        assert "formula misses" in " ".join(str(table).split())


def test_a_long_name_of_an_arm_keeps_the_columns_in_line(trial):
    trial["a"] = trial["a"].map({0: "placebo", 1: "amoxicillin/clavulanate/metronidazole"})
    lines = str(fit(trial, reference="placebo").table()).splitlines()
    end = next(line for line in lines if "Rows" in line).index("Rows") + 4
    for count in trial["a"].value_counts():
        assert any(line[:end].endswith(f" {count}") for line in lines)
