"""The table for a paper and the written report, read back by other programs."""

import json
import os
import re
import shutil
import sys

import docx
import numpy as np
import pytest
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from otrinfer import PlugIn, Stage, dtr_value
from otrinfer.errors import collected_warnings
from otrinfer.results.manuscript import as_latex
from tests.support import (
    CLOSING,
    assert_mentions,
    fit,
    make_closed,
    make_followed,
    make_trial,
    refusal,
    run,
    warned_once,
)

FORMATS = ["docx", "html", "md", "tex"]
LABELS = [r"<b>5% & $x_1$ \ | [a](b) *c* --", "β блок ~^{#} `q`"]


def numbers(cell):
    return [float(x) for x in re.findall(r"-?\d+\.\d+", cell)]


def words_in(node):
    """Of a part of pandoc's syntax tree."""
    if isinstance(node, list):
        return "".join(map(words_in, node))
    if not isinstance(node, dict):
        return ""
    gaps = {"Space": " ", "SoftBreak": " ", "LineBreak": " ", "Para": " ", "Plain": " "}
    content = node.get("c")
    return content if node["t"] == "Str" else gaps.get(node["t"], "") + words_in(content)


def tables_in(node):
    if isinstance(node, dict) and node.get("t") == "Table":
        _, _, _, (_, head), bodies, _ = node["c"]
        rows = head + [row for body in bodies for row in body[3]]
        yield [[" ".join(words_in(cell).split()) for cell in cells] for _, cells in rows]
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from tables_in(child)


def read_back(path):
    """Its text and its tables, as pandoc finds them."""
    if not shutil.which("pandoc"):
        pytest.skip("install pandoc")
    kind = {".md": "gfm", ".tex": "latex-smart"}.get(path.suffix, path.suffix[1:])
    if path.suffix == ".tex":
        body = path.read_text("utf-8").partition(r"\begin{document}")[2]
        # pandoc reads neither a column's width nor these marks.
        body = re.sub(r">\{\\ragged\w+\\arraybackslash\}p\{\w+\}", "l", body)
        body = re.sub(r"\\kern0pt|\\footnotesize|\\end\{document\}", "", body)
        body = body.replace(r"\textbar{}", "¦").replace(r"\textasciigrave{}", "¬")
        macros = r"\newcommand\otherscript[3]{#3}"
        (path := path.with_name("body.tex")).write_text(macros + body, "utf-8")
    read = run("pandoc", "-f", kind, "-t", "json", path)
    blocks = json.loads(read.replace("¦", "|").replace("¬", "`"))["blocks"]
    return " ".join(words_in(blocks).split()), list(tables_in(blocks))


def test_the_table_has_the_counts_and_the_figures_of_report_and_effects(trial):
    trial = trial.assign(event=1 * (trial["y"] > 0), w=1 + trial.index % 3)
    result = fit(trial, "event ~ x", weights="w")
    table = result.table(0.9, digits=6)
    limits = ["estimate", "conf.low", "conf.high"]
    found = list(map(numbers, table["Adjusted (90% CI)"]))
    np.testing.assert_allclose(found, result.report(0.9)[limits], atol=1e-6)
    for scale in ("difference", "ratio"):
        reference, other, *rest = table[f"{scale.capitalize()} (90% CI)"]
        assert (reference, rest) == ("reference", ["", ""])
        expected = result.effects(scale=scale, level=0.9).iloc[0][limits].tolist()
        assert numbers(other) == pytest.approx(expected, abs=1e-6)
    for arm, rows in trial.groupby("a"):
        crude = np.average(rows["event"], weights=rows["w"])
        assert table.iloc[arm, :3].tolist() == [
            f"{len(rows)}",
            f"{rows['event'].sum()}",
            f"{crude:.6f}",
        ]
    assert result.table().iloc[0, 3].split()[0] in str(result.report())


def test_a_ratio_is_left_out_where_it_has_no_meaning(trial):
    assert "Ratio (95% CI)" not in fit(trial).table()
    assert "Ratio (95% CI)" in fit(trial, "exp(y / 9) ~ x").table()
    assert "Ratio (95% CI)" not in fit(trial, "exp(y / 9) ~ x", cost=0.1).table()
    assert "digits" in refusal(fit(trial).table, digits=-1)


def test_the_crude_figures_of_events_are_those_of_statsmodels():
    data = make_followed().eval("status = event * (1 + (x > 1))")
    arm = data.query("a == 0")

    def crude(outcome, **options):
        with collected_warnings():
            return float(fit(data, outcome, **options).table(digits=8)["Crude"].iloc[0])

    curve = SurvfuncRight(arm["time"], arm["event"])
    heights = np.append(1, curve.surv_prob[curve.surv_times <= 20])
    area = heights @ np.diff([0, *curve.surv_times[curve.surv_times <= 20], 20])
    timed = "Surv(time, event) ~ x"
    assert crude(timed, horizon=20) == pytest.approx(area)
    assert crude(timed, horizon=20, measure="survival") == pytest.approx(heights[-1])
    incidence = CumIncidenceRight(arm["time"], arm["status"])
    risk = incidence.cinc[0][incidence.times <= 20][-1]
    assert crude("Surv(time, status) ~ x", horizon=20, cause=1) == pytest.approx(risk)
    rate = arm["event"].sum() / arm["time"].sum()
    assert crude("event ~ x + offset(log(time))") == pytest.approx(rate, abs=1e-8)


def test_a_closed_arm_and_a_sequence_have_no_misleading_figure(trial):
    table = fit(make_closed(), propensity=CLOSING).table()
    assert table.loc["all on high", "Adjusted (95% CI)"] == "no value"
    trial["b"] = np.arange(len(trial)) % 2
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x", "b ~ 1", eligible="z > 0")]
    table = dtr_value("y", stages, trial, repeats=2, seed=1).table()
    assert "Crude" not in table
    assert table["Rows"].iloc[1] == str(len(trial.query("a == 0 and (z <= 0 or b == 1)")))


@pytest.fixture(scope="module")
def awkward():
    data = make_trial()
    data["arm <i>"] = np.array(LABELS)[data["a"]]
    result = fit(data, "y ~ x", "`arm <i>` ~ 1")
    return result, {"rule": result.tree(), "subgroups": result.subgroup_effects("g", level=0.8)}


@pytest.mark.parametrize("ending", FORMATS)
def test_each_format_has_the_reports_figures_and_the_users_labels(awkward, ending, tmp_path):
    result, more = awkward
    result.write(path := tmp_path / f"my results.{ending}", **more)
    text, (main, subgroups, honest) = read_back(path)
    table = result.table().reset_index()
    assert main == [table.columns.tolist(), *table.to_numpy().tolist()]
    assert [line[0] for line in main[1:3]] == [f"all on {label}" for label in LABELS]
    figures = result.report()[["estimate", "conf.low", "conf.high"]]
    np.testing.assert_allclose([numbers(line[3]) for line in main[1:]], figures, atol=6e-4)
    assert subgroups[0][1:3] == LABELS[::-1]
    assert float(honest[1][1]) == pytest.approx(more["rule"].estimate, abs=6e-4)
    assert_mentions(text, "was arm <i> (", *LABELS, "3 splits", "seed 1.", "Figure 3.", "arXiv")
    assert len(list(tmp_path.glob("my-results-*.png"))) == 3 * (ending in ("md", "tex"))


def test_the_page_needs_no_network_and_word_holds_its_figures(awkward, tmp_path):
    awkward[0].write(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert re.findall(r'(?:src|href)="(\w+:)', page) == ["data:"]
    assert not re.search("<script|<link|<b>|url\\(", page)
    awkward[0].write(tmp_path / "a.docx")
    assert len(docx.Document(tmp_path / "a.docx").inline_shapes) == 1


def test_latex_gives_another_script_a_font():
    assert as_latex._text("a_对照") == r"a\_\otherscript{Noto Sans CJK SC}{Arial Unicode MS}{对照}"


def written(result, folder, **options):
    result.write(folder / "results.html", **options)
    return read_back(folder / "results.html")[0]


def test_the_methods_say_what_was_run(trial, tmp_path):
    plain = written(fit(trial), tmp_path)
    trial = trial.assign(
        w=1 + trial.index % 3, site=trial.index % 20, z=trial["z"].mask(trial.index < 5)
    )
    options = {"cluster": "site", "strata": "g", "weights": "w", "missing": "drop", "cost": 0.2}
    result, warning = warned_once(fit, trial, "y ~ s(x) + z", "a ~ x", **options)
    text = written(result, tmp_path, level=0.9)
    said = ["20 clusters of site", "3 strata of g", "weighted by w", "A further 5 part", "90%"]
    said += ["generalised additive model in each arm", "logistic model with the terms x", warning]
    said += ["cost was 0.2", "Student's t", "weights, strata and clusters were evaluated"]
    assert_mentions(text, *said)
    assert [words for words in said if words in plain] == []
    assert "gave no warning" in plain and "gave no warning" not in text
    other = written(fit(trial, method=PlugIn(), repeats=None), tmp_path)
    assert "Xu and Guo" not in other and "sharpened" not in other
    pooled = written(fit([trial.fillna(k) for k in range(2)], "y ~ x + z"), tmp_path)
    assert_mentions(pooled, "Each of 2 imputed", "Biometrika", "Missing information")


def test_a_rule_from_other_data_is_validated_and_not_passed_off_as_this_trials(trial, tmp_path):
    result = fit(trial)
    rule = result.rule()
    assert_mentions(written(result, tmp_path, rule=rule), "honest value", "Wang G")
    elsewhere = written(fit(make_trial(300, seed=5)), tmp_path, rule=rule)
    assert "from another analysis, of 200 rows" in elsewhere and "honest" not in elsewhere


def test_what_cannot_be_written_is_refused(trial, tmp_path, monkeypatch):
    result = fit(trial)
    path = tmp_path / "a.md"
    assert ".docx, .html" in refusal(result.write, tmp_path / "a.pdf")
    assert "no folder" in refusal(result.write, tmp_path / "gone" / "a.md")
    assert "rule must come from" in refusal(result.write, path, rule="x > 0")
    of_another = fit(trial, "z ~ x").subgroup_effects("g")
    for table in (of_another, result.subgroup_effects("g").head(2)):
        assert "not this fit's" in refusal(result.write, path, subgroups=table)
    monkeypatch.setitem(sys.modules, "docx", None)
    assert "pip install python-docx" in refusal(result.write, tmp_path / "a.docx")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("ending", ["docx", "tex"])
def test_a_failed_write_leaves_the_earlier_files_whole(trial, ending, tmp_path, monkeypatch):
    fit(trial).write(path := tmp_path / f"a.{ending}")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    replace = os.replace

    def on_a_full_disk(source, target):
        if target.name == path.name:
            raise OSError(28, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", on_a_full_disk)
    assert "No space" in refusal(fit(trial, "z ~ x").write, path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_control_character_is_spelt_out(trial, tmp_path):
    with collected_warnings():
        fit(trial.assign(a=np.array(["p\x01", "q"])[trial["a"]])).write(tmp_path / "a.docx")
    assert docx.Document(tmp_path / "a.docx").tables[0].cell(1, 0).text == r"all on p\x01"
