"""Run the README's example."""

import subprocess
import sys
import tempfile

from docs.markdown import DOCS

PAGE = DOCS.parent / "README.md"


def code(language: str) -> str:
    """The example, as it is written in one language."""
    section = PAGE.read_text(encoding="utf-8").split("## An example")[1]
    return section.split(f"```{language}\n")[1].split("```")[0]


def showing(printed: str) -> dict[str, str]:
    return {"output": f"```text\n{printed.rstrip()}\n```"}


def parts(then: str = "") -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", code("python") + then]
        return showing(subprocess.check_output(command, text=True, cwd=folder))
