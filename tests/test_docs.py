"""The manual agrees with the code and with the recorded studies."""

import doctest
import re
import sys

import pytest

import otrinfer
from docs import markdown, readme, reference
from otrinfer import datasets, simulation
from otrinfer.formulas import functions, limits
from tests.support import ROOT, run
from validation import tables

FOLDERS = (".", "data", "docs", "vignettes", "r_bridge/vignettes")
PAGES = [page for folder in FOLDERS for page in sorted((ROOT / folder).glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def test_the_readme_shows_what_its_example_prints(actg_at_hand):
    assert markdown.filled(readme.PAGE, readme.parts()) == text(readme.PAGE), "run make docs"


@pytest.mark.parametrize("page", markdown.examples("python"))
def test_the_manuals_python_examples_run(page, tmp_path, actg_at_hand, request):
    code = markdown.examples("python")[page]
    if "rbridge" in code:
        request.getfixturevalue("rpy2")
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    assert "Traceback" not in run(sys.executable, "example.py", cwd=tmp_path)


def test_the_example_of_load_actg175_runs(actg_at_hand):
    assert doctest.testmod(datasets) == (0, 1)


def test_both_packages_and_the_citation_have_one_version():
    for name in ("r_bridge/DESCRIPTION", "CITATION.cff"):
        assert re.findall(r"^[Vv]ersion: (.+)", text(ROOT / name), re.M) == [otrinfer.__version__]


def test_the_api_page_is_current_and_complete():
    assert reference.page() == text(reference.PAGE), "run make docs"
    public = {*otrinfer.__all__, *simulation.__all__} - {"__version__", "SCENARIOS"}
    assert public <= set(re.findall(r"^### (\w+)$", reference.page(), re.MULTILINE))


def test_the_validation_tables_are_those_of_the_recorded_studies():
    for page, parts in tables.by_page().items():
        assert markdown.filled(page, parts) == text(page), "run make validation ARGS=--only"


def test_every_function_and_limit_of_formulas_is_listed():
    page = text(markdown.DOCS / "formulas.md")
    assert [f for f in functions.FUNCTIONS if not re.search(f"`{re.escape(f)}[`(]", page)] == []
    stated = re.findall(r"\| ([\d,]+)[ ;]", page.split("## Limits")[1])
    assert stated == [f"{value:,}" for name, value in vars(limits).items() if name.isupper()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.+)$", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


@pytest.mark.parametrize(
    "source", sorted(ROOT.glob("r_bridge/vignettes/*.Rmd")), ids=lambda x: x.stem
)
def test_an_installed_r_vignette_is_made_from_todays_source(source):
    installed = ROOT / "r_bridge" / "inst" / "doc" / source.name
    assert text(installed) == text(source), "run make vignettes"
