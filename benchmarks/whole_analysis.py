"""Benchmarks of wide models, many arms, censoring and trees."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.measure import in_new_process, ms, side_by_side, twice
from otrinfer import load_actg175, otr_value
from otrinfer.arrays import Floats, Integers
from otrinfer.errors import collected_warnings
from otrinfer.rules.trees.search import Search

CUTS, PEER_REPEATS = 20, 10
_fit = partial(otr_value, seed=1, progress=False)


def _binned(n: int) -> tuple[Integers, Floats]:
    rng = np.random.default_rng(1)
    bins = rng.integers(CUTS + 1, size=(n, 10)).astype(np.int16)
    effect = 0.3 * np.sign(bins[:, 0] - 8) * np.sign(bins[:, 1] - 12)
    return bins, rng.normal(size=(2, n)) + np.array([0 * effect, effect])


def _searched(bins: Integers, scores: Floats, depth: int = 2) -> Integers:
    search = Search(bins, [np.tri(CUTS, CUTS + 1, dtype=bool)] * bins.shape[1])
    return search.arms(
        search.best(scores, np.ones(len(bins)), depth, 1, 1e-9), np.arange(len(bins))
    )


def _tree_row(depth: int) -> list[str]:
    bins, scores = _binned(2000)
    calls = (
        partial(_searched, bins, scores, depth),
        partial(peers.streed_tree, bins, CUTS, scores, depth),
    )
    ours, theirs = (np.choose(call(), scores).mean() for call in calls)
    same = "the same" if abs(ours - theirs) < 1e-9 else "ANOTHER"
    case = f"A tree's search: depth {depth}, 2,000 rows, 10 variables of {CUTS} cuts"
    return _row(
        case, f"pystreed, with {same} value", *side_by_side(*calls, rounds=9 if depth == 2 else 3)
    )


def _row(case: str, peer: str, ours: float, theirs: float) -> list[str]:
    return [case, ms(ours), peer, ms(theirs), f"{theirs / ours:,.1f}"]


def beside_peers(rhc: pd.DataFrame) -> pd.DataFrame:
    """A default call's time for each split, beside a peer's for each repetition, on one thread."""
    trial, terms = load_actg175(), "~ s(age) + s(cd40)"
    arms = partial(peers.econml_arms, x=trial[["age", "cd40"]], arm=trial["arms"])
    pseudo = partial(peers.pseudo_values, trial["days"], trial["cens"], trial["arms"], 1000)
    wide = {"DoubleMLIRM": peers.doubleml_logistic, "EconML's LinearDRLearner": peers.econml_arms}
    cases: dict[tuple[str, str], tuple[Callable[[], Any], Callable[..., None]]] = {
        **{
            ("rhc, logistic in 72 covariates", name): (
                partial(_fit, "survival ~ .", "RHC ~ .", rhc),
                partial(peer, rhc["survival"], rhc.iloc[:, 2:], rhc["RHC"]),
            )
            for name, peer in wide.items()
        },
        ("ACTG175, four arms", "EconML's LinearDRLearner"): (
            partial(_fit, f"cd420 {terms}", "arms ~ 1", trial),
            partial(arms, trial["cd420"]),
        ),
        ("ACTG175, four arms, censored", "survival::pseudo, then EconML's LinearDRLearner"): (
            partial(_fit, f"Surv(days, cens) {terms}", "arms ~ 1", trial, horizon=1000),
            lambda repeats: arms(pseudo(), repeats=repeats),
        ),
    }
    with threadpool_limits(1), collected_warnings():
        rows = []
        for names, (ours, peer) in cases.items():
            mine, theirs = side_by_side(ours, partial(peer, repeats=PEER_REPEATS), rounds=9)
            rows.append(_row(*names, mine / ours().repeats, theirs / PEER_REPEATS))
        rows += map(_tree_row, (2, 3))
    return pd.DataFrame(rows, columns=["Analysis", "otrinfer", "Peer", "Peer's time", "Ratio"])


def least_arithmetic(rhc: pd.DataFrame) -> pd.DataFrame:
    """Each fit needs one Hessian and its factor, and a gradient at each of four steps."""
    n, p = len(rhc), rhc.shape[1] - 1
    # A row is in five of the outcome's training sets, and in four of the propensity's.
    operations = 9 * n * (p**2 + 4 * 4 * p) + 26 * p**3 / 3
    square = np.random.default_rng(1).normal(size=(2, 1000, 1000))
    with threadpool_limits(1), collected_warnings():
        whole = partial(_fit, "survival ~ .", "RHC ~ .", rhc)
        product, ours = side_by_side(partial(np.matmul, *square), whole)
        ours /= whole().repeats
    rate = 2e9 / product
    row = {
        "Least operations": f"{operations / 1e6:.0f} million",
        "A matrix product's rate": f"{rate / 1e9:.0f} billion a second",
        "Least time": ms(operations / rate),
        "otrinfer": ms(ours),
        "Ratio": f"{ours * rate / operations:.1f}",
    }
    return pd.DataFrame([row])


def _events(rate: float) -> Callable[[], Any]:
    """Default fits of ten trials, since the time for rare events varies from trial to trial."""
    rng = np.random.default_rng(1)
    x, a = rng.uniform(-2, 2, (10, 600)), rng.integers(2, size=(10, 600))
    y = rng.random(x.shape) < expit(logit(rate) + x / 2)
    trials = [dict(zip("xay", columns, strict=True)) for columns in zip(x, a, y, strict=True)]
    return lambda: [_fit("y ~ s(x)", "a ~ 1", trial) for trial in trials]


def shares_of_time(rhc: pd.DataFrame) -> pd.DataFrame:
    whole = partial(_fit, "survival ~ .", "RHC ~ .", rhc)
    with collected_warnings():
        fit = whole()
        asked, fitted = side_by_side(lambda: (fit.compare(), fit.by("sex_Female")), whole)
        rare, common = np.divide(side_by_side(_events(0.02), _events(0.33)), 10)
    pairs = {
        ("`compare()` and `by()` on rhc", "the fit"): (asked, fitted),
        ("`y ~ s(x)`, 600 rows, 2% events", "33% events"): (rare, common),
    }
    rows = [[a, ms(x), b, ms(y), f"{x / y:.2f}"] for (a, b), (x, y) in pairs.items()]
    return pd.DataFrame(rows, columns=["Work", "Time", "Beside", "Its time", "Ratio"])


def _search(n: int) -> Callable[[], Any]:
    return partial(_searched, *_binned(n))


def _tree(n: int) -> Callable[[], Any]:
    bins, scores = _binned(n)
    data, a = pd.DataFrame(bins).add_prefix("x"), np.arange(n) % 2
    fit = _fit("y ~ .", "a ~ 1", data.assign(a=a, y=np.choose(a, scores)), repeats=1)
    return fit.tree


def large_trees() -> pd.DataFrame:
    """The second call in a new process: the median of three, with the peak memory."""
    rows = []
    for name, prepare in (("The search alone", _search), ("`tree()` of one split", _tree)):
        runs = [[in_new_process(twice, prepare, n) for n in (10**5, 10**6)] for _ in range(3)]
        (small, _), (large, gb) = np.median([[[t[1], gb] for t, gb in x] for x in runs], axis=0)
        rows.append(
            [name, f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}", f"{gb:.2f} GB"]
        )
    return pd.DataFrame(rows, columns=["Work", "100,000 rows", "1,000,000", "Ratio", "Peak memory"])
