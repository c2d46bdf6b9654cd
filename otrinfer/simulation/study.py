"""Monte Carlo studies of coverage, length and bias."""

import inspect
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import Method, OTRError, Smoothing, arguments, otr_value, parallel
from otrinfer.errors import warn
from otrinfer.simulation.catalogue import scenario
from otrinfer.simulation.definition import MOST_ROWS, Scenario
from otrinfer.simulation.replication import FIGURES, Case
from otrinfer.simulation.saves import Finished, Save

MOST_REPLICATIONS = 10_000_000
_REPLICATIONS_PER_TASK = 5
_KEYS = ["scenario", "n", "method", "target"]


def run_study(scenarios: Any, methods: Any = None, **settings: Any) -> pd.DataFrame:
    """Measure how often each interval covers the truth, and how long it is.

    This is `summarise_study` of `run_replications`, and takes the arguments of the latter.

    Examples
    --------
    >>> table = run_study("B", replications=20, repeats=2, seed=1)
    >>> table[["scenario", "interval", "replications", "failed"]]
      scenario      interval  replications  failed
    0        B          wald            20       0
    1        B  conservative            20       0
    """
    return summarise_study(run_replications(scenarios, methods, **settings))


def run_replications(
    scenarios: Any,
    methods: Any = None,
    *,
    n: int | Sequence[int] | None = None,
    replications: int = 1000,
    level: float = 0.95,
    gains: bool = False,
    seed: Any = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    save: str | os.PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Draw and analyse many data sets. Every method sees the same ones.

    Parameters
    ----------
    scenarios : str, Scenario or a list of them
    methods : optional
        A method, a list of methods, or a dict of named ones; `Smoothing()` by default. A value of
        the dict may itself be a dict of keywords for the fit, such as ``{"repeats": 1}``.
    n : int or list of int, optional
        By default each scenario's own size.
    replications : int
    level : float
    gains : bool
        Also study the gain over each rule in a scenario's `rule_values`.
    seed : int, optional
        By default that of `save`, or else a new one. It is recorded in the result.
    n_jobs : int
        Workers, through joblib's active backend. The numbers do not depend on it.
    progress : bool, optional
    save : path, optional
        A file that keeps the finished replications. The same call resumes from it.
    **options
        Keywords for every fit, as in `otr_value`.

    Returns
    -------
    pandas.DataFrame
        One row for each replication and target. A failed one has its message in `error`.

    Examples
    --------
    >>> len(run_replications("B", replications=5, repeats=2, seed=1))
    5
    """
    replications = arguments.whole("replications", replications, 1, MOST_REPLICATIONS)
    n_jobs = arguments.workers(n_jobs)
    level = arguments.between("level", level, 0, 1)
    gains = arguments.flag("gains", gains)
    file = None if save is None else Save(save)
    if seed is None and file and file.header:
        seed = file.header["settings"]["seed"]
    seed = arguments.seed_from(seed)
    ways = _ways(methods, options)
    cases = [
        Case(design, arguments.whole("n", size, 1, MOST_ROWS), name, keywords, seed, level, gains)
        for design in _scenarios(scenarios)
        for size in dict.fromkeys(_listed(design.n if n is None else n, "n"))
        for name, keywords in ways.items()
    ]
    if gains and not any(case.scenario.rule_values for case in cases):
        warn(["gains is not used, because no scenario has rule_values. Give them."])
    if file:
        file.begin(cases, replications)
    finished = file.finished if file else {}
    tasks = list(_tasks(cases, replications, finished))
    with (
        parallel.answers(_run_task, tasks, n_jobs if tasks else 1) as answers,
        parallel.progress_bar(sum(len(task[2]) for task in tasks), "fit", progress) as advance,
    ):
        for some in answers:
            if file:
                file.add(some)
            finished.update(some)
            advance(len(some))
    errors = [answer["error"] for _, answer in sorted(finished.items()) if "error" in answer]
    if errors:
        warn([f"{len(errors)} of {len(finished)} replications failed. The first: {errors[0]}"])
    return _table(cases, finished)


def _listed(value: Any, name: str) -> list[Any]:
    listed = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not listed:
        raise OTRError(f"{name} is empty. Give at least one.")
    return listed


def _scenarios(given: Any) -> list[Scenario]:
    designs = [s if isinstance(s, Scenario) else scenario(s) for s in _listed(given, "scenarios")]
    if len({design.name for design in designs}) < len(designs):
        raise OTRError("Two scenarios have the same name. Give each its own.")
    return designs


def _ways(methods: Any, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The keywords of the fit, for each named method."""
    if methods is None:
        methods = options.get("method")
    if not isinstance(methods, Mapping):
        listed = _listed(methods, "methods")
        names = [type(method or Smoothing()).__name__ for method in listed]
        methods = dict(
            zip(names if len(set(names)) == len(names) else map(repr, listed), listed, strict=True)
        )
    ways = {}
    for name, way in methods.items():
        if not isinstance(way, Mapping | Method | None):
            raise OTRError(f"methods holds {way!r}. Give a method, such as Smoothing().")
        own = way if isinstance(way, Mapping) else {} if way is None else {"method": way}
        ways[str(name)] = {**options, **own}
        for keyword in ways[str(name)].keys() - inspect.signature(otr_value).parameters.keys():
            raise OTRError(f"{keyword} is not a keyword of a study or a fit. Correct its spelling.")
    if "method" in options and all(way["method"] != options["method"] for way in ways.values()):
        warn(["method is not used, because methods is given. Leave out one of the two."])
    if not ways:
        raise OTRError("methods is empty. Give at least one.")
    return ways


Task = tuple[int, Case, list[int]]


def _tasks(cases: Sequence[Case], replications: int, finished: Finished) -> Iterator[Task]:
    for at, case in enumerate(cases):
        left = [r for r in range(replications) if (at, r) not in finished]
        for start in range(0, len(left), _REPLICATIONS_PER_TASK):
            yield at, case, left[start : start + _REPLICATIONS_PER_TASK]


def _run_task(task: Task) -> Finished:
    at, case, replications = task
    return {(at, replication): case.replicate(replication) for replication in replications}


def _table(cases: Sequence[Case], finished: Finished) -> pd.DataFrame:
    rows = []
    for (at, replication), answer in sorted(finished.items()):
        case = cases[at]
        truths = cases[at].truths()
        figures = answer.get("figures") or [[None] * len(FIGURES)] * len(truths)
        for (target, truth), numbers in zip(truths.items(), figures, strict=True):
            bound = case.scenario.bound(case.n, case.level) if target == "value" else np.nan
            key = [case.scenario.name, case.n, case.method, target, replication, truth, bound]
            rows.append([*key, *numbers, answer.get("warning"), answer.get("error"), case.seed])
    columns = [*_KEYS, "replication", "truth", "bound", *FIGURES, "warning", "error", "seed"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(FIGURES, float))


def _why_no_power(target: str, ran: pd.DataFrame) -> str:
    """Return the reason that `rejected` is missing, or "" if it is not."""
    if ran["p_value"].notna().any():
        return ""
    if ran.empty:
        return "Power was not estimated: every replication failed."
    if target != "value":
        return 'The power to show a gain is in the rows whose target is "value".'
    if ran["conservative_low"].isna().all():
        return "Power was not estimated: only Smoothing() tests the gain from tailoring."
    return (
        "Power was not estimated, because the gain was not tested. With no arm open to everybody, "
        'there is no test. With over 20 sequences of arms, put "gain from tailoring" in '
        "report_values. If an earlier release saved the study, run it again."
    )


def summarise_study(replications: pd.DataFrame) -> pd.DataFrame:
    """Summarise the table that `run_replications` returns.

    Returns
    -------
    pandas.DataFrame
        One row for each scenario, size, method, target and interval. `coverage`, `length` and
        `bias` each have a Monte Carlo standard error, as in `coverage_se`. They are taken over the
        replications that ran; `failed` counts the others, and `error` shows the first message.
        `too_low` and `too_high` are the shares of intervals that lay wholly below and above the
        truth, `sd` is the spread of the estimates, and `bound` the efficient length.
        `bias` is that of the paper's estimate, beside `sharpened_bias`. `rejected` is the share of
        p-values of the gain from tailoring that are below 0.05, which is the power to show a gain.
        Where it is missing, `note` says why.

    Examples
    --------
    >>> each = run_replications("B", replications=5, repeats=2, seed=1)
    >>> summarise_study(each)["interval"].tolist()
    ['wald', 'conservative']
    """
    rows = []
    for key, group in replications.groupby(_KEYS, sort=False):
        # A table from an earlier release lacks some of the figures.
        group = group.reindex(columns=list(dict.fromkeys([*group, *FIGURES])))
        ran = group[group["error"].isna()]
        errors = group["error"].dropna()
        for kind in ("wald", "conservative"):
            low = ran[f"{kind}_low"]
            high = ran[f"{kind}_high"]
            truth = ran["truth"]
            if low.isna().all() and (kind == "conservative" or ran["p_value"].notna().any()):
                continue
            row = {**dict(zip(_KEYS, key, strict=True)), "interval": kind}
            for name, values in (
                ("coverage", ((low <= truth) & (truth <= high)).astype(float)),
                ("length", high - low),
                ("bias", ran["estimate"] - truth),
            ):
                row |= {name: values.mean(), f"{name}_se": values.sem()}
            rows.append(
                row
                | {"too_low": (high < truth).mean(), "too_high": (low > truth).mean()}
                | {"sd": ran["estimate"].std(), "bound": group["bound"].iloc[0]}
                | {"replications": len(group), "failed": len(errors)}
                | {"warned": int(ran["warning"].notna().sum()), "error": next(iter(errors), None)}
                | {"sharpened_bias": (ran["sharpened_estimate"] - truth).mean()}
                | {"rejected": (ran["p_value"].dropna() < 0.05).mean()}
                | {"seed": group["seed"].iloc[0], "note": _why_no_power(row["target"], ran)}
            )
    return pd.DataFrame(rows)
