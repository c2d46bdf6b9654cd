"""The two entry points: they check the arguments, and hand them on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from otrinfer import arguments, spelling
from otrinfer.design.gaps import POLICIES
from otrinfer.design.imputations import are_imputations, read_imputations
from otrinfer.design.offsets import without_offset
from otrinfer.design.outcome import Request
from otrinfer.design.specification import split_formula
from otrinfer.design.stage import Stage
from otrinfer.errors import OTRError, collected_warnings, warn
from otrinfer.fitting import CLIP, Instructions
from otrinfer.formulas.frames import as_frame
from otrinfer.formulas.syntax import Name, Node, parse_expression
from otrinfer.formulas.table import Table
from otrinfer.inference.method import Method
from otrinfer.inference.smoothing import Smoothing
from otrinfer.learners.gam import GAM
from otrinfer.outcomes.kinds import kind_for
from otrinfer.parallel import Workers
from otrinfer.results.result import OTRResult


def otr_value(
    formula_outcome: str,
    formula_treat: str,
    data: Any,
    *,
    treated: Any = None,
    maximize: bool | None = None,
    reference: Any = None,
    propensity: float | str | Mapping[Any, float | str] | None = None,
    clip: float = CLIP,
    cost: float | str | Mapping[Any, float | str] | None = None,
    formula_rule: str | None = None,
    method: Method | None = None,
    learner: Any = None,
    learner_treat: Any = None,
    repeats: int | None = None,
    folds: Any = None,
    seed: Any = None,
    missing: str = "raise",
    horizon: float | None = None,
    measure: str | None = None,
    formula_censoring: str | None = None,
    formula_missing: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    strata: str | Sequence[str] | None = None,
    cause: Any = None,
    censored: Any = None,
) -> OTRResult:
    """Estimate the mean outcome if everybody got the treatment that is best for them.

    Parameters
    ----------
    formula_outcome : str
        The outcome and its model, such as ``"y ~ s(age) + sex"``. It is fitted in each arm, or as
        one joint model if it names the treatment. The outcome may be ``Surv(time, event)``. With
        the term ``offset(log(t))`` it is a count over the time t, and every value is a rate.
    formula_treat : str
        The treatment and its propensity model: ``"arm ~ 1"`` for a simple randomised trial.
    data : data frame, dict or list
        A pandas or polars frame, or a dict of columns. It is never changed. A list holds from 2 to
        500 imputations of the same people, whose results are pooled by Rubin's rules.
    treated : optional
        Of two arms, the one that is not the reference.
    reference : optional
        The arm that contrasts and effects are taken against. By default the first, in category or
        sorted order. No estimate of a value depends on it.
    maximize : bool, optional
        False where a lower outcome is better, which is the default just for a risk or time lost.
        Results stay on the outcome's own scale.
    propensity : float, str or dict, optional
        Known chances, which are not clipped: a dict from each arm's label to a number or the name
        of a column, where 0 closes that arm to that row. With two arms, the chance of the treated
        one will do.
    clip : float
        Propensities fitted on covariates are kept above `clip` with two arms, and 2 `clip` / K with
        K. A constant one is never clipped.
    cost : float, str or dict, optional
        In the outcome's units: a dict from labels to numbers or columns, with 0 for the arms left
        out, or of two arms the cost of the treated one. Every result is then net of cost, which is
        added where lower is better.
    formula_rule : str, optional
        The variables that the rule may use, such as ``"~ s(age)"``. The target is then the best
        rule in those variables, and the other covariates only adjust.
    method : optional
        `Smoothing()` by default, or `Subagging()`, `SampleSplit()`, `PlugIn()` or `Online()`.
    learner, learner_treat : optional
        What fits the outcome and the propensity: `GAM()` by default, or an estimator from
        scikit-learn or pygam. An estimator is copied and seeded, and gives probabilities if it is
        a classifier.
    repeats : int, optional
        The number of random splits. `Smoothing` uses 100 up to 5,000 rows and 500,000 / n beyond,
        `Subagging` 1,000, and the other methods one.
    folds : array, optional
        Your own quarters, labelled 0 to 3, with shape (n,) or (repeats, n).
    seed : int or numpy.random.Generator, optional
        By default one is drawn, and recorded in the result.
    missing : {"raise", "drop", "indicator"}
        What to do with rows that lack a value which some formula needs. ``"indicator"`` keeps rows
        that lack a covariate, and lets the models and the rule see the gap.
    horizon : float, optional
        For an outcome written as ``Surv(time, event)``, the time up to which it counts.
    measure : {"rmst", "survival", "risk", "time lost"}, optional
        By default the mean time without the event up to the horizon. The others are the chance of
        no event by then, the chance of one, and the mean time from it to the horizon.
    cause : optional
        For ``Surv(time, status)``, the status of the event of interest. Other events compete with
        it. The measure is then ``"risk"``, or else ``"time lost"``.
    censored : optional
        For ``Surv(time, status)``, the status or list of statuses that mean censored. An empty list
        says that nobody was censored. With `cause`, the default is 0 or a factor's first level.
        Without `cause`, every other status is an event.
    formula_censoring : str, optional
        Baseline terms on which censoring depends, such as ``"~ site + age"``, for a Cox model in
        each arm. By default it depends on the arm alone.
    formula_missing : str, optional
        Terms that explain why outcomes are missing, which may be measured after treatment. Rows
        without an outcome then stay in.
    weights : str, optional
        The column of sampling weights.
    cluster : str, optional
        The column that labels clusters. Folds keep a cluster whole, and the standard error is
        cluster-robust. The report then has Student's t.
    strata : str or list of str, optional
        The columns on which the first randomisation was stratified or minimised, such as
        ``"site + sex"``. They may have no gaps.
    n_jobs : int
        The number of workers, or -1 for all cores, for the fit and for its questions. The
        numbers do not depend on it.
    progress : bool, optional
        By default a bar appears on long work, at a terminal or in a notebook.

    Returns
    -------
    OTRResult

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> trial = scenario("B").sample(1000, seed=1)
    >>> fit = otr_value("y ~ x1 + x2", "a ~ x1", trial, seed=1)
    >>> lower, upper = fit.conf_int()
    >>> lower < fit.estimate < upper
    True
    """
    outcome, _ = split_formula(formula_outcome, "formula_outcome", "y ~ s(age)")
    stage = Stage(
        formula_outcome,
        formula_treat,
        treated=treated,
        reference=reference,
        cost=cost,
        propensity=propensity,
        formula_rule=formula_rule,
    )
    return dtr_value(
        outcome,
        [stage],
        data,
        maximize=maximize,
        clip=clip,
        method=method,
        learner=learner,
        learner_treat=learner_treat,
        repeats=repeats,
        folds=folds,
        seed=seed,
        missing=missing,
        horizon=horizon,
        measure=measure,
        formula_censoring=formula_censoring,
        formula_missing=formula_missing,
        weights=weights,
        cluster=cluster,
        n_jobs=n_jobs,
        progress=progress,
        strata=strata,
        cause=cause,
        censored=censored,
    )


def dtr_value(
    outcome: str | Node,
    stages: Sequence[Stage],
    data: Any,
    *,
    maximize: bool | None = None,
    clip: float = CLIP,
    method: Method | None = None,
    learner: Any = None,
    learner_treat: Any = None,
    repeats: int | None = None,
    folds: Any = None,
    seed: Any = None,
    missing: str = "raise",
    horizon: float | None = None,
    measure: str | None = None,
    formula_censoring: str | None = None,
    formula_missing: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    strata: str | Sequence[str] | None = None,
    cause: Any = None,
    censored: Any = None,
) -> OTRResult:
    """Estimate the mean outcome if everybody got the best treatment at each of several stages.

    The keywords mean what they mean in `otr_value`.

    Parameters
    ----------
    outcome : str
        The final outcome: a column, or an expression such as ``"log(y)"``.
    stages : list of Stage
        The decisions, in the order in which they were made.
    data : data frame, dict or list
        One row for each person.

    Returns
    -------
    OTRResult

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> trial = scenario("H").sample(600, seed=1)
    >>> stages = [Stage("~ s(x11)", "a1 ~ 1"), Stage("~ s(x2)", "a2 ~ x11")]
    >>> fit = dtr_value("y", stages, trial, repeats=10, seed=1)
    >>> fit.diagnostics.index.tolist()
    [1, 2]
    """
    method = _method(method)
    is_unclipped = arguments.is_number(clip) and clip == 0
    with collected_warnings() as noted:
        tables = read_imputations(data) if are_imputations(data) else [Table.tidied(as_frame(data))]
        node = _outcome(outcome, list(tables[0].frame.columns))
        stages, offset = without_offset(_stages(stages, method))
    request = Request(
        node, horizon, measure, formula_censoring, formula_missing, cause, offset, censored
    )
    direction_is_default = maximize is None
    if maximize is None:
        maximize = not kind_for(request).seeks_less(request)
    instructions = Instructions(
        request=request,
        stages=stages,
        maximize=arguments.flag("maximize", maximize),
        clip=0.0 if is_unclipped else arguments.between("clip", clip, 0, 0.5),
        method=method,
        learners=[GAM() if given is None else given for given in (learner, learner_treat)],
        repeats=repeats,
        folds=folds,
        seed=arguments.seed_from(seed),
        missing=arguments.one_of("missing", missing, POLICIES),
        weights=weights,
        cluster=cluster,
        strata=strata,
        workers=Workers(
            arguments.workers(n_jobs),
            None if progress is None else arguments.flag("progress", progress),
        ),
        noted=noted,
        direction_is_default=direction_is_default,
    )
    result = instructions.analyse(tables)
    warn(result.warnings)
    return result


def _method(method: Any) -> Method:
    if method is None:
        return Smoothing()
    if not isinstance(method, Method):
        *first, last = map(
            spelling.call, ("Smoothing", "Subagging", "SampleSplit", "PlugIn", "Online")
        )
        raise OTRError(
            f"method must be {', '.join(first)} or {last}, with the brackets, not "
            f"{spelling.show(method)}."
        )
    return method


def _outcome(outcome: Any, columns: list[str]) -> Node:
    if isinstance(outcome, Node):
        return outcome
    if spelling.plain(arguments.text("outcome", outcome, "y")) in columns:
        return Name(outcome)
    return parse_expression(outcome, "outcome")


def _stages(stages: Any, method: Method) -> list[Stage]:
    listed = list(stages) if isinstance(stages, Sequence) else []
    if not listed or not all(isinstance(stage, Stage) for stage in listed):
        example = spelling.either('[Stage("~ x", "a1 ~ 1"), ...]', "list(stage(~ x, a1 ~ 1), ...)")
        raise OTRError(f"stages must be a list of {spelling.name('Stage')}, such as {example}.")
    shared = method.formula_variance if isinstance(method, Smoothing) else None
    if shared and all(stage.formula_variance for stage in listed):
        warn(["The method's formula_variance is not used, because each stage has its own."])
    return [replace(s, formula_variance=s.formula_variance or shared) for s in listed]
