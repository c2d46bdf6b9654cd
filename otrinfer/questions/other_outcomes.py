"""The values of other outcomes under the fit's own regimes, splits and propensities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from otrinfer.arrays import Floats
from otrinfer.errors import OTRError
from otrinfer.inference.analysis import Scores, Tallies
from otrinfer.inference.estimate import Estimate
from otrinfer.inference.method import CrossFitting, Plan
from otrinfer.inference.problem import Problem
from otrinfer.inference.recursion import hard_rule
from otrinfer.inference.scores import Choice, Nuisance, Scorer, carry, chosen
from otrinfer.questions.fit import Fit
from otrinfer.questions.gain import Rival, Standing, TailoringGain, open_only
from otrinfer.questions.imputed import Source, ask
from otrinfer.rules.fixed import Fixed

# The competing risk is a remark beside the report, and takes at most so many splits.
_MOST_SPLITS = 25
_CHANCE = 0.0, 1.0


class _Figure(Enum):
    RULE = auto()
    DIFFERENCE = auto()


class _OtherOutcome:
    """Scores any regime for an outcome `y`, with its own means and the batch's propensities."""

    def __init__(self, problem: Problem, plan: Plan, scores: Scores, y: Floats) -> None:
        stages = [replace(stage, cost=None) for stage in problem.stages]
        self.problem = replace(problem, y=y, bounds=None, stages=stages)
        self.plan = plan
        self.fits = scores.fits
        self.sets = slice(plan.scoring.max() + 1)
        self.last = self._means(len(stages) - 1, y)

    def _means(self, k: int, target: Floats) -> Floats:
        stage = self.problem.stages[k]
        training = self.fits[k].training.of_sets(self.sets)
        return stage.means(stage.outcome.fit_arms(target[..., stage.rows], stage.codes, training))

    def scores(self, decisions: Sequence[Choice], in_training: Sequence[Choice]) -> Floats:
        """An earlier stage's means are those under the later arms `in_training`."""
        stages = self.problem.stages
        means = [self.last]
        target = self.problem.y
        for k in reversed(range(len(stages) - 1)):
            target = carry(target, stages[k + 1].rows, chosen(means[0], in_training[k + 1]))
            means.insert(0, self._means(k, target))
        scoring = self.plan.scoring
        nuisances = [
            Nuisance(fit.training.pick(mu, scoring), fit.p_for(scoring))
            for fit, mu in zip(self.fits, means, strict=True)
        ]
        return Scorer(self.problem, nuisances)(decisions).psi

    def of_a_regime(self, rival: Rival) -> Floats:
        return self.scores(rival.regime.arms, rival.regime.arms)


def _of_the_competing(
    problem: Problem,
    plan: Plan,
    y: Floats,
    rivals: Mapping[Fixed, Rival],
    best: Fixed | None,
    scores: Scores,
) -> Tallies:
    other = _OtherOutcome(problem, plan, scores, y)
    by_regime = {fixed: other.of_a_regime(rival) for fixed, rival in rivals.items()}
    decisions = [x.d if x.sharpened is None else x.sharpened for x in scores.decisions]
    hard = [hard_rule(x.merit[:, :, other.sets], problem.sign, x.stage.open) for x in scores.fits]
    of_the_rule = other.scores(decisions, hard)
    tallies: Tallies = {fixed: scores.tally(psi) for fixed, psi in by_regime.items()}
    tallies[_Figure.RULE] = scores.tally(of_the_rule)
    if best is not None:
        tallies[_Figure.DIFFERENCE] = scores.tally(of_the_rule - by_regime[best])
    return tallies


def _competing(fit: Fit, best: Fixed | None) -> dict[Any, Estimate]:
    y = fit.sample.outcome.competing(fit.sample)
    method = fit.analysis.method
    analysis = fit.analysis
    if method.counts_rows_alike:
        analysis = replace(analysis, repeats=min(analysis.repeats, _MOST_SPLITS))
    rivals = open_only(fit.valued or {})
    plan = method.plan(fit.problem)
    tallies = analysis.run(partial(_of_the_competing, fit.problem, plan, y, rivals, best)).tallies
    found: dict[Any, Estimate] = {x: method.pool_arms(tallies[x]).within(_CHANCE) for x in rivals}
    found[_Figure.RULE] = method.pool(tallies[_Figure.RULE]).within(_CHANCE)
    if best is not None:
        found[_Figure.DIFFERENCE] = method.pool(tallies[_Figure.DIFFERENCE])
    return found


def _best_regime(source: Source) -> Fixed | None:
    """For the outcome of interest."""
    if source.fits[0].valued is None or source.best.sharpened is None:
        return None
    standings = {key: x for key, x in source.standings.items() if isinstance(x, Standing)}
    return list(standings)[TailoringGain(list(standings.values())).best] if standings else None


def competing_risk(source: Source) -> dict[str, Estimate]:
    """Under each arm and under the fitted rule, by name. It is empty where nothing competed."""
    if not all(fit.sample.outcome.has_competitors for fit in source.fits):
        return {}
    if _Figure not in source.memo:
        best = _best_regime(source)
        found = ask(source, _competing, best)
        names: dict[Any, str] = {x: x.name(source.sample) for x in found if isinstance(x, Fixed)}
        names[_Figure.RULE] = "the fitted rule"
        if best is not None:
            names[_Figure.DIFFERENCE] = f"the rule less {best.name(source.sample)}"
        source.memo[_Figure] = {names[key]: estimate for key, estimate in found.items()}
    return source.memo[_Figure]


class _At(NamedTuple):
    regime: Fixed
    time: int


def _of_the_curves(
    problem: Problem, plan: Plan, ys: list[Floats], rivals: Mapping[Fixed, Rival], scores: Scores
) -> Tallies:
    tallies: Tallies = {}
    for time, y in enumerate(ys):
        other = _OtherOutcome(problem, plan, scores, y)
        tallies |= {_At(x, time): scores.tally(other.of_a_regime(rivals[x])) for x in rivals}
    return tallies


def adjusted_curves(fit: Fit, ys: list[Floats]) -> dict[str, list[Estimate]]:
    """The mean of each outcome under each fixed regime, by name."""
    rivals = open_only(fit.valued or {})
    if not rivals:
        raise OTRError(
            "Adjusted curves are of the arms for all, and here those are closed to some or are too "
            "many. Use over_time."
        )
    method = fit.analysis.method
    # Smoothing scores with the fits that leave out a quarter, and needs no others here.
    method = CrossFitting() if fit.best.sharpened else method
    analysis = replace(fit.analysis, method=method, optimistic_rule=None)
    targets = partial(_of_the_curves, fit.problem, method.plan(fit.problem), ys, rivals)
    tallies = analysis.run(targets).tallies
    return {
        fixed.name(fit.sample): [
            method.pool_arms(tallies[_At(fixed, time)]).within(_CHANCE) for time in range(len(ys))
        ]
        for fixed in rivals
    }
