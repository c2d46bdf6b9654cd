"""The optimal value, and what to report of it."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

import pandas as pd

from otrinfer import arguments
from otrinfer.errors import warn
from otrinfer.inference.intervals import WaldTest, wald_test
from otrinfer.questions.other_outcomes import competing_risk
from otrinfer.questions.variation import known_misfit, misfit
from otrinfer.results import notes, tables
from otrinfer.results.gain import Gain, gain_of
from otrinfer.results.printing import Summary
from otrinfer.results.reading import interval_of, named_standings
from otrinfer.results.report import report_table
from otrinfer.results.summary import summarise

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult


def conf_int(self: OTRResult, level: float = 0.95, kind: str = "wald") -> tuple[float, float]:
    """The interval, as (lower, upper).

    Parameters
    ----------
    level : float
    kind : {"wald", "conservative"}
        The Wald interval is the paper's. Report the conservative one, which also covers when
        the effect is weak. Only `Smoothing` has it.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> lower, upper = scenario("D").fit(seed=1).conf_int(kind="conservative")
    >>> round(lower, 2), round(upper, 2)
    (1.65, 1.91)
    """
    return interval_of(self._record, level, kind)


def test(self: OTRResult, null: float, alternative: str = "two-sided") -> WaldTest:
    """The Wald test that the optimal value is `null`.

    Parameters
    ----------
    null : float
    alternative : {"two-sided", "greater", "less"}
        Under weak effects, only evidence that the value is better than `null` is reliable.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).test(1.5, "greater").p_value < 0.05
    True
    """
    return wald_test(self._source.best.smoothed, null, alternative)


def summary(self: OTRResult, level: float = 0.95) -> Summary:
    """The report, what it means, the paper's estimate and what was assumed, as text.

    The first call also tests whether the benefit has a shape that the formula misses, and with
    `cause` it works out the competing risk.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).summary(level=0.9).splitlines()[0]
    'Mean of y (higher is better)'
    """
    level = arguments.between("level", level, 0, 1)
    return summarise(self._record, level, misfit(self._source), competing_risk(self._source))


def report(self: OTRResult, level: float = 0.95) -> pd.DataFrame:
    """The table for a paper: each arm for all, the optimal rule, and the gain from tailoring.

    The optimal rule has the sharpened estimate and the conservative interval. With several
    stages there is a row for each fixed sequence of arms, and with `choices_by` for each choice
    of one arm in each group. An arm that is closed to some rows has no value. Once `summary` or
    `table` has tested the formula's fit, the printed table also gives any finding.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).report().index.tolist()
    ['all on 0', 'all on 1', 'optimal rule', 'gain from tailoring']
    """
    return report_table(
        self._record, named_standings(self._source), level, known_misfit(self._source)
    )


def gain(self: OTRResult, level: float = 0.95) -> Gain:
    """The gain of the optimal rule over the best single arm, or the best fixed sequence.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).gain().p_value < 0.001
    True
    """
    found = gain_of(self._record, named_standings(self._source), level)
    warn(notes.no_tailoring(self._record))
    return found


def tidy(
    self: OTRResult, level: float = 0.95, kind: str = "wald", null: float = 0.0
) -> pd.DataFrame:
    """One row with broom's columns. The statistic and p-value are those of `test(null)`.

    With ``kind="conservative"`` it has the sharpened estimate. The column `kind` says which it
    has, and the `reported` columns hold the figures of the summary either way.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).tidy(kind="conservative")["estimate"].round(2).tolist()
    [1.78]
    """
    return tables.tidy(self._record, level, kind, null)


def to_dict(self: OTRResult) -> dict[str, Any]:
    """The figures and settings in built-in types, ready for JSON, with a `format` number.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).to_dict()["format"]
    4
    """
    return copy.deepcopy(dict(self._record))
