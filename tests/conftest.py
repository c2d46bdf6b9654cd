import os
import shutil

import matplotlib
import pandas as pd
import pytest

from otrinfer import OTRError, load_actg175
from tests.support import SHARED, make_trial

matplotlib.use("Agg")


def pytest_runtest_setup(item):
    if item.get_closest_marker("r") and not shutil.which("Rscript"):
        pytest.skip("R is not installed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """With OTRINFER_REQUIRE_R set, as it is in CI, an R test that is skipped has failed."""
    report = yield
    if report.skipped and item.get_closest_marker("r") and os.getenv("OTRINFER_REQUIRE_R"):
        report.outcome, report.longrepr = "failed", f"An R test was skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """Finds one of the public data sets, which are not ours to commit."""

    def find(name):
        if not (SHARED / name).is_file():
            pytest.skip(f"{name} is not in {SHARED}")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def actg():
    path = SHARED / "ACTG175.txt"
    try:
        return load_actg175(path if path.is_file() else None, False).query("arms in (1, 2)")
    except OTRError:
        pytest.skip(f"ACTG175.txt is not in {SHARED}, in OTRINFER_ACTG175 or in the cache")


@pytest.fixture
def bmi(shared):
    return pd.read_csv(shared("bmi_sim.csv"))


@pytest.fixture
def trial():
    return make_trial()


@pytest.fixture
def rpy2():
    return pytest.importorskip("rpy2.robjects", reason="rpy2 is not installed")
