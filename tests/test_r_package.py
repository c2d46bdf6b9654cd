"""R CMD check, which also runs the R package's own tests, examples and vignette."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT, run

pytestmark = pytest.mark.r

LACKING = """
needed <- c("generics", "knitr", "mgcv", "reticulate", "rmarkdown", "testthat", "tibble")
lacking <- Filter(function(name) !requireNamespace(name, quietly = TRUE), needed)
if (length(lacking) == 0 && !rmarkdown::pandoc_available()) lacking <- "pandoc"
cat(lacking)
"""


def test_r_cmd_check(tmp_path, shared):
    if lacking := run("Rscript", "-e", LACKING):
        pytest.skip(f"R lacks {lacking}")
    old_bridge = run("Rscript", "-e", "cat(packageVersion('reticulate') < '1.34')") == "TRUE"
    if old_bridge and sys.version_info >= (3, 12):
        pytest.skip("this reticulate cannot start Python 3.12 or later")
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
