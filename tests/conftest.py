import os
import shutil

import matplotlib
import pandas as pd
import pytest
from filelock import FileLock

from otrinfer import OTRError, load_actg175
from otrinfer.r.session import r_session
from tests.installing import install
from tests.support import SHARED, make_trial

matplotlib.use("Agg")


def pytest_runtest_setup(item):
    if item.get_closest_marker("r") and not shutil.which("Rscript"):
        pytest.skip("install R, with the packages that .ci/run lists")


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
            pytest.skip(f"put {name} in {SHARED}; docs/architecture.md says where it comes from")
        return SHARED / name

    return find


@pytest.fixture(scope="session")
def actg(whole_actg):
    return whole_actg.query("arms in (1, 2)")


@pytest.fixture(scope="session")
def whole_actg():
    path = SHARED / "ACTG175.txt"
    try:
        return load_actg175(path if path.is_file() else None, False)
    except OTRError:
        pytest.skip(f"put ACTG175.txt in {SHARED}, or run otrinfer.load_actg175() to download it")


@pytest.fixture
def actg_at_hand(shared, monkeypatch):
    """Lets `load_actg175()` find the data, here and in any process that a test starts."""
    monkeypatch.setenv("OTRINFER_ACTG175", str(shared("ACTG175.txt")))


@pytest.fixture
def bmi(shared):
    return pd.read_csv(shared("bmi_sim.csv"))


@pytest.fixture
def trial():
    return make_trial()


@pytest.fixture
def rpy2():
    try:
        with r_session() as r:
            return r
    except OTRError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """Gives the Python of an environment that was installed from a source. Workers share them."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if os.getenv("PYTEST_XDIST_WORKER") else shared

    def python_of(source):
        (folder := shared / source).mkdir(exist_ok=True)
        with FileLock(folder / "lock"):
            return install(source, folder)

    return python_of
