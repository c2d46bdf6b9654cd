"""Run the benchmarks, and write their tables into docs/performance.md."""

import argparse
import os
import platform
from importlib.metadata import version
from inspect import signature
from pathlib import Path

import pandas as pd

from benchmarks import benefit, checks, outcomes, questions, releases, suites, whole_analysis
from docs import markdown
from otrinfer.errors import collected_warnings

RHC = markdown.DOCS.parent.parent / "shared" / "data" / "rhc.csv"
_EVERY = [
    suites.against_peers,
    whole_analysis.beside_peers,
    whole_analysis.least_arithmetic,
    whole_analysis.shares_of_time,
    releases.beside_releases,
    questions.questions_in_fits,
    questions.questions_at_scale,
    suites.large_data,
    suites.growth,
    suites.arms_and_censoring,
    whole_analysis.large_trees,
    benefit.rule_beside_forests,
    benefit.learnt_rule,
    checks.cost_of_checks,
    outcomes.completed_outcomes,
    suites.small_calls,
    suites.two_workers,
]
SUITES = {suite.__name__: suite for suite in _EVERY}


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pygam", "DoubleML"))
    return (
        f"Measured on {os.cpu_count()} cores of {next(models, platform.machine())}, under "
        f"{platform.system()},\nwith Python {platform.python_version()}, {packages}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SUITES, help="run just these")
    parser.add_argument("--rhc", type=Path, default=RHC, help="rhc.csv, from the package ATbounds")
    given = parser.parse_args()
    for name in given.only or SUITES:
        suite = SUITES[name]
        needs = [pd.read_csv(given.rhc)] if "rhc" in signature(suite).parameters else []
        with collected_warnings():
            table = markdown.table(suite(*needs))
        print(table, end="\n\n", flush=True)
        markdown.fill(markdown.DOCS / "performance.md", {"machine": machine(), name: table})


if __name__ == "__main__":
    main()
