"""The backward recursion that fits every stage's models on a batch of training sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.inference.problem import Problem, StageProblem
from otrinfer.inference.scores import Nuisance, along, arm_scores, carry, chosen
from otrinfer.learners.base import ClassFits, Fits, Training
from otrinfer.learners.regression import ArmFits, Regression


class RuleFit(NamedTuple):
    """The fit of one arm's merit among the rows of one menu."""

    menu: int
    arm: int
    fits: Fits


@dataclass(frozen=True)
class StageFit:
    """One stage's predictions for its eligible rows, each K by B by S by n.

    `merit` is what the arms are compared by: mu, or the fits of `formula_rule`. `p` may cover just
    the leading training sets, and has an axis of length 1 wherever it does not vary.
    """

    stage: StageProblem
    training: Training
    mu: Floats
    merit: Floats
    p: Floats
    arms: ArmFits
    propensity: dict[int, ClassFits]
    rule: Sequence[RuleFit] = ()

    def nuisance(self, sets: slice = slice(None)) -> Nuisance:
        p = self.p if self.p.shape[2] == 1 else self.p[:, :, sets]
        return Nuisance(self.mu[:, :, sets], self.stage.clipped(p))

    def p_for(self, set_for_cell: Integers) -> Floats:
        return self.stage.clipped(self.training.pick(self.p, set_for_cell))

    def nuisance_for(self, set_for_cell: Integers) -> Nuisance:
        return Nuisance(self.training.pick(self.mu, set_for_cell), self.p_for(set_for_cell))

    def merit_for(self, set_for_cell: Integers) -> Floats:
        return self.training.pick(self.merit, set_for_cell)


def hard_rule(merit: Floats, sign: float, open_: Flags | None) -> Integers:
    """The best open arm. At an exact tie it is the earliest."""
    if open_ is not None:
        merit = np.where(along(open_, merit.ndim), merit, -sign * np.inf)
    is_better, better_of = (np.greater, np.maximum) if sign > 0 else (np.less, np.minimum)
    arm = is_better(merit[1], merit[0]).astype(np.int8)
    best = merit[0]
    for k in range(2, len(merit)):
        best = better_of(best, merit[k - 1])
        np.copyto(arm, k, where=is_better(merit[k], best))
    return arm


def _fit_propensity(stage: StageProblem, training: Training) -> tuple[Floats, dict[int, ClassFits]]:
    """A model of its own for each menu that offers a choice."""
    model = stage.propensity
    if not isinstance(model, Regression):
        return along(model, 4), {}
    fits = {
        m: model.fit_classes(
            np.searchsorted(menu.arms, stage.codes[menu.rows]), training, menu.rows
        )
        for m, menu in enumerate(stage.menus)
        if len(menu.arms) > 1
    }
    if len(stage.menus) == 1:
        return fits[0].predict(model.x), fits
    p = np.zeros((stage.arms, *training.shape, len(stage.codes)))
    for m, menu in enumerate(stage.menus):
        chances = fits[m].predict(model.x.of_rows(menu.rows)) if m in fits else [1.0]
        for arm, chance in zip(menu.arms, chances, strict=True):
            p[arm][..., menu.rows] = chance
    return p, fits


def _fit_rule(
    stage: StageProblem, scores: Floats, training: Training
) -> tuple[Floats, list[RuleFit]]:
    """Regress each arm's G, less the mean over its menu, on the variables of the rule.

    Of two arms, it is enough to regress their difference.
    """
    assert stage.rule is not None
    merit = np.zeros_like(scores)
    fits = []
    for m, menu in enumerate(stage.menus):
        g = scores[..., menu.rows][menu.arms]
        if len(menu.arms) <= 2:
            arms = menu.arms[1:]
            targets = g[1:] - g[0]
        else:
            arms = menu.arms
            targets = g - g.mean(axis=0)
        x = stage.rule.x.of_rows(menu.rows)
        for arm, target in zip(arms.tolist(), targets, strict=True):
            fitted = stage.rule.fit(target, training, menu.rows)
            merit[arm][..., menu.rows] = fitted.predict(x)
            fits.append(RuleFit(m, arm, fitted))
    return merit, fits


def _fit_stage(
    problem: Problem, stage: StageProblem, target: Floats, training: Training, with_propensity: int
) -> StageFit:
    bounds = problem.bounds if stage is problem.stages[-1] else None
    arms = stage.outcome.fit_arms(target, stage.codes, training, bounds)
    mu = stage.means(arms)
    needing_propensity = training if stage.rule else training.of_sets(slice(with_propensity))
    p, models = _fit_propensity(stage, needing_propensity)
    fit = StageFit(stage, training, mu, mu, p, arms, models)
    if stage.rule is None:
        return fit
    merit, rule = _fit_rule(stage, arm_scores(stage, target, fit.nuisance()), training)
    return replace(fit, merit=merit, rule=rule)


def _mean_under_the_best(fit: StageFit, sign: float) -> Floats:
    if fit.stage.rule is None and fit.stage.open is None:
        return fit.mu.max(axis=0) if sign > 0 else fit.mu.min(axis=0)
    return chosen(fit.mu, hard_rule(fit.merit, sign, fit.stage.open))


def fit_stages(problem: Problem, training: Training, with_propensity: int) -> list[StageFit]:
    """Fit the last stage to the outcome, and each earlier one to the next stage's fitted value.

    That value is the mean under the best treatment, as fitted on the same training set. Only the
    first `with_propensity` sets get a propensity.
    """
    fits: list[StageFit] = []
    target = problem.y
    for k, stage in reversed(list(enumerate(problem.stages))):
        eligible = training.of_rows(stage.rows)
        fit = _fit_stage(problem, stage, target[..., stage.rows], eligible, with_propensity)
        fits.insert(0, fit)
        if k > 0:
            target = carry(target, stage.rows, _mean_under_the_best(fit, problem.sign))
    return fits
