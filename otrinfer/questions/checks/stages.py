"""Does a later stage's formula hide an earlier effect, or does dropout follow a later arm?"""

from collections.abc import Iterator

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.design.check import Check
from otrinfer.design.ranked import ranks
from otrinfer.formulas.syntax import Name, deparse
from otrinfer.inference.score_tests import follows_arm
from otrinfer.inference.scores import carry, chosen, residuals
from otrinfer.questions.fit import Fit

# A fault that is just too weak to be seen still spoils the interval, so these checks are keener
# than the others. Where the formula has the term, its fit leaves them nothing to find.
_FALSE_ALARMS = 0.01


def _left_over(fit: Fit) -> list[Floats]:
    """What each stage's model leaves of its target, and so does not pass to the stage before."""
    policy = fit.policy
    problem = fit.problem
    target = problem.y
    found: list[Floats] = []
    for k in reversed(range(len(problem.stages))):
        stage = problem.stages[k]
        mu = policy.fits[k].mu[:, 0, 0]
        left = residuals(stage, target[stage.rows], mu)
        found.insert(0, carry(np.zeros(problem.n), stage.rows, left))
        target = carry(target, stage.rows, chosen(mu, policy.decisions[k]))
    return found


def _effects(fit: Fit, k: int) -> Iterator[tuple[str, Floats]]:
    """The ways in which a stage's rule lets its effect vary, each with the term that allows it."""
    stage = fit.sample.stages[k]
    role = fit.policy.role(k)
    design = stage.designs[role]
    encoder = stage.encoders[role]
    treatment = deparse(Name(stage.treatment.name))
    first, *others = design.under or [design.features]
    smoothed = {column for smooth in design.layout.smooths for column in smooth.columns}
    yield treatment, np.ones(len(first))
    for j, name in enumerate(design.layout.names):
        if not all(np.array_equal(first[:, j], other[:, j]) for other in others):
            continue
        term = ":".join(deparse(atom) for atom, _ in encoder.parts.get(name, [])) or name
        x = ranks(first[:, j]) if j in smoothed else first[:, j] - first[:, j].mean()
        if j in smoothed:
            term = f"s({name}, by={treatment})"
            yield term, x**2 - np.mean(x**2)
        yield term if j in smoothed else f"{treatment} * {term}", x


def _compared_arms(fit: Fit, k: int) -> range:
    count = fit.problem.stages[k].arms
    return range(1 if count == 2 else 0, count)


def hidden_effects(fit: Fit) -> Iterator[Check]:
    """An earlier stage is fitted to the later one's predictions, and sees only what they hold."""
    problem = fit.problem
    if len(problem.stages) == 1:
        return
    left_over = _left_over(fit)
    tests = []
    for k, stage in enumerate(problem.stages[:-1]):
        sampling = problem.sampling.of_rows(stage.rows)
        chances = fit.chances(k)
        for term, x in _effects(fit, k):
            for later in range(k + 1, len(problem.stages)):
                values = x * left_over[later][stage.rows]
                for arm in _compared_arms(fit, k):
                    p_value = follows_arm(values, stage.given[arm], chances[arm], sampling)
                    tests.append((p_value, k, later, term))
    p_value, k, later, term = min(tests)
    warning = (
        f"The outcome depends on {term} in a way that formula_outcome at stage {later + 1} lacks. "
        f"Stage {k + 1} learns from that model's predictions, so its rule misses the effect, and "
        "the interval can fall short of the optimal value. Add that term, and any other "
        f"interaction with {fit.sample.stages[k].treatment.name}, at stage {later + 1}."
    )
    yield Check.of_tests("hidden effect", p_value, len(tests), _FALSE_ALARMS, warning, None)


def losses_follow_later_arm(fit: Fit) -> Iterator[Check]:
    """Outcomes are completed within the first arm, so a later arm counts only if it is a term."""
    sample = fit.sample
    problem = fit.problem
    surprise = sample.outcome.loss_residuals
    if surprise is None or len(problem.stages) == 1:
        return
    tests = []
    for k, stage in enumerate(problem.stages[1:], 1):
        sampling = problem.sampling.of_rows(stage.rows)
        chances = fit.chances(k)
        for arm in _compared_arms(fit, k):
            tests.append(
                (follows_arm(surprise[stage.rows], stage.given[arm], chances[arm], sampling), k)
            )
    p_value, k = min(tests)
    warning = " ".join(sample.outcome.later_arm_cautions(sample, k))
    yield Check.of_tests("dropout", p_value, len(tests), _FALSE_ALARMS, warning, None)


def rare_sequences(fit: Fit) -> Iterator[Check]:
    """Count the fixed sequences of arms that too few participants followed."""
    if len(fit.problem.stages) > 1 and fit.valued is not None:
        count = sum(bool(fit.few_followers(rival)) for rival in fit.valued.values())
        warning = fit.warning_of_rare_sequences(fit.valued)
        yield Check("sequences", "sequences with too few followers", count, 0, warning)
