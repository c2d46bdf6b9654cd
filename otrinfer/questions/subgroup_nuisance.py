"""Re-estimate the propensity and the follow-up models within a subgroup, where that matters.

The fit's scores use models of treatment allocation, censoring, missingness and exposure that were
fitted to the whole trial. If a subgroup differs from the rest in one of these, the mean of its
scores is biased. A subgroup's estimate is therefore replaced by one from its own models when

1. a score test shows that the subgroup departs from the trial-wide models, and
2. the trial-wide confidence interval fails to reach as far as the subgroup's own interval.

Otherwise the trial-wide estimate is kept, so that subgroups average to the overall estimate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.inference.analysis import Analysis
from otrinfer.inference.estimate import Estimate, chance_below
from otrinfer.inference.problem import Problem
from otrinfer.inference.scores import Nuisance, Scorer, along
from otrinfer.inference.smoothers import Regressions
from otrinfer.questions.fit import Fit

# How many standard errors a trial-wide 95% limit may fall inside the subgroup's own limit, by the
# p-value of the score tests. Weak evidence of a departure changes an estimate only if much is at
# stake. Above the last p-value, the trial-wide estimate is always kept.
_TOLERANCES = {0.005: 0.25, 0.05: 0.75}
# A known propensity comes from the trial's design, so it is kept unless |z| is above this.
_CONTRADICTS_KNOWN = 4.0
# The complete cases that each arm of a subgroup needs: always, and to support models of its own.
_FEWEST_COMPLETE = 5
_FEWEST_FOR_REFIT = 10
_SCALING_ROUNDS = 100


def falls_short(trial_wide: Estimate, own: Estimate, tolerance: float) -> bool:
    """Return whether a trial-wide limit lies too far inside the subgroup's own interval."""
    shortfall = abs(trial_wide.value - own.value) + 1.96 * (own.std_error - trial_wide.std_error)
    return not shortfall <= tolerance * own.std_error


def _odds_multipliers(p: Floats, assigned: Floats, weights: Floats) -> Floats:
    """Return the factor for each arm that makes the propensities add up to the arms' counts.

    This is iterative proportional fitting of the intercepts of a multinomial logistic model.
    `p` and `assigned` have shape (arms, n).
    """
    counts = np.maximum(assigned @ weights, 1e-9)
    multipliers = np.ones(len(p))
    for _ in range(_SCALING_ROUNDS):
        expected = np.maximum(_rescaled(p, multipliers[:, None]) @ weights, 1e-9)
        multipliers *= counts / expected
        if np.allclose(counts, expected, rtol=1e-9):
            break
    return multipliers


def _rescaled(p: Floats, multipliers: Floats) -> Floats:
    scaled = p * multipliers
    return scaled / scaled.sum(axis=0)


def _recalibrated_scorer(
    y: Floats, multipliers: Sequence[Floats], problem: Problem, nuisances: Sequence[Nuisance]
) -> Scorer:
    recalibrated = [
        nuisance._replace(p=_rescaled(nuisance.p, along(by_row, nuisance.p.ndim)))
        for nuisance, by_row in zip(nuisances, multipliers, strict=True)
    ]
    return Scorer(replace(problem, y=y), recalibrated)


class SubgroupNuisance:
    """The nuisance models of one fit, tested and re-estimated within subgroups of its rows."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.outcome = fit.sample.outcome
        self.smoothers = Regressions(fit.analysis.seed)
        self.weights = fit.problem.sampling.weights
        self.propensities = [fit.chances(k) for k in range(len(fit.problem.stages))]
        # For each stage, a row's position among the eligible rows, or -1.
        self.positions = np.full((len(fit.problem.stages), fit.problem.n), -1)
        for positions, stage in zip(self.positions, fit.problem.stages, strict=True):
            positions[stage.rows] = np.arange(len(stage.codes))
        self.first_arm = np.append(fit.problem.stages[0].codes, -1)[self.positions[0]]

    def _by_first_arm(self, rows: Integers) -> Iterator[tuple[int, Integers]]:
        for arm in np.unique(self.first_arm[rows]).tolist():
            yield arm, rows[self.first_arm[rows] == arm]

    def _eligible(self, k: int, rows: Integers) -> tuple[Integers, Integers]:
        """Return the rows that are eligible at stage k, and their positions in its arrays."""
        rows = rows[self.positions[k, rows] >= 0]
        return rows, self.positions[k, rows]

    def _z_statistic(self, rows: Integers, residuals: Floats) -> float:
        totals: Floats = self.weights[rows] * residuals
        if (clusters := self.fit.problem.clusters) is not None:
            totals = np.bincount(clusters[rows], totals).astype(float)
        spread = np.sqrt(totals @ totals)
        return float(abs(totals.sum()) / spread) if spread > 1e-9 else 0.0

    def tolerance(self, rows: Integers) -> float | None:
        """Return the tolerance for `falls_short`, or None if the trial-wide models fit the rows."""
        p_value = self._p_value_of_departure(rows)
        return next((x for level, x in _TOLERANCES.items() if p_value < level), None)

    def _p_value_of_departure(self, rows: Integers) -> float:
        """Test the subgroup's allocation and follow-up against the models, with Bonferroni."""
        statistics = []
        for k, stage in enumerate(self.fit.problem.stages):
            eligible, positions = self._eligible(k, rows)
            residuals = stage.given[:, positions] - self.propensities[k][:, positions]
            # With two arms, the two tests are the same.
            tested = residuals[1:] if stage.arms == 2 else residuals
            found = [self._z_statistic(eligible, of_arm) for of_arm in tested]
            if self.fit.sample.stages[k].choices.known is not None:
                found = [z if z > _CONTRADICTS_KNOWN else 0.0 for z in found]
            statistics += found
        if (residuals_of_loss := self.outcome.loss_residuals) is not None:
            for _, in_arm in self._by_first_arm(rows):
                statistics.append(self._z_statistic(in_arm, residuals_of_loss[in_arm]))
        return 2 * chance_below(-max(statistics), np.inf) * len(statistics)

    def lack_of_follow_up(self, rows: Integers, refitted: bool, arms: Sequence[int] = ()) -> str:
        """Return why the subgroup's follow-up cannot support an interval, or an empty string.

        Only the given first-stage `arms` are examined, or all of them by default.
        """
        fewest = _FEWEST_FOR_REFIT if refitted else _FEWEST_COMPLETE
        for arm, in_arm in self._by_first_arm(rows):
            # A smaller arm is reported as too small, whatever its follow-up.
            is_examined = (arm in arms or not arms) and (refitted or len(in_arm) >= 2 * fewest)
            if is_examined and self.outcome.complete_cases(in_arm) < min(fewest, len(in_arm) / 2):
                return self.outcome.too_few_complete
        return ""

    def _pseudo_outcomes(self, rows: Integers) -> Floats:
        values = np.empty(len(rows))
        for arm, in_arm in self._by_first_arm(rows):
            values[self.first_arm[rows] == arm] = self.outcome.completed_within(
                self.fit.sample, self.smoothers, np.flatnonzero(self.first_arm == arm), in_arm
            )
        return values

    def _multipliers(self, k: int, rows: Integers) -> Floats:
        eligible, positions = self._eligible(k, rows)
        assigned = self.fit.problem.stages[k].given[:, positions]
        return _odds_multipliers(
            self.propensities[k][:, positions], assigned, self.weights[eligible]
        )

    def arm_scores(self, rows: Integers, scores: Floats) -> Floats:
        """Return the AIPW scores of a subgroup in a one-stage trial, from its own models.

        `scores` are the fit's mean scores for these rows, with shape (arms, rows). They give the
        cross-fitted outcome predictions, whose intercept is re-estimated in each arm.
        """
        problem = self.fit.problem
        assigned = problem.stages[0].given[:, rows] > 0
        p = self.propensities[0][:, rows]
        y = problem.observed[rows]
        own_p = _rescaled(p, self._multipliers(0, rows)[:, None])
        own_y = y + self._pseudo_outcomes(rows) - problem.y[rows]
        own_scores = scores.copy()
        for arm, in_arm in enumerate(assigned):
            if not in_arm.any():
                continue
            # Solve G = mu + (Y - mu) / p for mu. Where p is 1, G is Y whatever mu is.
            p_arm = p[arm, in_arm]
            is_random = p_arm < 1 - 1e-9
            solved = (y[in_arm] - p_arm * scores[arm, in_arm]) / np.where(is_random, 1 - p_arm, 1)
            mu = np.where(is_random, solved, y[in_arm])
            residuals = own_y[in_arm] - mu
            shift = np.average(residuals, weights=self.weights[rows[in_arm]] / own_p[arm, in_arm])
            # Estimating the intercept uses one degree of freedom. The term that this factor
            # multiplies sums to zero, so it changes the standard error and not the estimate.
            units = problem.sampling.count_units(rows[in_arm])
            correction = np.sqrt(units / max(units - 1, 1))
            own_scores[arm, in_arm] = mu + correction * (residuals - shift) / own_p[arm, in_arm]
            own_scores[arm] += shift
        return own_scores

    def analysis_within(self, subgroups: Sequence[Integers]) -> Analysis:
        """Return the fit's analysis, with these disjoint subgroups scored by their own models."""
        problem = self.fit.problem
        y = problem.y.copy()
        multipliers = [np.ones(stage.given.shape) for stage in problem.stages]
        for rows in subgroups:
            y[rows] = self._pseudo_outcomes(rows)
            for k, by_row in enumerate(multipliers):
                if len(positions := self._eligible(k, rows)[1]):
                    by_row[:, positions] = self._multipliers(k, rows)[:, None]
        return replace(self.fit.analysis, scorer=partial(_recalibrated_scorer, y, multipliers))
