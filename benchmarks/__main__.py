"""Run the benchmarks, and write their tables into docs/performance.md."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

from benchmarks.suites import SUITES
from docs import markdown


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
    parser.add_argument("--only", nargs="+", choices=SUITES, help="print these, and write nothing")
    only, parts = parser.parse_args().only, {}
    for name in only or SUITES:
        parts[name] = markdown.table(SUITES[name]())
        print(parts[name], end="\n\n", flush=True)
    if not only:
        markdown.fill(markdown.DOCS / "performance.md", {"machine": machine(), **parts})


if __name__ == "__main__":
    main()
