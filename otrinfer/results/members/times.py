"""More of a time to an event: other horizons, and the competing risk."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from otrinfer import arguments
from otrinfer.errors import OTRError
from otrinfer.questions import other_outcomes
from otrinfer.results import competing
from otrinfer.results import horizons as by_horizon

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult


def _report_at(
    again: Callable[[float], OTRResult], level: float, horizon: float
) -> tuple[pd.DataFrame, list[str]]:
    result = again(horizon)
    return pd.DataFrame(result.report(level)), result.warnings


def over_time(
    self: OTRResult, horizons: Sequence[float] | None = None, level: float = 0.95
) -> pd.DataFrame:
    """The rows of `report` at each horizon, with the columns `horizon` and `term`.

    Each is the whole analysis again with the same seed, so the rule is chosen anew at each.

    Parameters
    ----------
    horizons : list of float, optional
        Up to 100. By default about five, up to the fit's own.
    level : float

    Examples
    --------
    >>> from otrinfer import otr_value
    >>> from otrinfer.simulation import scenario
    >>> trial = scenario("D").sample(500, seed=1).eval("time = 2 ** y")
    >>> fit = otr_value("Surv(time) ~ x2", "a ~ 1", trial, horizon=4, repeats=2, seed=1)
    >>> fit.over_time([2, 4]).query("term == 'optimal rule'")["horizon"].tolist()
    [2.0, 4.0]
    """
    level = arguments.between("level", level, 0, 1)
    times = by_horizon.read_horizons(self._source, horizons)
    own = self._record["ending"]["horizon"]
    # The last horizon is the likeliest to be refused.
    others = [time for time in reversed(times) if time != own]
    analysis = self._source.fits[0].analysis
    threads = analysis.suits_threads(len(others) * len(self._source.fits))
    report_at = partial(_report_at, self._again, level)
    found = analysis.workers.each(report_at, others, "horizon", threads=threads)
    reports = dict(zip(others, found, strict=True))
    reports[own] = pd.DataFrame(self.report(level)), self.warnings
    return by_horizon.table(self._record, {time: reports[time] for time in times}, level)


def competing_risk(self: OTRResult, level: float = 0.95) -> pd.DataFrame:
    """With `cause`, the risk of any other cause by the horizon, as the summary prints it.

    It has each arm for all, the fitted rule as it is learnt without the rows that score it, and
    that rule less the arm that is best for the cause of interest.

    Examples
    --------
    >>> from otrinfer import otr_value
    >>> from otrinfer.simulation import scenario
    >>> trial = scenario("D").sample(600, seed=1).eval("time = 2 ** y").eval("status = index % 3")
    >>> fit = otr_value("Surv(time, status) ~ x2", "a ~ x1", trial, cause=1, horizon=3, seed=1)
    >>> fit.competing_risk().index.tolist()[:3]
    ['all on 0', 'all on 1', 'the fitted rule']
    """
    level = arguments.between("level", level, 0, 1)
    found = other_outcomes.competing_risk(self._source)
    if not found:
        raise OTRError(
            "No event of another cause came before the horizon. A competing risk needs "
            "Surv(time, status) with cause=, and a status with several causes."
        )
    return competing.table(self._record, found, level)
