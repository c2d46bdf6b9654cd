"""The backward recursion that fits every stage's models on a batch of training sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.inference.problem import Problem, StageProblem
from otrinfer.inference.scores import Nuisance, arm_scores, carry
from otrinfer.learners.base import Fits, Training
from otrinfer.learners.regression import ArmFits, Regression

# Even with clip=0, a fitted propensity must not divide by zero.
_LEAST_PROPENSITY = 1e-12


@dataclass(frozen=True)
class StageFit:
    """One stage's predictions for its eligible rows, each B by S by n.

    `p` may cover just the leading training sets. `limit` is where it is clipped.
    """

    training: Training
    mu0: Floats
    mu1: Floats
    p: Floats
    limit: float
    arms: ArmFits
    propensity: Fits | None
    rule: Fits | None = None
    rule_tau: Floats | None = None

    def clipped(self, p: Floats) -> Floats:
        return np.clip(p, self.limit, 1 - self.limit)

    def tau(self) -> Floats:
        return self.mu1 - self.mu0 if self.rule_tau is None else self.rule_tau

    def tau_for(self, set_for_cell: Integers) -> Floats:
        """Each row's contrast, from the set that serves its cell."""
        if self.rule_tau is not None:
            return self.training.pick(self.rule_tau, set_for_cell)
        pick = self.training.pick
        return pick(self.mu1, set_for_cell) - pick(self.mu0, set_for_cell)

    def nuisance(self, sets: slice = slice(None)) -> Nuisance:
        return Nuisance(self.mu0[:, sets], self.mu1[:, sets], self.clipped(self.p[:, sets]))

    def nuisance_for(self, set_for_cell: Integers) -> Nuisance:
        mu0, mu1, p = (self.training.pick(v, set_for_cell) for v in (self.mu0, self.mu1, self.p))
        return Nuisance(mu0, mu1, self.clipped(p))


def _fit_stage(
    problem: Problem, stage: StageProblem, target: Floats, training: Training, with_propensity: int
) -> StageFit:
    bounds = problem.bounds if stage is problem.stages[-1] else None
    arms = stage.outcome.fit_arms(target, stage.treated, training, bounds)
    mu0, mu1 = arms.predict(stage.outcome.under)
    some = training if stage.rule else training.of_sets(slice(with_propensity))
    if isinstance(stage.propensity, Regression):
        model = stage.propensity.fit(stage.treated.astype(float), some, binary=True)
        p, limit = model.predict(stage.propensity.x), max(problem.clip, _LEAST_PROPENSITY)
    else:
        model, p, limit = None, np.tile(stage.propensity, (*some.shape, 1)), 0.0
    fit = StageFit(training, mu0, mu1, p, limit, arms, model)
    if stage.rule is None:
        return fit
    g0, g1 = arm_scores(target, stage.treated, fit.nuisance())
    rule = stage.rule.fit(g1 - g0, training)
    return replace(fit, rule=rule, rule_tau=rule.predict(stage.rule.x))


def fit_stages(
    problem: Problem,
    training: Training,
    with_propensity: int,
    given: tuple[Sequence[Flags], Sequence[StageFit]] | None = None,
) -> list[StageFit]:
    """Fit the last stage to the outcome, and each earlier one to the next stage's fitted value.

    That value is the mean under the best treatment, as fitted on the same training set. Only the
    first `with_propensity` sets get a propensity. To follow a fixed regime instead, `given` holds
    its decisions, and fits already made, of which only the earlier stages' means need redoing.
    """
    fits: list[StageFit] = []
    target = problem.y
    for k, stage in reversed(list(enumerate(problem.stages))):
        own = target[..., stage.rows]
        if given is None:
            fit = _fit_stage(problem, stage, own, training.of_rows(stage.rows), with_propensity)
        else:
            fit = given[1][k]
            if fits:
                arms = stage.outcome.fit_arms(own, stage.treated, fit.training)
                mu0, mu1 = arms.predict(stage.outcome.under)
                fit = replace(fit, mu0=mu0, mu1=mu1, arms=arms)
        fits.insert(0, fit)
        if k > 0:
            treat = hard_rule(fit.tau(), problem.sign) if given is None else given[0][k]
            target = carry(target, stage.rows, np.where(treat, fit.mu1, fit.mu0))
    return fits


def hard_rule(tau: Floats, sign: float) -> Flags:
    """Treat where the treatment is strictly better."""
    return tau > 0 if sign > 0 else tau < 0
