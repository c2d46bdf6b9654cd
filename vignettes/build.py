"""Run the vignettes, and write each as a Markdown page with its figures.

A Python vignette is a notebook in jupytext's percent format. A cell tagged `hide` shows just its
output: it holds the sentences that quote numbers, and asserts what those sentences claim.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jupytext
import nbformat
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor, TagRemovePreprocessor
from traitlets.config import Config

ROOT = Path(__file__).resolve().parent.parent
NOTEBOOKS = ["actg175", "budget", "transport", "observational", "sequential", "planning"]

_PREAMBLE = """
%matplotlib inline
import warnings
import pandas
from docs.markdown import labelled_table
warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\\n"
formatters = get_ipython().display_formatter.formatters
formatters["text/html"].enabled = False
# The package's own tables print themselves.
plain = lambda frame: labelled_table(frame) if type(frame) is pandas.DataFrame else None
_ = formatters["text/markdown"].for_type(pandas.DataFrame, plain)
"""
_RENDER = """
page <- rmarkdown::github_document(html_preview = FALSE)
for (source in Sys.glob("*.Rmd")) {
  invisible(rmarkdown::render(source, page, quiet = TRUE, envir = new.env()))
  invisible(rmarkdown::render(source, quiet = TRUE, envir = new.env()))
}
"""


def build_notebook(name: str, top: Path) -> None:
    notebook = jupytext.read(ROOT / "vignettes" / f"{name}.py")
    notebook.cells.insert(0, nbformat.v4.new_code_cell(_PREAMBLE))
    with tempfile.TemporaryDirectory() as sockets:
        local = {"transport": "ipc", "ip": f"{sockets}/kernel"} if os.name == "posix" else {}
        runner = ExecutePreprocessor(timeout=600, config=Config({"KernelManager": local}))
        runner.preprocess(notebook, {"metadata": {"path": ROOT}})
    del notebook.cells[0]
    exporter = MarkdownExporter()
    exporter.register_preprocessor(TagRemovePreprocessor(remove_input_tags={"hide"}), True)
    names = {"unique_key": name, "output_files_dir": "figures"}
    text, resources = exporter.from_notebook_node(notebook, names)

    folder = top / "vignettes"
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    for old in folder.glob(f"figures/{name}_*"):
        old.unlink()
    for path, content in resources["outputs"].items():
        (folder / path).write_bytes(content)
    text = re.sub(r"\n{3,}", "\n\n", re.sub(r" +\n", "\n", text)).strip()
    source = f"This page is made from [{name}.py]({name}.py) by `make vignettes`."
    (folder / f"{name}.md").write_text(f"{text}\n\n{source}\n", encoding="utf-8")


def build_r_vignettes(top: Path) -> None:
    """Knit them against this checkout's R package, installed in a scratch library."""
    if not shutil.which("Rscript"):
        raise SystemExit("The R vignettes need R, with reticulate and rmarkdown. Install them.")
    with tempfile.TemporaryDirectory() as library, tempfile.TemporaryDirectory() as work:
        variables = os.environ | {
            "R_LIBS": os.pathsep.join(filter(None, [library, os.getenv("R_LIBS")])),
            "RETICULATE_PYTHON": sys.executable,
            "OTRINFER_REQUIRE_R": "1",
        }
        sources = [Path(shutil.copy(x, work)) for x in ROOT.glob("r_bridge/vignettes/*.Rmd")]
        install = ["R", "CMD", "INSTALL", f"--library={library}", str(ROOT / "r_bridge")]
        for command in (install, ["Rscript", "-e", _RENDER]):
            subprocess.run(command, cwd=work, env=variables, check=True)
        # Installing from a folder builds no vignette, and takes what is in inst/doc.
        installed = top / "r_bridge" / "inst" / "doc"
        installed.mkdir(parents=True, exist_ok=True)
        for made in (*sources, *(source.with_suffix(".html") for source in sources)):
            shutil.move(made, installed / made.name)
        shutil.copytree(work, top / "r_bridge" / "vignettes", dirs_exist_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m vignettes.build", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*NOTEBOOKS, "r"])
    parser.add_argument("--into", type=Path, default=ROOT, help="in place of the repository")
    arguments = parser.parse_args()
    os.environ["TQDM_DISABLE"] = "1"
    for name in arguments.only or [*NOTEBOOKS, "r"]:
        print(f"Running the vignette {name}", flush=True)
        if name == "r":
            build_r_vignettes(arguments.into)
        else:
            build_notebook(name, arguments.into)


if __name__ == "__main__":
    main()
