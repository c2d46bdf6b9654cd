"""New environments that have the package as a user gets it, away from the checkout."""

import os
import shutil
import sys

import pytest

from tests.support import ROOT, run


def wheel(folder):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, ROOT)
    return next(folder.glob("*.whl")).as_uri()


def git_url(folder):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("install git, and test in a clone")
    # Beside a package's name, older pips need the URL to have a host.
    return f"git+{ROOT.resolve().as_uri()}".replace("file:///", "file://localhost/")


SOURCES = {"wheel": (wheel, "pandas<3"), "git": (git_url, "pandas")}


def install(name, folder):
    """It gives the environment's Python."""
    source, pandas = SOURCES[name]
    python = folder / "env" / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / "done").exists():
        run(sys.executable, "-m", "venv", "--without-pip", folder / "env")
        pip = sys.executable, "-m", "pip", "--python", python
        run(*pip, "install", "--no-compile", f"otrinfer[word] @ {source(folder)}", pandas)
        (folder / "done").touch()
    return python
