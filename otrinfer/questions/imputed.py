"""The fits of several imputations, whose answers are pooled part by part and never by limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial, singledispatch
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import numpy as np

from otrinfer.design.check import Check
from otrinfer.design.sample import Sample
from otrinfer.design.subgroups import Subgroups
from otrinfer.errors import OTRError, collected_warnings, warn
from otrinfer.inference import rubin
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.intervals import Best
from otrinfer.questions import subgroup_effects
from otrinfer.questions.benefit_groups import Group
from otrinfer.questions.comparison import Compared
from otrinfer.questions.effects import Effects
from otrinfer.questions.fit import Fit
from otrinfer.questions.gain import Standing
from otrinfer.questions.subgroup_effects import Cell, Count, SubgroupEffects, Variable
from otrinfer.questions.subgroups import SubgroupValues
from otrinfer.rules.fixed import Closed, Fixed
from otrinfer.rules.policy import Policy

Options = ParamSpec("Options")
Answer = TypeVar("Answer")


def pooled(answers: Sequence[Answer], rows: float) -> Answer:
    """The same answer from each imputation, which rests on so many `rows`."""
    return _pooled(answers[0], answers, rows)


def _of(answers: Sequence[Any], name: str, rows: float) -> Any:
    return pooled([getattr(answer, name) for answer in answers], rows)


def _mean_count(counts: Sequence[Any]) -> Any:
    return None if None in counts else round(float(np.mean(counts)))


@singledispatch
def _pooled(first: Any, answers: Sequence[Any], rows: float) -> Any:
    if first is None:
        return first
    raise TypeError(f"There is no way to pool a {type(first).__name__}.")


@_pooled.register
def _closed(first: Closed, answers: Sequence[Closed], rows: float) -> Closed:
    return first


@_pooled.register
def _estimate(first: Estimate, answers: Sequence[Estimate], rows: float) -> Estimate:
    return rubin.pooled(answers, rows)


@_pooled.register(list)
@_pooled.register(tuple)
def _by_place(first: Sequence[Any], answers: Sequence[Any], rows: float) -> list[Any]:
    return [pooled(parts, rows) for parts in zip(*answers, strict=True)]


@_pooled.register(dict)
def _by_key(first: dict[Any, Any], answers: Sequence[Any], rows: float) -> dict[Any, Any]:
    return {key: pooled([answer[key] for answer in answers], rows) for key in first}


@_pooled.register
def _best(first: Best, answers: Sequence[Best], rows: float) -> Best:
    return Best(*(_of(answers, name, rows) for name in Best._fields))


@_pooled.register
def _standing(first: Standing, answers: Sequence[Standing], rows: float) -> Standing:
    return Standing(**{name: _of(answers, name, rows) for name in vars(first)})


@_pooled.register
def _effects(first: Effects, answers: Sequence[Effects], rows: float) -> Effects:
    return first._replace(by_regime=_of(answers, "by_regime", rows))


@_pooled.register
def _compared(first: Compared, answers: Sequence[Compared], rows: float) -> Compared:
    return first._replace(
        standing=_of(answers, "standing", rows),
        smoothed_gain=_of(answers, "smoothed_gain", rows),
        floor=all(answer.floor for answer in answers),
    )


@_pooled.register
def _group(first: Group, answers: Sequence[Group], rows: float) -> Group:
    predicted = float(np.mean([answer.predicted for answer in answers]))
    return first._replace(predicted=predicted, effect=_of(answers, "effect", first.n))


def _require_the_same_levels(groups: Sequence[Subgroups]) -> None:
    if any(not each.labels.equals(groups[0].labels) for each in groups):
        raise OTRError(
            f"The subgroups of {groups[0].name} are not the same in every imputation, so they "
            "cannot be pooled. Merge the rare ones."
        )


@_pooled.register
def _subgroups(first: SubgroupValues, answers: Sequence[SubgroupValues], rows: float) -> Any:
    _require_the_same_levels([answer.groups for answer in answers])
    sizes = list(map(_mean_count, zip(*(answer.sizes for answer in answers), strict=True)))
    by_group = zip(*(answer.values for answer in answers), strict=True)
    refitted = sorted({group for answer in answers for group in answer.refitted})
    values = list(map(pooled, by_group, sizes))
    return first._replace(values=values, sizes=sizes, refitted=refitted)


@_pooled.register
def _count(first: Count, answers: Sequence[Count], rows: float) -> Count:
    return Count(*map(_mean_count, zip(*answers, strict=True)))


@_pooled.register
def _cell(first: Cell, answers: Sequence[Cell], rows: float) -> Cell:
    n = _mean_count([answer.n for answer in answers])
    return first._replace(
        n=n,
        of_arm=_of(answers, "of_arm", n),
        of_reference=_of(answers, "of_reference", n),
        effect=_of(answers, "effect", n),
        note=max(answer.note for answer in answers),
        refitted=any(answer.refitted for answer in answers),
    )


@_pooled.register
def _variable(first: Variable, answers: Sequence[Variable], rows: float) -> Variable:
    _require_the_same_levels([answer.groups for answer in answers])
    p_value = subgroup_effects.interaction_p_value(answers)
    return first._replace(cells=_of(answers, "cells", rows), p_value=p_value)


@_pooled.register
def _within(first: SubgroupEffects, answers: Sequence[SubgroupEffects], rows: float) -> Any:
    variables = _of(answers, "variables", rows)
    return first._replace(
        overall=_of(answers, "overall", rows),
        variables=subgroup_effects.with_tests(variables, [x.p_value for x in variables]),
    )


def _pooled_check(checks: Sequence[Check]) -> Check:
    """It fails if half the imputations do. Each repeats some chance of the rows that were seen, so
    a chi-square test must also fail once it is pooled.
    """
    failed = [check for check in checks if check.warning]
    alike = failed if 2 * len(failed) >= len(checks) else [x for x in checks if not x.warning]
    middle = sorted(alike, key=lambda check: check.figure)[len(alike) // 2]
    if np.isnan(middle.statistic):
        return middle
    p_value = rubin.pooled_chi_square([check.statistic for check in checks], middle.df)
    p_value = max(p_value, middle.figure)
    return middle._replace(figure=p_value, warning=middle.warning * (p_value < middle.limit))


def pooled_checks(by_imputation: Sequence[Sequence[Check]]) -> list[Check]:
    found: dict[Any, list[Check]] = {}
    for checks in by_imputation:
        for at, check in enumerate(checks):
            earlier = sum(x.name == check.name for x in checks[:at])
            found.setdefault((check.name, earlier), []).append(check)
    return list(map(_pooled_check, found.values()))


def once_each(messages: Sequence[str]) -> list[str]:
    """Imputations give the same warning with other figures."""
    by_words: dict[str, str] = {}
    for message in messages:
        by_words.setdefault("".join(filter(str.isalpha, message)), message)
    return list(by_words.values())


@dataclass(frozen=True)
class Imputed:
    """`sample` is the first imputation's, and serves for names and labels alone.

    `stack` gives the models of them all end to end, with each person as a cluster.
    """

    fits: list[Fit]
    stack: Callable[[], Policy]
    memo: dict[Any, Any] = field(default_factory=dict)

    @property
    def sample(self) -> Sample:
        return self.fits[0].sample

    @property
    def maximize(self) -> bool:
        return self.fits[0].maximize

    @cached_property
    def policy(self) -> Policy:
        self.fits[0].policy.require_one_decision("A learnt rule")
        return self.stack()

    @cached_property
    def best(self) -> Best:
        return _of(self.fits, "best", len(self.sample.table))

    @cached_property
    def standings(self) -> dict[Fixed, Standing | Closed]:
        return _of(self.fits, "standings", len(self.sample.table))


Source: TypeAlias = Fit | Imputed


def _with_its_warnings(
    question: Callable[..., Answer], args: Any, options: Any, fit: Fit
) -> tuple[Answer, list[str]]:
    with collected_warnings() as cautions:
        return question(fit, *args, **options), cautions


def ask(
    source: Source,
    question: Callable[Concatenate[Fit, Options], Answer],
    *args: Options.args,
    **options: Options.kwargs,
) -> Answer:
    """The answer of a fit, or that of every imputation, pooled."""
    if isinstance(source, Fit):
        return question(source, *args, **options)
    analysis = source.fits[0].analysis
    asking = partial(_with_its_warnings, question, args, options)
    threads = analysis.suits_threads(len(source.fits))
    found = analysis.workers.each(asking, source.fits, "imputation", threads=threads)
    warn(once_each([text for _, cautions in found for text in cautions]))
    return pooled([answer for answer, _ in found], len(source.sample.table))
