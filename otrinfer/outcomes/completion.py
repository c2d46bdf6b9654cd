"""Put a completed outcome in the place of a censored or missing one, within each first arm."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers, Rows
from otrinfer.design.arms import FEWEST_PER_ARM
from otrinfer.design.follow_up import FollowUp
from otrinfer.design.responses import Outcome, require_spread
from otrinfer.design.sample import Sample
from otrinfer.errors import OTRError, warn
from otrinfer.formulas import factors, indicators
from otrinfer.formulas.expressions import Evaluator
from otrinfer.formulas.syntax import Call
from otrinfer.outcomes import censoring

# The fitted mean of some values for every row, from the rows given, and whether they are 0 and 1.
Smoother = Callable[[Floats, Integers, bool], Floats]

# A smaller chance of staying uncensored is warned of.
LEAST_STAYING = 0.2


def first_arms(sample: Sample) -> dict[str, Integers]:
    """The rows of each first-stage arm, and then any that faced no decision there."""
    first, codes = sample.stages[0], np.full(len(sample.table), -1)
    codes[first.rows] = first.treatment.codes
    names = {arm: first.treatment.describe(arm) for arm in range(len(first.treatment.labels))}
    names |= {-1: f"no {first.treatment.name}"} if codes.min() < 0 else {}
    return {name: np.flatnonzero(codes == arm) for arm, name in names.items()}


def _horizon(sample: Sample, follow_up: FollowUp) -> float:
    horizon, name, time = sample.ending.horizon, follow_up.time_name, follow_up.time
    arms = first_arms(sample)
    if horizon is None or any(time[rows].max() < horizon for rows in arms.values()):
        reach = min(np.quantile(time[rows], 0.8) for rows in arms.values())
        unit = 10.0 ** (np.floor(np.log10(reach)) - 1) if reach else 1
        advice = (
            f"such as horizon={reach // unit * unit:g}, to which a fifth of each arm was followed"
        )
        ends = ", ".join(f"{time[rows].max():g} with {arm}" for arm, rows in arms.items())
        if horizon is None:
            raise OTRError(
                f"A time to an event needs a horizon, in the units of {name}. Follow-up ends at "
                f"{ends}. Choose one that matters clinically, {advice}."
            )
        raise OTRError(
            f"The horizon {horizon:g} is past an arm's follow-up: {name} ends at {ends}. Use an "
            f"earlier one, {advice}."
        )
    within = time <= horizon if sample.ending.measure == "survival" else time < horizon
    if not (follow_up.event & within).any():
        first = (
            f"the first is at {time[follow_up.event].min():g}"
            if follow_up.event.any()
            else "there are none"
        )
        raise OTRError(
            f"There are no events before the horizon {horizon:g}; {first}. Use a later horizon, in "
            f"the units of {name}, or check how the event is coded."
        )
    return horizon


def censoring_strata(sample: Sample) -> Integers | None:
    """Each row's combination of the strata() in formula_censoring, if it has any."""
    if sample.losses is None:
        return None
    atoms = sample.losses.terms.atoms.values()
    calls = [atom for atom in atoms if isinstance(atom, Call) and atom.function == "strata"]
    if not calls:
        return None
    evaluate = Evaluator(indicators.filled(sample.table, sample.losses.fills))
    return factors.crossed([evaluate(call) for call in calls]).codes


def _groups(codes: Integers) -> list[Rows]:
    return [np.flatnonzero(codes == code) for code in np.unique(codes)]


def _censored(sample: Sample, follow_up: FollowUp) -> Outcome:
    horizon, measure = _horizon(sample, follow_up), sample.ending.measure
    seen = censoring.observed_measure(follow_up.time, follow_up.event, horizon, measure)
    weights = np.ones(len(seen)) if sample.weights is None else sample.weights
    values, surprise = np.empty(len(seen)), np.empty(len(seen))
    strata, thin = censoring_strata(sample), []
    for arm, rows in first_arms(sample).items():
        x = None if sample.losses is None else sample.losses.features[rows]
        groups: list[Rows] = [slice(None)] if strata is None else _groups(strata[rows])
        values[rows], staying, surprise[rows], _ = censoring.complete(
            follow_up.time[rows], seen[rows], weights[rows], x, groups
        )
        if (low := staying < LEAST_STAYING).any():
            thin.append(
                f"{low.sum():,} of {len(rows):,} rows with {arm}, down to {staying.min():.2f}"
            )
    if thin:
        text = (
            f"The chance of staying uncensored to the horizon {horizon:g} is under {LEAST_STAYING} "
            f"for {'; '.join(thin)}. A few people then stand for many. Use an earlier horizon"
            + ("." if strata is None else ", or fewer strata.")
        )
        warn([text])
    if sample.losses is not None and not np.isnan(seen).any():
        warn(["formula_censoring is not used, because nobody was censored before the horizon."])
    require_spread(sample.outcome.name, values)
    extent = 0.0, (horizon if measure == "rmst" else 1.0)
    return Outcome(sample.outcome.name, values, None, (), seen, extent, surprise)


def _require_some_seen(name: str, arm: str, seen: Flags) -> None:
    if not seen.all() and seen.sum() < FEWEST_PER_ARM:
        raise OTRError(
            f"{name} is seen in {seen.sum() or 'none'} of the {len(seen):,} rows with {arm}, and "
            f"the missing outcomes cannot be completed from fewer than {FEWEST_PER_ARM}. Check the "
            "column, or leave that arm out."
        )


def _missing(sample: Sample, smoother: Smoother, clip: float) -> Outcome:
    """Y* = m + 1{seen} (Y - m) / max(pi, clip)."""
    outcome, seen = sample.outcome, ~np.isnan(sample.outcome.values)
    low, high = outcome.bounds or (0.0, 1.0)
    values, clipped = outcome.values.copy(), 0
    surprise = np.zeros(len(values))
    for arm, rows in first_arms(sample).items():
        _require_some_seen(outcome.name, arm, seen[rows])
        if seen[rows].all():
            continue
        known = rows[seen[rows]]
        m = low + (high - low) * smoother(
            (values[known] - low) / (high - low), known, bool(outcome.bounds)
        )
        chance = smoother(1.0 * seen[rows], rows, True)
        surprise[rows] = chance[rows] - seen[rows]
        clipped += int(np.sum(chance[rows] < max(clip, 1e-3)))
        residuals = (values[known] - m[known]) / np.maximum(chance[known], max(clip, 1e-12))
        values[rows] = m[rows]
        values[known] += residuals
    if clipped:
        text = (
            f"For {clipped:,} rows the chance that {outcome.name} is seen is near zero, so their "
            "outcomes come from the model alone. Check that no term of formula_missing is itself a "
            "sign that the outcome is missing."
        )
        warn([text])
    return replace(
        outcome, values=values, bounds=None, seen=outcome.values, loss_residuals=surprise
    )


def completed(sample: Sample, smoother_for: Callable[[Sample], Smoother], clip: float) -> Sample:
    """The sample, with a number as every row's outcome."""
    if sample.follow_up is not None:
        return replace(sample, outcome=_censored(sample, sample.follow_up))
    if np.isnan(sample.outcome.values).any():
        return replace(sample, outcome=_missing(sample, smoother_for(sample), clip))
    if sample.ending.keeps_gaps:
        warn(["formula_missing is not used, because no outcome is missing."])
    return sample
