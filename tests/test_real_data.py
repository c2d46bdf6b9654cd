"""Public data sets, against their plain summaries and a plain regression."""

import causaldata
import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

from otrinfer import Stage, dtr_value, otr_value
from tests.support import refusal, warned_once


@pytest.fixture(autouse=True)
def nothing_is_printed(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def test_a_harmful_text_outcome_and_a_site_of_three(shared):
    data = pd.read_csv(shared("indo_rct.csv"))
    formulas = "outcome ~ s(age) + risk + gender + site", "rx ~ 1"
    fit, warning = warned_once(otr_value, *formulas, data, maximize=False, seed=1)
    risks = data["outcome"].eq("1_yes").groupby(data["rx"]).mean()
    assert "'4_Case': 3" in warning
    assert fit.compare().loc[["treat none", "treat all"], "estimate"].tolist() == pytest.approx(
        risks.tolist(), abs=0.01
    )
    lower, upper = fit.conf_int(kind="conservative")
    assert 0 < lower < risks["1_indomethacin"] < upper < risks["0_placebo"]
    assert fit.predict().eq("1_indomethacin").mean() > 0.75


def test_confounding_and_missing_outcomes_in_nhefs():
    data = causaldata.nhefs.load_pandas().data
    terms = "sex + race + s(age) + education + s(smokeintensity) + smokeyrs + active + s(wt71)"
    formulas = f"wt82_71 ~ {terms}", f"qsmk ~ {terms}"
    assert "wt82_71: 63" in refusal(otr_value, *formulas, data)
    fit = otr_value(*formulas, data, missing="drop", repeats=10, seed=1)
    values = fit.compare()["estimate"]
    effect = values["treat all"] - values["treat none"]
    squares = "I(age**2) + I(smokeintensity**2) + I(wt71**2)"
    regression = ols(f"wt82_71 ~ qsmk + {terms.replace('s(', '(')} + {squares}", data).fit()
    crude = data.groupby("qsmk")["wt82_71"].mean().diff().iloc[1]
    assert abs(effect - regression.params["qsmk"]) < regression.bse["qsmk"] < effect - crude
    assert fit.n == 1566


def test_twelve_covariates_sharpen_an_arms_mean_in_actg175(actg):
    terms = "s(age) + s(wtkg) + s(cd40) + s(cd80) + karnof + hemo + homo + drugs + race + gender"
    full, plain = (
        otr_value(f"cd420 ~ {t}", "arms ~ 1", actg, treated=1, repeats=20, seed=1)
        for t in (terms + " + str2 + symptom", "s(age)")
    )
    adjusted, unadjusted = (fit.compare().loc["treat all"] for fit in (full, plain))
    assert adjusted["std.error"] < unadjusted["std.error"]
    assert full.estimate == pytest.approx(plain.estimate, abs=2 * plain.std_error)


def test_everybody_stays_in_a_trial_that_rerandomised_half(shared):
    data = pd.read_csv(shared("ctn0030.csv"))
    second = Stage("~ a1 + s(n_neg1) + day2", "a2 ~ 1", eligible="rerandomized == 1")
    fit = dtr_value("y", [Stage("~ s(age)", "a1 ~ 1"), second], data, seed=1)
    assert fit.diagnostics["n"].tolist() == [653, 360]
    assert np.isfinite(fit.scores).sum() == 653
    assert fit.estimate == pytest.approx(data["y"].mean(), abs=3 * fit.std_error)


def test_text_treatments_at_two_stages(bmi):
    stages = [Stage("~ s(baselineBMI)", "A1 ~ 1"), Stage("~ A1 + s(month4BMI)", "A2 ~ 1")]
    fit = dtr_value("month12BMI", stages, bmi, maximize=False, seed=1)
    assert set(fit.predict(stage=1)) | set(fit.predict(stage=2)) == {"CD", "MR"}
    assert fit.estimate == pytest.approx(35.11, abs=fit.std_error)
