"""Parity with the frozen output of the R reference. data/make_reference.R has the same cases."""

import numpy as np
import pandas as pd
import pytest

from otrinfer import Smoothing, Stage, dtr_value
from tests.support import ROOT, run

FIGURES = pd.read_csv(ROOT / "data" / "reference.csv", index_col="case")
SCORES = pd.read_csv(ROOT / "data" / "reference_scores.csv")

ONE = [Stage("~ x + z + g", "a ~ x")]
TWO = [*ONE, Stage("~ a + y + z", "a2 ~ z")]
SOME = [*ONE, Stage("~ a + y + z", "a3 ~ 1", eligible="again == 1")]
SPELT = "~ poly(x, 2) + ns(z, 3) + I((x + 1)^3) + ifelse(x > 0 & !z > 1, x, 0)"
VARIANCE = {"method": Smoothing(tie="variance")}
CASES = {
    "propensity": ("y", ONE, {}),
    "variance": ("y", ONE, VARIANCE),
    "constant": ("y", ONE, {"method": Smoothing(tie=0.3, c0=0.02, scale=1)}),
    "minimise": ("y", ONE, {"maximize": False, "clip": 0.35}),
    "binary": ("event", ONE, {}),
    "joint": ("y", [Stage("~ a * x + bs(z, df = 4)", "a ~ 1", propensity="p")], {}),
    "spellings": ("y", [Stage(SPELT, "a ~ scale(x) + factor(g)")], {}),
    "rule": ("y", [Stage("~ x + z + g", "a ~ x + z", formula_rule="~ x")], {}),
    "survey": ("y", ONE, {"weights": "w", "cluster": "site"}),
    "two_propensity": ("y2", TWO, {}),
    "two_variance": ("y2", TWO, VARIANCE),
    "two_constant": ("y2", TWO, {"method": Smoothing(tie=0.5), "maximize": False}),
    "two_eligible": ("y3", SOME, VARIANCE),
    "smooth": ("y", [Stage("~ s(x) + z", "a ~ s(x)")], {}),
    "smooth_binary": ("event", [Stage("~ s(x, k = 5)", "a ~ x")], {}),
    "smooth_two": ("y2", [Stage("~ s(x)", "a ~ x"), Stage("~ y + s(z)", "a2 ~ 1")], {}),
    "actg": ("cd420", [Stage("~ age + cd40", "arms ~ age", treated=1)], {}),
    "smooth_actg": ("cd420", [Stage("~ s(age)", "arms ~ 1", treated=1)], {}),
}


@pytest.mark.filterwarnings("ignore:.*propensities of a were clipped to \\[0.35")
@pytest.mark.parametrize("name", FIGURES.index)
def test_python_agrees_with_r(name, request):
    outcome, stages, options = CASES[name]
    data = pd.read_csv(ROOT / "data" / "simulated.csv")
    if "actg" in name:
        data = request.getfixturevalue("actg")
    unit = data["site"].to_numpy() - 1 if "cluster" in options else np.arange(len(data))
    fit = dtr_value(outcome, stages, data, folds=[unit % 4, unit // 2 % 4], **options)
    expected = FIGURES.loc[name].dropna()
    if name.startswith("smooth"):
        assert fit.estimate == pytest.approx(expected["estimate"], abs=fit.std_error / 4)
        return
    ours = [*(fit.to_dict()[key] for key in FIGURES.columns[:4]), *fit.diagnostics["bandwidth"]]
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-6)
    if name != "actg":
        np.testing.assert_allclose(fit.scores, SCORES[name], rtol=0, atol=1e-6)


@pytest.mark.r
def test_the_script_makes_the_frozen_files(tmp_path, shared):
    run("Rscript", "data/make_reference.R", shared("ACTG175.txt"), tmp_path)
    assert list(FIGURES.index) == list(CASES)
    fresh = pd.read_csv(tmp_path / "reference.csv", index_col="case")
    plain = ~fresh.index.str.startswith("smooth")
    np.testing.assert_allclose(fresh[plain], FIGURES[plain], rtol=1e-8)
    # mgcv's search for smoothness stops at slightly different places on different machines.
    np.testing.assert_allclose(fresh[~plain], FIGURES[~plain], rtol=1e-2)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "reference_scores.csv"), SCORES, atol=1e-7)
