"""Run tasks in order, here or through joblib, with one BLAS thread each and a progress bar."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

from otrinfer import spelling

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_SECONDS_BEFORE_BAR = 2.0
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Work within a task of `Workers.each` leaves the bar to it, and the workers if it has taken them.
_has_a_bar: ContextVar[bool] = ContextVar("has_a_bar", default=False)
_is_shared_out: ContextVar[bool] = ContextVar("is_shared_out", default=False)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, so that sums round alike for any number of workers."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _call(function: Callable[[Task], Answer], in_r: bool, task: Task) -> Answer:
    with single_threaded(), spelling.for_r(in_r):
        return function(task)


def _in_order(submit: Callable[[Task], Any], tasks: Iterable[Task], ahead: int) -> Iterator[Any]:
    """The answers to tasks, of which only so many are `ahead` of the one awaited."""
    waiting: deque[Any] = deque()
    for task in tasks:
        waiting.append(submit(task))
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


@contextmanager
def _own_processes(
    work: Callable[[Task], Answer], tasks: Iterable[Task], workers: int
) -> Iterator[Iterator[Answer]]:
    """joblib's shared pool will not do.

    Its idle workers hold a piped Rscript open for five minutes, and to stop them would break any
    pool that the caller has open.
    """
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    threads = str(max(cpu_count() // workers, 1))
    limits = {name: os.environ.get(name, threads) for name in _THREAD_LIMITS}
    pool = ProcessPoolExecutor(workers, env=limits)
    try:
        yield _in_order(partial(pool.submit, work), tasks, ahead=2 * workers)
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def answers(
    function: Callable[[Task], Answer], tasks: Iterable[Task], n_jobs: int, *, threads: bool = False
) -> Iterator[Iterator[Answer]]:
    """Give the answers in task order. No worker is left once the block ends, however it ends."""
    with single_threaded():
        if n_jobs == 1 or _is_shared_out.get():
            yield map(function, tasks)
            return
        import joblib

        prefer = "threads" if threads else "processes"
        backend, _ = joblib.parallel.get_active_backend(prefer=prefer)
        work = partial(_call, function, spelling.in_r())
        workers = backend.effective_n_jobs(n_jobs)
        if isinstance(backend, joblib.parallel.LokyBackend) and workers > 1:
            with _own_processes(work, tasks, workers) as stream:
                yield stream
            return
        if not getattr(backend, "supports_return_generator", True):
            # Such a backend, as "multiprocessing" is, returns the answers only when all are in.
            yield iter(joblib.Parallel(n_jobs=n_jobs)(map(joblib.delayed(work), tasks)))
            return
        pool = joblib.Parallel(n_jobs=n_jobs, prefer=prefer, return_as="generator")
        with closing(pool(map(joblib.delayed(work), tasks))) as stream:
            yield stream


@contextmanager
def progress_bar(total: int, unit: str, show: bool | None) -> Iterator[Callable[[int], Any]]:
    """Give a function that advances the bar. With `show=None` it appears on long work only."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if _has_a_bar.get() or not (watched if show is None else show):
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, leave=False, delay=0 if show else _SECONDS_BEFORE_BAR) as bar:
        yield bar.update


def _as_a_task(
    function: Callable[[Task], Answer], has_a_bar: bool, is_shared_out: bool, task: Task
) -> Answer:
    bar = _has_a_bar.set(has_a_bar or _has_a_bar.get())
    workers = _is_shared_out.set(is_shared_out or _is_shared_out.get())
    try:
        return function(task)
    finally:
        _is_shared_out.reset(workers)
        _has_a_bar.reset(bar)


class Workers(NamedTuple):
    """The user's `n_jobs` and `progress`."""

    n_jobs: int = 1
    progress: bool | None = False

    @property
    def number(self) -> int:
        if self.n_jobs == 1 or _is_shared_out.get():
            return 1
        import joblib

        return int(joblib.effective_n_jobs(self.n_jobs))

    def each(
        self, function: Callable[[Task], Answer], tasks: Sequence[Task], unit: str, *, threads: bool
    ) -> list[Answer]:
        """The answers to a few tasks, in order. A lone task has the bar and the workers to itself.

        The tasks may have long loops of their own, and must collect their own warnings.
        """
        several = len(tasks) > 1
        is_shared_out = several and self.number > 1
        work = partial(_as_a_task, function, several, is_shared_out)
        found = []
        with (
            answers(work, tasks, self.n_jobs if is_shared_out else 1, threads=threads) as stream,
            progress_bar(len(tasks), unit, several and self.progress) as advance,
        ):
            for answer in stream:
                found.append(answer)
                advance(1)
        return found
