"""R applies a saved rule by itself, and must agree with Python."""

import json
import os
import sys
from functools import partial

import numpy as np
import pytest

from tests.rules.awkward import awkward
from tests.support import ROOT, run

pytestmark = pytest.mark.r

# The rows travel as JSON, which keeps every digit.
APPLY = """
library(otrinfer)
for (path in Sys.glob("*.rule")) {
  given <- jsonlite::read_json(sub("[.].*", ".rows", path))
  column <- function(values) unlist(lapply(values, function(x) if (is.null(x)) NA else x))
  rows <- list2DF(lapply(given, column))
  rule <- load_rule(path)
  found <- list(arms = predict(rule, rows))
  if (inherits(rule, "otr_rule")) {
    found$contrast <- sprintf("%.17g", unlist(predict(rule, rows, type = "contrast")))
    found$terms <- rule$terms$term
  }
  save_rule(rule, paste0(path, ".again"))
  writeBin(charToRaw(jsonlite::toJSON(found, digits = NA)), paste0(path, ".found"))
}
cat(isNamespaceLoaded("reticulate") && reticulate::py_available())
"""


@pytest.fixture(scope="module")
def r(tmp_path_factory):
    library = tmp_path_factory.mktemp("library")
    run("R", "CMD", "INSTALL", "--no-docs", f"--library={library}", ROOT / "r_bridge")
    libraries = os.pathsep.join(filter(None, [str(library), os.getenv("R_LIBS")]))
    return partial(run, "Rscript", "-e", R_LIBS=libraries, RETICULATE_PYTHON=sys.executable)


@pytest.mark.parametrize(("locale", "seeds"), [("C.UTF-8", range(16)), ("C", range(16, 22))])
def test_r_predicts_the_same_without_python(r, locale, seeds, tmp_path):
    expected = {}
    for seed in seeds:
        rule, tree, new = awkward(seed)
        rows = new.astype(object).where(new.notna(), None).to_dict("list")
        (tmp_path / f"{seed}.rows").write_text(json.dumps(rows))
        for name, saved in ((f"{seed}.learnt.rule", rule), (f"{seed}.tree.rule", tree)):
            saved.save(tmp_path / name)
            expected[name] = saved, new
    (tmp_path / "apply.R").write_text(APPLY)
    assert r("source('apply.R')", cwd=tmp_path, LC_ALL=locale) == "FALSE"
    for name, (saved, new) in expected.items():
        found = json.loads((tmp_path / f"{name}.found").read_bytes())
        assert found["arms"] == saved.predict(new).tolist(), name
        assert (tmp_path / f"{name}.again").read_bytes() == (tmp_path / name).read_bytes()
        if "learnt" in name:
            contrasts = [float(x.replace("NA", "nan")) for x in found["contrast"]]
            ours = saved.contrast(new).to_numpy().T.ravel()
            np.testing.assert_allclose(contrasts, ours, rtol=0, atol=1e-10)
            assert found["terms"] == saved.terms.index.get_level_values("term").tolist()
