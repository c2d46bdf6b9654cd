"""Is a column of costs or prices what each arm would cost, or what was spent afterwards?"""

from collections.abc import Iterator

import numpy as np

from otrinfer.arrays import Flags, Floats
from otrinfer.design import meanings
from otrinfer.design.amounts import Amounts
from otrinfer.design.check import Check
from otrinfer.design.ranked import ranks
from otrinfer.formulas.expressions import Evaluator
from otrinfer.formulas.syntax import Name, deparse
from otrinfer.inference.score_tests import follows_arm
from otrinfer.questions.fit import Fit

_FALSE_ALARMS = 0.001


def _are_apart(amounts: Floats, given: Flags) -> bool:
    """Whether the amount is zero outside the arm, or tells without fail who was in it."""
    inside = amounts[given]
    outside = amounts[~given]
    return bool(not outside.any() or outside.max() < inside.min() or inside.max() < outside.min())


def _looks_like_an_outcome(fit: Fit, k: int, column: str) -> bool:
    """Return whether a cost is named as a harm or is a 0/1 flag, and is not a stated covariate."""
    stages = fit.sample.stages[: k + 1]
    if any(column in terms.columns for x in stages for terms in x.specification.models.values()):
        return False
    values = Evaluator(stages[k].table).numbers(Name(column))
    is_flag = np.isin(values, (0, 1)).all()
    return bool(np.ptp(values) > 0 and (is_flag or meanings.names_a_harm(column)))


def _outcome_as_cost(column: str, argument: str, k: int, maximize: bool) -> Check:
    combined = f"I(y {'-' if maximize else '+'} 2 * {deparse(Name(column))})"
    warning = (
        f"The column {column} of {argument} looks like an outcome. A cost must be known before "
        "treatment is chosen. Otherwise the rule uses hindsight, and shows a gain from tailoring "
        f"that is not real. To weigh a harm against the benefit, leave out {argument} and combine "
        f"the two in the outcome, as in {combined}, with your own weight for the harm in place of "
        f"2. If {column} was known at baseline, add it to formula_outcome."
    )
    return Check("outcome as cost", "columns that look like outcomes", 1, 0, warning, k)


def billed_afterwards(fit: Fit, k: int, amounts: Amounts) -> Iterator[Check]:
    """What was known before the decision cannot follow the arm beyond its chance.

    Where the chances are fitted, a price may itself have swayed the choice, so only a column that
    parts the arms wholly counts.
    """
    sample = fit.sample.stages[k]
    stage = fit.problem.stages[k]
    columns = {arm: name for arm, name in enumerate(amounts.by_arm) if isinstance(name, str)}
    if not columns:
        return
    sampling = fit.problem.sampling.of_rows(stage.rows)
    outcomes = [x for x in dict.fromkeys(columns.values()) if _looks_like_an_outcome(fit, k, x)]
    yield from (_outcome_as_cost(column, amounts.argument, k, fit.maximize) for column in outcomes)
    for arm, column in columns.items():
        if column in outcomes:
            continue
        rows = np.flatnonzero(stage.choosing & stage.is_open[arm])
        values = amounts(sample.table)[arm, rows]
        given = stage.codes[rows] == arm
        if given.all() or not given.any():
            continue
        p = fit.chances(k)[arm, rows]
        if sample.fits_chances_on_covariates:
            if not _are_apart(values, given):
                continue
            p = np.full(len(rows), given.mean())
        p_value = follows_arm(ranks(values), 1.0 * given, p, sampling.of_rows(rows))
        seen = "differs between the rows with and" if values[~given].any() else "is 0 in every row"
        warning = (
            f"The column {column} of {amounts.argument} {seen} without {stage.arm_names[arm]}, so "
            "it looks like what was spent after treatment. The results are then wrong. Give what "
            "that arm would cost for each row, whichever arm it got, or one mean cost."
        )
        yield Check.of_tests("billing", p_value, len(columns), _FALSE_ALARMS, warning, k)


def billing_cautions(fit: Fit, prices: Amounts) -> list[str]:
    return [check.warning for check in billed_afterwards(fit, 0, prices) if check.warning]
