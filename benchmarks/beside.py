"""Time this checkout beside others, in one run: `python benchmarks/beside.py OLD_CHECKOUT ...`.

Each checkout is served by a process of its own. They take turns at every case, after one call to
warm up, and the least time of the rounds counts.
"""

import argparse
import multiprocessing
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
RHC = ROOT.parent / "shared" / "data" / "rhc.csv"
# Rounds go on for about this long, within these counts.
SECONDS, FEWEST_ROUNDS, MOST_ROUNDS = 40, 5, 200


def _cases() -> dict[str, Callable[[], Callable[[], Any]]]:
    """Each gives the call to time. They are imported late, from the checkout that is served."""
    import pandas as pd

    from otrinfer import Stage, dtr_value, load_actg175, otr_value
    from otrinfer.simulation import run_study, scenario

    def call(*args: Any, **options: Any) -> Callable[[], Callable[[], Any]]:
        return lambda: partial(otr_value, *args, seed=1, progress=False, **options)

    def asked(question: Callable[[Any], Any]) -> Callable[[], Callable[[], Any]]:
        return lambda: partial(question, call(f"cd420 {terms}", "arms ~ 1", four)()())

    def of_its_own(module: str, name: str, *args: Any) -> Callable[[], Callable[[], Any]]:
        return lambda: getattr(import_module(f"benchmarks.{module}"), name)(*args)

    four, terms = load_actg175(), "~ s(age) + s(cd40)"
    two = four.query("arms in (1, 2)").eval("a = arms == 1").eval("high = cd420 > 350")
    small, staged = scenario("D").sample(200, seed=1), scenario("H").sample(1000, seed=1)
    stages = [Stage("~ s(x11)", "a1 ~ 1"), Stage("~ s(x2)", "a2 ~ 1")]
    eight = "~ age + wtkg + cd40 + cd80 + karnof + homo + race + gender"
    prices = {1: 1, 2: 2, 3: 1}
    return {
        "ACTG175, 1,000 splits": call("cd420 ~ s(age)", "a ~ 1", two, repeats=1000),
        "a logistic propensity": call("cd420 ~ s(age)", "a ~ s(age)", two),
        "a logistic outcome": call("high ~ s(age)", "a ~ 1", two),
        "two stages": lambda: partial(dtr_value, "y", stages, staged, seed=1),
        "four arms": call(f"cd420 {terms}", "arms ~ 1", four),
        "four arms, censored": call(f"Surv(days, cens) {terms}", "arms ~ 1", four, horizon=1000),
        "rhc": call("survival ~ .", "RHC ~ .", pd.read_csv(RHC)),
        "rhc, 10 splits": call("survival ~ .", "RHC ~ .", pd.read_csv(RHC), repeats=10),
        "200 rows, y ~ x": call("y ~ x2", "a ~ 1", small, repeats=1),
        "200 rows, y ~ s(x)": call("y ~ s(x2)", "a ~ 1", small, repeats=1),
        "100,000 rows": of_its_own("suites", "_ours", 1, 100_000),
        "100,000 rows, 16 arms": of_its_own("suites", "_arms", 16, 100_000),
        "1,000,000 rows, censored": of_its_own("suites", "_ending", True, 1_000_000),
        "compare and by": asked(lambda fit: (fit.compare(), fit.by("gender"))),
        "a budget": asked(lambda fit: fit.under_budget(0.5, prices)),
        "a tree": asked(lambda fit: fit.tree()),
        "a tree of depth 3": asked(lambda fit: fit.tree(eight, depth=3)),
        "a tree of 100,000 rows": of_its_own("whole_analysis", "_tree", 100_000),
        "2,000 splits on two workers": call(
            "cd420 ~ s(age)", "a ~ s(age)", two, repeats=2000, n_jobs=2
        ),
        "a study on two workers": lambda: partial(
            run_study, "C", replications=40, seed=1, n_jobs=2, progress=False
        ),
    }


def _serve(checkout: Path, pipe: Any) -> None:
    sys.path.insert(0, str(checkout.resolve()))
    warnings.simplefilter("ignore")
    cases = _cases()
    if not Path(str(sys.modules["otrinfer"].__file__)).is_relative_to(checkout.resolve()):
        raise SystemExit(f"{checkout} holds no otrinfer. Name the top folder of a checkout.")
    pipe.send(list(cases))
    while name := pipe.recv():
        work = cases[name]()
        while pipe.recv():
            start = time.perf_counter()
            work()
            pipe.send(time.perf_counter() - start)


def least_times(name: str, pipes: list[Any]) -> list[float]:
    def one_round() -> list[float]:
        return [pipe.send(True) or pipe.recv() for pipe in pipes]

    for pipe in pipes:
        pipe.send(name)
    rounds = min(max(int(SECONDS / min(one_round())), FEWEST_ROUNDS), MOST_ROUNDS)
    times = [one_round() for _ in range(rounds)]
    for pipe in pipes:
        pipe.send(False)
    return [min(of_checkout) for of_checkout in zip(*times, strict=True)]


@contextmanager
def served(*checkouts: Path) -> Iterator[tuple[list[str], list[Any]]]:
    """The names of the cases, and a pipe to each checkout. One that fails closes its pipe."""
    pipes = []
    try:
        for checkout in checkouts:
            ours, theirs = multiprocessing.Pipe()
            spawning = multiprocessing.get_context("spawn")
            spawning.Process(target=_serve, args=(checkout, theirs)).start()
            theirs.close()
            pipes.append(ours)
        names, *_ = [pipe.recv() for pipe in pipes]
        yield names, pipes
        for pipe in pipes:
            pipe.send(None)
    finally:
        for pipe in pipes:
            pipe.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("others", nargs="+", type=Path)
    parser.add_argument("--only", default="", help="just the cases whose names match this pattern")
    given = parser.parse_args()
    with served(ROOT, *given.others) as (names, pipes):
        for name in (name for name in names if re.search(given.only, name)):
            now, *others = least_times(name, pipes)
            ratios = "  ".join(f"{now / other:.3f}" for other in others)
            print(f"{name:30}{1000 * now:10.1f} ms  {ratios}", flush=True)


if __name__ == "__main__":
    main()
