"""The R package and the Python package say what to install when their releases differ."""

import shutil
import sys

import pytest

from otrinfer import __version__
from otrinfer.r import wire
from otrinfer.r.versions import mismatch
from otrinfer.rlink import host
from tests.support import ROOT, assert_mentions, run

RELEASE = __version__.rpartition(".")[0]


def test_only_the_last_number_may_differ():
    assert mismatch(f"{RELEASE}.9000") is None
    assert_mentions(mismatch("0.1.0"), "0.1.0 in R", "install.packages(", f"clone of {__version__}")
    assert_mentions(mismatch("10.0.0"), "setup_python(", "clone of 10.0.0")


def test_the_r_package_of_0_2_0_is_told_in_one_line():
    """It imports this module, checks the number, and raises whatever `call` refuses."""
    assert host.PROTOCOL == 2
    assert host.call("otr_value", {}) == {
        "refusal": wire.encode(mismatch("0.2.0")),
        "warnings": None,
    }
    assert "\n" not in mismatch("0.2.0")


@pytest.mark.r
@pytest.mark.parametrize(
    ("python", "remedy"), [("0.2.0", "setup_python("), ("10.0.0", "install.packages(")]
)
def test_r_checks_the_python_that_it_meets(tmp_path, python, remedy):
    run("R", "CMD", "INSTALL", "--no-docs", f"--library={tmp_path}", ROOT / "r_bridge")
    other = shutil.copytree(ROOT / "otrinfer", tmp_path / "python" / "otrinfer")
    (other / "_version.py").write_text(f'__version__ = "{python}"\n')
    code = (
        f"library(otrinfer, lib.loc = '{tmp_path}');"
        "tryCatch(setup_python(), otrinfer_setup_error = function(e) cat(conditionMessage(e)))"
    )
    variables = {"RETICULATE_PYTHON": sys.executable, "PYTHONPATH": str(other.parent)}
    (line,) = run("Rscript", "-e", code, cwd=tmp_path, **variables).splitlines()
    assert_mentions(line, f"{__version__} in R and {python} in Python", remedy)
