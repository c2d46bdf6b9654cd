"""Workers give the same numbers, and none is left behind."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
import threadpoolctl
from distributed import Client
from sklearn.linear_model import Ridge

from otrinfer import parallel
from otrinfer.parallel import answers
from otrinfer.simulation import run_study
from tests.support import fit, make_followed, make_trial, run_python

STUDY = {"scenarios": ["A", "C"], "n": 200, "replications": 10, "repeats": 2, "seed": 1}
LONG = {"scenarios": "A", "n": 200, "replications": 300, "repeats": 1, "seed": 1}


def splits(n_jobs, **options):
    result = fit(make_trial(2000), "y ~ s(x)", "a ~ z", n_jobs=n_jobs, **{"repeats": 50, **options})
    return result.to_dict(), result.scores.tolist()


# A few batches go to threads; many, or another library's fits, go to processes.
@pytest.mark.parametrize("options", [{}, {"repeats": 2000}, {"learner": Ridge(), "repeats": 3}])
def test_splits_on_two_workers(options):
    assert splits(2, **options) == splits(1, **options)


def questions(n_jobs, **options):
    """Of imputations, at other horizons, and of learnt rules with one split and with several."""
    frames = [make_followed(300).eval(f"z = z + {k} * x / 10") for k in range(3)]
    settings = {"horizon": 20, "formula_censoring": "~ z", "n_jobs": n_jobs, **options}
    pooled = fit(frames, "Surv(time, event) ~ x + z", **settings)
    alone = fit(frames[0], "Surv(time, event) ~ x + z", **settings | {"repeats": 1})
    tables = pooled.report(), pooled.effects(), pooled.over_time([10, 15, 20])
    return [x.to_dict() for x in tables], pooled.warnings, str(pooled.tree()), str(alone.rule())


@pytest.mark.parametrize("options", [{}, {"learner": Ridge(), "repeats": 1}])
def test_questions_on_two_workers(options):
    np.testing.assert_equal(questions(2, **options), questions(1, **options))


def test_a_task_leaves_the_workers_and_the_bar_to_its_loop(capfd):
    workers = parallel.Workers(2, progress=True)

    def inner(_):
        return workers.number, workers.each(abs, [-1, -2], "inner", threads=True)

    assert workers.each(inner, [0, 1], "outer", threads=True) == [(1, [1, 2])] * 2
    shown = capfd.readouterr().err
    assert "outer" in shown and "inner" not in shown
    assert workers.each(inner, [0], "outer", threads=True) == [(2, [1, 2])]
    assert "inner" in capfd.readouterr().err


def test_a_study_on_two_workers():
    pd.testing.assert_frame_equal(
        run_study(**STUDY, n_jobs=2), run_study(**STUDY), check_exact=True
    )


def test_a_dask_cluster_on_loopback():
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        Client(n_workers=2, threads_per_worker=1, **local) as client,
        joblib.parallel_config(backend="dask"),
    ):
        table, result = run_study(**STUDY, n_jobs=-1), splits(-1)
        executed = partial(client.run, lambda dask_worker: dask_worker.state.executed_count)
        before = sum(executed().values())
        answers = questions(-1)
        assert 2 < before < sum(executed().values())
    np.testing.assert_equal(answers, questions(1))
    pd.testing.assert_frame_equal(table, run_study(**STUDY), check_exact=True)
    assert result == splits(1)


@pytest.mark.parametrize("threads", [True, False])
def test_each_worker_has_one_blas_thread(threads):
    def blas_threads(_):
        return {
            p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"
        }

    with parallel.single_threaded():
        pass
    before = blas_threads(0)
    with parallel.answers(blas_threads, range(4), 2, threads=threads) as answers:
        assert list(answers) == [{1}] * 4
    assert blas_threads(0) == before


def start_and_wait_for_progress(settings, path):
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"from otrinfer.simulation import run_study; run_study(**{settings}, save=r'{path}')"
    )
    process = psutil.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL)
    while not path.exists() or path.read_text().count("\n") < 10:
        assert process.poll() is None
        time.sleep(0.01)
    return process


def test_a_killed_study_resumes_to_the_same_table(tmp_path):
    path = tmp_path / "study.jsonl"
    process = start_and_wait_for_progress(LONG, path)
    process.kill()
    process.wait()
    assert path.read_text().count("\n") < 300
    pd.testing.assert_frame_equal(run_study(**LONG, save=path), run_study(**LONG), check_exact=True)


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_leaves_no_worker(tmp_path):
    endless = LONG | {"replications": 100_000, "n_jobs": 2}
    process = start_and_wait_for_progress(endless, tmp_path / "study.jsonl")
    workers = process.children(recursive=True)
    process.send_signal(signal.SIGINT)
    try:
        assert process.wait(60) != 0
        _, left = psutil.wait_procs(workers, 5)
        assert len(workers) >= 2
        assert [worker for worker in left if worker.status() != psutil.STATUS_ZOMBIE] == []
    finally:
        for each in (process, *workers):
            if each.is_running():
                each.kill()


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_ctrl_c_stops_imputations():
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from tests.support import fit, make_trial\n"
        "frames = [make_trial().eval(f'z = z + {k} / 100') for k in range(100)]\n"
        "fit(frames, repeats=4000, n_jobs=2, progress=True)"
    )
    process = psutil.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE)
    said = b""
    while b"1/99" not in said:
        said += (more := process.stderr.read1())
        assert more
    workers = process.children(recursive=True)
    process.send_signal(signal.SIGINT)
    assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
    _, left = psutil.wait_procs(workers, 5)
    assert len(workers) >= 2
    assert [worker for worker in left if worker.status() != psutil.STATUS_ZOMBIE] == []


def test_importing_the_package_leaves_scipy_for_the_first_fit():
    assert run_python("import sys, otrinfer; print('scipy' in sys.modules)").strip() == "False"


def test_optional_libraries_load_only_when_used():
    code = (
        "import sys, otrinfer; from otrinfer.simulation import scenario\n"
        "str(scenario('C').fit(scenario('C').sample(seed=1), repeats=1))\n"
        "print(sorted({'matplotlib', 'sklearn', 'rpy2', 'distributed'} & set(sys.modules)))"
    )
    assert run_python(code).strip() == "[]"


@pytest.mark.parametrize("n_jobs", [2, 3])
def test_the_callers_own_workers_live_on(n_jobs):
    code = (
        "import os, joblib; from otrinfer import parallel\n"
        "with joblib.Parallel(n_jobs=2) as pool:\n"
        "    workers = lambda: set(pool(joblib.delayed(os.getpid)() for _ in range(50)))\n"
        "    before = workers()\n"
        f"    with parallel.answers(abs, [-1, -2], {n_jobs}) as answers: ours = list(answers)\n"
        "    print(ours, len(before | workers()) <= 2)"
    )
    assert run_python(code).strip() == "[1, 2] True"


def test_a_backend_that_cannot_stream_its_answers_works():
    with joblib.parallel_config(backend="multiprocessing"), answers(abs, [-1, -2, 3], 2) as found:
        assert list(found) == [1, 2, 3]
