"""Write a fit's record. The summary is made from it, and the R package stores it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from otrinfer._version import __version__
from otrinfer.arrays import builtin
from otrinfer.design.sample import Sample
from otrinfer.formulas.syntax import Name, deparse
from otrinfer.inference.estimate import Estimate
from otrinfer.questions.balance import balance_of
from otrinfer.questions.fit import Fit
from otrinfer.questions.imputed import Source
from otrinfer.record import FORMAT, BalanceRecord, FixedRecord, Pair, Record, StageRecord
from otrinfer.results.reading import NamedStanding, named_standings
from otrinfer.rules.fixed import Closed
from otrinfer.rules.inequality import inequality
from otrinfer.spelling import typed

_BY_IMPUTATION = (
    *("share_recommended", "shares_recommended", "bandwidth"),
    *("share_in_band", "n_clipped", "effective_n"),
)


def _plain(value: Any) -> Any:
    """A value that JSON can hold. NaN becomes None."""
    value = builtin(value)
    if isinstance(value, Mapping):
        return {typed(key): _plain(item) for key, item in value.items()}
    if isinstance(value, float) and math.isnan(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


def _balance(fit: Fit, k: int) -> BalanceRecord | None:
    """Where the propensity is fitted from covariates."""
    design = fit.sample.stages[k].designs.get("propensity")
    if design is None or not design.layout.names:
        return None
    effective_n, table = balance_of(fit, k)
    worst = table["after"].abs().idxmax()
    return BalanceRecord(
        effective_n=effective_n.tolist(),
        worst=worst,
        before=float(table.loc[worst, "before"]),
        after=float(table.loc[worst, "after"]),
    )


def _stage(fit: Fit, k: int) -> StageRecord:
    stage = fit.sample.stages[k]
    given = stage.specification.stage
    treatment = stage.treatment
    fitted = fit.policy.fits[k]
    formulas = {role: f"~ {terms.text}" for role, terms in stage.specification.models.items()}
    propensity = formulas.get("propensity")
    labels = [_plain(label) for label in treatment.labels]
    counts = treatment.counts.tolist()
    recommended = np.bincount(fit.policy.decisions[k], fitted.training.weights, len(labels))
    shares = (recommended / recommended.sum()).tolist()
    has_two_arms = len(labels) == 2
    diagnostics = fit.diagnostics(k)
    return StageRecord(
        treatment=treatment.name,
        control=labels[0],
        treated=labels[1] if has_two_arms else None,
        formula_outcome=formulas["outcome"],
        joint=stage.designs["outcome"].under is not None,
        formula_treat=propensity and f"{deparse(Name(treatment.name))} {propensity}",
        propensity=_plain(given.propensity),
        formula_rule=formulas.get("rule"),
        formula_variance=formulas.get("variance"),
        eligible=given.eligible,
        n=len(treatment.codes),
        n_treated=counts[1] if has_two_arms else None,
        share_recommended=shares[1] if has_two_arms else None,
        bandwidth=_plain(diagnostics.bandwidth),
        share_in_band=diagnostics.share_in_band,
        n_clipped=diagnostics.n_clipped,
        effective_n=diagnostics.effective_n,
        arms=labels,
        counts=counts,
        shares_recommended=shares,
        cost=_plain(given.cost),
        choices_by=given.choices_by,
        smooth={role: bool(design.layout.smooths) for role, design in stage.designs.items()},
        logistic=fitted.arms.bounds is not None,
        inequality=inequality(fit.policy, k),
        balance=_balance(fit, k),
        treated_guessed=treatment.guessed,
        tailors=bool(fit.policy.tailoring_columns(k)),
    )


def _pair(estimate: Estimate) -> Pair:
    pooling = [] if estimate.missing is None else [estimate.df, estimate.missing]
    return [None if math.isnan(x) else x for x in (estimate.value, estimate.std_error, *pooling)]


def _fixed(named: NamedStanding) -> FixedRecord:
    standing = named.standing
    if isinstance(standing, Closed):
        return FixedRecord(name=named.name, arm=named.arm, closed=standing.reason)
    return FixedRecord(
        name=named.name,
        arm=named.arm,
        value=_pair(standing.value),
        alone=_pair(standing.alone) if standing.alone else None,
        gain=_pair(standing.gain) if standing.gain else None,
        high=[_pair(gain) for gain in standing.optimistic_gains],
    )


def _filled(sample: Sample) -> dict[str, int]:
    """The gaps in each column that has an indicator, at the first stage that reads it."""
    return {
        column: int(stage.table.missing(column).sum())
        for stage in reversed(sample.stages)
        for encoder in stage.encoders.values()
        for column in encoder.fills
    }


def _mean_stage(stages: Sequence[StageRecord]) -> StageRecord:
    """No one rule was fitted to all the imputations, so it has no inequality."""
    first: Any = stages[0]
    means: Any = {
        key: np.mean([stage[key] for stage in stages], axis=0).tolist()  # type: ignore[literal-required]
        for key in _BY_IMPUTATION
        if first[key] is not None
    }
    balances = [stage["balance"] for stage in stages if stage["balance"]]
    worst = max(balances, key=lambda balance: abs(balance["after"]), default=None)
    return first | means | {"inequality": None, "balance": worst}


def _stages(source: Source) -> list[StageRecord]:
    by_stage = [[_stage(fit, k) for fit in source.fits] for k in range(len(source.sample.stages))]
    return [each[0] if len(each) == 1 else _mean_stage(each) for each in by_stage]


def _ending(source: Source) -> dict[str, Any] | None:
    """Return the outcome's description. Its counts are means over any imputations."""
    endings: list[Any] = [fit.sample.outcome.ending(fit.sample) for fit in source.fits]
    first = endings[0]
    if first is None or len(endings) == 1:
        return first
    means = {}
    for key in first.keys() & {"lost", "events", "by_cause", "time"}:
        counts = [ending[key] for ending in endings if ending]
        if isinstance(first[key], list) and len({np.shape(each) for each in counts}) == 1:
            mean = np.mean(counts, axis=0)
            are_whole = np.asarray(first[key]).dtype.kind == "i"
            means[key] = (np.rint(mean).astype(int) if are_whole else mean).tolist()
    return first | means


def build_record(
    source: Source, learners: Sequence[Any], clip: float, warnings: list[str]
) -> Record:
    fit = source.fits[0]
    sample = fit.sample
    analysis = fit.analysis
    best = source.best
    conservative = list(best.conservative(0.95, fit.maximize)) if best.optimistic else None
    is_pooled = len(source.fits) > 1
    kinds = {"smoothed": best.smoothed, "sharpened": best.sharpened, "optimistic": best.optimistic}
    learner, learner_treat = learners
    return Record(
        format=FORMAT,
        version=__version__,
        estimate=best.smoothed.value,
        std_error=best.smoothed.std_error,
        sharpened_estimate=best.sharpened.value if best.sharpened else None,
        sharpened_std_error=best.sharpened.std_error if best.sharpened else None,
        optimistic_estimate=best.optimistic.value if best.optimistic else None,
        optimistic_std_error=best.optimistic.std_error if best.optimistic else None,
        df=None if math.isinf(fit.problem.sampling.df) else fit.problem.sampling.df,
        split_error=_plain(np.mean([each.smoothed.split_error() for each in source.fits])),
        n=fit.problem.n,
        n_dropped=sample.n_dropped,
        seed=analysis.seed,
        repeats=analysis.repeats,
        own_folds=analysis.folds is not None,
        outcome=sample.outcome.name,
        outcome_kind=sample.outcome.key,
        event=_plain(sample.outcome.event),
        ending=_ending(source),
        extent=[x if math.isfinite(x) else None for x in sample.extent] if sample.extent else None,
        chances_vary=sample.chances_vary,
        filled=_filled(sample),
        maximize=fit.maximize,
        method=type(analysis.method).__name__,
        method_title=analysis.method.title,
        settings=_plain(vars(analysis.method)),
        learner=type(learner).__name__,
        learner_treat=type(learner_treat).__name__,
        clip=clip,
        weights=sample.weights_name,
        cluster=sample.cluster_name,
        n_clusters=None if sample.clusters is None else int(sample.clusters.max()) + 1,
        strata=None if sample.strata is None else sample.strata.text,
        n_strata=None if sample.strata is None else sample.strata.count,
        imputations=len(source.fits) if is_pooled else None,
        pooling={kind: _pair(x)[2:] for kind, x in kinds.items() if x} if is_pooled else None,
        stages=_stages(source),
        fixed=None if fit.valued is None else [_fixed(named) for named in named_standings(source)],
        conf_int=list(best.smoothed.as_in_the_paper.wald(0.95)),
        conf_int_conservative=conservative,
        warnings=warnings,
    )
