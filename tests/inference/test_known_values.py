"""Values from separately written implementations, and the published ones for ACTG175."""

import numpy as np
import pytest

from otrinfer import Smoothing, Stage, Subagging, dtr_value, otr_value
from tests.support import quarters

ROWS = np.arange(1046)


@pytest.mark.parametrize(
    ("treat", "method", "folds", "expected"),
    [
        ("arms ~ 1", Smoothing(), ROWS % 4, (399.01295605, 5.43105222)),
        ("arms ~ 1", Smoothing(c0=0.01, scale=1), ROWS % 4, (403.02881072, 6.26366687)),
        ("arms ~ age", Smoothing(), ROWS % 4, (398.72021889, 5.44372036)),
        ("arms ~ 1", Smoothing(tie=0.5), ROWS % 4, (398.94162268, 5.42853210)),
        ("arms ~ 1", Smoothing(), [ROWS % 4, ROWS // 2 % 4], (399.21072151, 5.45231969)),
    ],
)
def test_one_stage(actg, treat, method, folds, expected):
    fit = otr_value("cd420 ~ age", treat, actg, treated=1, method=method, folds=folds)
    assert (fit.estimate, fit.std_error) == pytest.approx(expected, abs=1e-6)


def test_two_stages(bmi):
    stages = [Stage("~ baselineBMI", "A1 ~ 1"), Stage("~ baselineBMI + month4BMI", "A2 ~ 1")]
    fit = dtr_value("month12BMI", stages, bmi, maximize=False, folds=quarters(bmi))
    assert (fit.estimate, fit.std_error) == pytest.approx((35.11289733, 0.27356848), abs=1e-6)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("method", "estimate", "within", "length"),
    [
        (Smoothing(c0=0.01), 398.8, 3, 22.3),
        (Smoothing(c0=0.05), 398.8, 3, 22.3),
        (Subagging(k0=4), 399, 3.5, 23.6),
    ],
)
def test_actg175_is_near_the_published_result(actg, method, estimate, within, length, seed):
    fit = otr_value("cd420 ~ s(age)", "arms ~ 1", actg, treated=1, method=method, seed=seed)
    assert fit.estimate == pytest.approx(estimate, abs=within)
    assert np.ptp(fit.conf_int()) == pytest.approx(length, abs=1.5)


def beyond_the_paper(fit):
    record = fit.to_dict()
    kinds = ("", "sharpened_", "optimistic_")
    figures = [record[kind + name] for kind in kinds for name in ("estimate", "std_error")]
    return [*figures, *fit.conf_int(kind="conservative")]


def test_the_sharpened_estimate_and_the_gain(actg):
    fit = otr_value("cd420 ~ age", "arms ~ 1", actg, folds=quarters(actg))
    expected = [403.76221466, 6.53496752, 407.6369373, 6.63294506, 390.95391369, 419.23591579]
    assert beyond_the_paper(fit)[2:] == pytest.approx(expected, abs=1e-6)
    gain = fit.gain()
    expected = [0.89709713, 0, 10.8848099, 0.34481728]
    assert [gain.estimate, *gain.conf_int(), gain.p_value] == pytest.approx(expected, abs=1e-6)


def test_four_arms(whole_actg):
    fit = otr_value("cd420 ~ age + cd40", "arms ~ 1", whole_actg, folds=quarters(whole_actg))
    expected = [399.66670655, 5.07381983, 405.83187873, 5.91095589, 408.55634557, 5.95920255]
    assert beyond_the_paper(fit) == pytest.approx([*expected, 394.24661807, 419.17285094], abs=1e-6)
    expected = [334.28631088, 404.32812252, 370.78909264, 376.65018263, 405.83187873, 1.50375622]
    assert fit.report()["estimate"].tolist() == pytest.approx(expected, abs=1e-6)
    gain = fit.gain()
    assert [*gain.conf_int(), gain.p_value] == pytest.approx([0, 12.84415566, 0.30913513], abs=1e-6)


@pytest.mark.parametrize(
    ("outcome", "options", "expected"),
    [
        (
            "Surv(days, cens)",
            {"horizon": 1000},
            "917.70101199 6.30536474 930.16548102 7.11643423 936.41278455 7.73299308 "
            "916.21752624 949.60348948",
        ),
        (
            "Surv(days, cens)",
            {"horizon": 1000, "measure": "survival"},
            "0.79395477 0.01318938 0.7995813 0.01627199 0.81812483 0.01773164 0.76810406 0.8478621",
        ),
        (
            "cd496",
            {"formula_missing": "~ age + cd40 + cd420"},
            "341.48713939 5.50016987 335.99511936 6.62005611 347.96356262 7.42528694 "
            "330.70700453 360.21706108",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Censoring follows the covariates")
def test_completed_outcomes(whole_actg, outcome, options, expected):
    folds = quarters(whole_actg)
    fit = otr_value(f"{outcome} ~ age + cd40", "arms ~ 1", whole_actg, folds=folds, **options)
    assert beyond_the_paper(fit) == pytest.approx(list(map(float, expected.split())), abs=1e-6)
