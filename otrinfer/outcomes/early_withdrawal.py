"""Detect participants who withdrew before a later stage but are marked as not eligible for it.

A participant who is not eligible for a stage receives none of its arms under any regime. If those
who withdrew are treated in that way, the effects of that stage are diluted.
"""

import numpy as np

from otrinfer.arrays import Flags
from otrinfer.design.sample import Sample
from otrinfer.design.stage import advice_on_early_withdrawal
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.syntax import columns_in

_LEVEL = 0.01
# With fewer participants than this, all their outcomes could be missing by chance.
_FEWEST_WITHDRAWALS = 5


def check_early_withdrawal(sample: Sample, outcome: str, observed: Flags) -> None:
    """Refuse the analysis if no ineligible participant has an outcome, and warn if few have."""
    for stage in sample.stages[1:]:
        ineligible = np.ones(len(observed), dtype=bool)
        ineligible[stage.rows] = False
        count = int(ineligible.sum())
        missing = int(np.sum(ineligible & ~observed))
        where = stage.specification.where
        treatment = stage.treatment.name
        if missing < _FEWEST_WITHDRAWALS:
            continue
        if missing == count:
            raise OTRError(
                f"None of the {count:,} participants who are not eligible{where} has a value of "
                f"{outcome}, so they appear to have withdrawn before that stage. Treating them as "
                f"not eligible would dilute the effect of {treatment}. "
                + advice_on_early_withdrawal(treatment)
            )
        condition = stage.specification.eligible
        if condition is None or treatment not in columns_in(condition):
            continue
        # scipy.stats is slow to import, and most fits never come this far.
        from scipy.stats import hypergeom

        if hypergeom.sf(missing - 1, len(observed), np.sum(~observed), count) < _LEVEL:
            text = (
                f"{outcome} is missing for {missing:,} of the {count:,} participants who have no "
                f"{treatment}, which is more often than for the others. If some of them withdrew "
                f"before they could be randomised{where}, the effect of {treatment} is diluted. "
                "Define eligible by the trial's own criterion, such as response. "
                + advice_on_early_withdrawal(treatment)
            )
            warn([text])
