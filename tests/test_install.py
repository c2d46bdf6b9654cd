"""The package as a user gets it: in a new environment, away from the checkout."""

import pytest

from docs import readme
from tests.installing import SOURCES
from tests.support import run

pytestmark = pytest.mark.install

CALL = """
import importlib.resources, sys
import otrinfer
assert otrinfer.__file__.startswith(sys.prefix)
for name in ("py.typed", "reference.R"):
    assert (importlib.resources.files("otrinfer") / name).is_file()
"""


@pytest.mark.parametrize("source", SOURCES)
def test_the_readmes_example_runs(source, installed, tmp_path, actg_at_hand):
    printed = run(installed(source), "-I", "-c", CALL + readme.code("python"), cwd=tmp_path)
    assert readme.showing(printed)["output"] in readme.PAGE.read_text(encoding="utf-8")
    assert (tmp_path / "results.docx").exists()
