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
