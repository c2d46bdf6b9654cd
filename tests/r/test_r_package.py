"""The R package: its set-up, and R CMD check, which runs its own tests and examples."""

import os
import subprocess
import sys
from functools import partial

import pytest

from docs import markdown, readme
from tests.installing import SOURCES
from tests.support import ROOT, assert_mentions, run

pytestmark = pytest.mark.r

LACKING = """
needed <- c("generics", "knitr", "mgcv", "nnet", "reticulate", "rmarkdown", "testthat")
needed <- c(needed, "data.table", "ggplot2", "mice", "survival", "tibble")
lacking <- Filter(function(name) !requireNamespace(name, quietly = TRUE), needed)
if (length(lacking) == 0 && !rmarkdown::pandoc_available()) lacking <- "pandoc"
cat(lacking)
"""


@pytest.fixture(scope="module", autouse=True)
def r_packages():
    if lacking := run("Rscript", "-e", LACKING):
        pytest.skip(f"install {lacking} for R")
    needed = {10: "1.28", 11: "1.28", 12: "1.34"}.get(sys.version_info.minor, "1.40")
    if run("Rscript", "-e", f"cat(packageVersion('reticulate') < '{needed}')") == "TRUE":
        pytest.skip(f"install reticulate {needed} or later, or test with Python 3.11")


@pytest.mark.install
def test_setup_python_installs_what_a_later_r_process_finds(libraries, tmp_path, monkeypatch):
    monkeypatch.delenv("RETICULATE_PYTHON", raising=False)
    r = partial(run, "Rscript", "-e", cwd=tmp_path, R_LIBS=libraries, WORKON_HOME=str(tmp_path))
    setup = "otrinfer::setup_python(Sys.getenv('SOURCE'), Sys.getenv('PYTHON'), 'scikit-learn')"
    r(setup, SOURCE=str(ROOT), PYTHON=sys.executable)
    # The learner is what starts Python here.
    printed = r(
        "library(otrinfer); ridge <- reticulate::import('sklearn.linear_model')$Ridge();"
        "fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, learner = ridge, repeats = 1);"
        "cat(fit$n, reticulate::import('otrinfer')$`__file__`)"
    )
    assert printed.startswith(f"60 {tmp_path / 'r-otrinfer'}")


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    run("R", "CMD", "INSTALL", f"--library={folder}", ROOT / "r_bridge")
    return os.pathsep.join(filter(None, [str(folder), os.getenv("R_LIBS")]))


@pytest.mark.parametrize("page", markdown.examples("r"))
def test_the_manuals_r_examples_run(page, libraries, tmp_path, actg_at_hand):
    (tmp_path / "example.R").write_text(markdown.examples("r")[page])
    variables = {"R_LIBS": libraries, "RETICULATE_PYTHON": sys.executable}
    assert "optimal rule" in run("Rscript", "example.R", cwd=tmp_path, **variables)


@pytest.mark.install
@pytest.mark.parametrize("source", SOURCES)
def test_the_readmes_example_runs(source, libraries, installed, tmp_path, actg_at_hand):
    (tmp_path / "example.R").write_text(readme.code("r"))
    variables = {"R_LIBS": libraries, "RETICULATE_PYTHON": str(installed(source))}
    printed = run("Rscript", "example.R", cwd=tmp_path, **variables)
    assert readme.showing(printed)["output"] in readme.PAGE.read_text(encoding="utf-8")
    assert (tmp_path / "results.docx").exists()


def test_the_help_and_the_vignettes_are_installed(libraries):
    finding = (
        "stopifnot(length(help('otrinfer', 'otrinfer')) == 1);"
        "cat(tools::getVignetteInfo('otrinfer')[, 'PDF'], format(citation('otrinfer')))"
    )
    pages = (f"{name}.html" for name in ("actg175", "benefit", "survival", "sequential"))
    assert_mentions(run("Rscript", "-e", finding, R_LIBS=libraries), *pages, "Xu S, Guo X")


def test_r_cmd_check(tmp_path, shared):
    variables = {
        "RETICULATE_PYTHON": sys.executable,
        "OTRINFER_ACTG175": str(shared("ACTG175.txt")),
        # The check would otherwise fetch CRAN's index.
        "R_PROFILE_USER": str(tmp_path / "profile"),
    }
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n')
    run("R", "CMD", "build", ROOT / "r_bridge", cwd=tmp_path, **variables)
    archive = next(tmp_path.glob("otrinfer_*.tar.gz"))
    # Building has just run the vignette.
    command = ["R", "CMD", "check", "--no-manual", "--no-vignettes", archive]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True
    )
    status = [line for line in done.stdout.splitlines() if line.startswith("Status:")]
    assert status == ["Status: OK"], done.stdout + done.stderr


def new_session(code, folder, libraries, monkeypatch, **variables):
    """Run R with no Python chosen, and with a folder of environments of its own."""
    for name in ("RETICULATE_PYTHON", "VIRTUAL_ENV", "PYTHONPATH"):
        monkeypatch.delenv(name, raising=False)
    homes = {"R_LIBS": libraries, "WORKON_HOME": str(folder / "environments")}
    return run("Rscript", "-e", code, cwd=folder, **homes, **variables)


def test_the_installed_environment_is_used_beside_a_projects_own(libraries, tmp_path, monkeypatch):
    (tmp_path / "environments").mkdir()
    (tmp_path / "environments" / "r-otrinfer").symlink_to(sys.prefix)
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / ".venv")
    code = "cat(otrinfer::python_ready(), reticulate::py_config()$python)"
    printed = new_session(code, tmp_path, libraries, monkeypatch)
    assert printed.startswith("TRUE")
    assert str(tmp_path / ".venv") not in printed


def test_python_ready_starts_and_fetches_nothing_if_otrinfer_is_absent(
    libraries, tmp_path, monkeypatch
):
    uv = tmp_path / "uv"
    uv.write_text(f"#!/bin/sh\ntouch {tmp_path / 'fetched'}\nexit 1\n")
    uv.chmod(0o755)
    path = os.pathsep.join(x for x in os.get_exec_path() if not x.startswith(sys.prefix))
    code = "cat(otrinfer::python_ready(), reticulate::py_available())"
    printed = new_session(code, tmp_path, libraries, monkeypatch, RETICULATE_UV=str(uv), PATH=path)
    assert printed == "FALSE FALSE"
    assert not (tmp_path / "fetched").exists()
