"""Time this checkout beside earlier releases, which are taken from the history."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.beside import ROOT, least_times, served
from benchmarks.measure import ms

_COMMITS = {"0.1.0": "3153502", "0.2.0": "943aa6a"}
_CASES = {
    "0.1.0": ["two stages"],
    "0.2.0": ["two stages", "four arms", "a logistic outcome", "rhc", "rhc, 10 splits"],
}


def _unpack(commit: str, folder: str) -> None:
    archive = subprocess.check_output(["git", "archive", commit, "otrinfer"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def beside_releases() -> pd.DataFrame:
    rows = []
    for release, names in _CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            _unpack(_COMMITS[release], folder)
            with served(ROOT, Path(folder)) as (_, pipes):
                for name in names:
                    now, then = least_times(name, pipes)
                    rows.append([name, ms(now), release, ms(then), f"{now / then:.2f}"])
    return pd.DataFrame(rows, columns=["Analysis", "Time", "Release", "Its time", "Ours ÷ its"])
