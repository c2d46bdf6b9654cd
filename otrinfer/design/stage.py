"""The description of one treatment decision."""

from collections.abc import Mapping, Sized
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from pandas.api.extensions import ExtensionArray

from otrinfer import arguments, spelling
from otrinfer.errors import OTRError

MOST_ARMS = 20


@dataclass(frozen=True)
class Stage:
    """One decision of a dynamic treatment regime, for `dtr_value`.

    Parameters
    ----------
    formula_outcome : str
        The right-hand side of this stage's outcome model, such as ``"~ a1 + s(x2)"``. It may use
        whatever was known when the decision was made.
    formula_treat : str
        This stage's treatment and its propensity model, such as ``"a2 ~ 1"``.
    treated, reference, propensity, cost : optional
        As in `otr_value`, for this stage's arms.
    formula_rule : str, optional
        The variables that this stage's rule may use, such as ``"~ s(age)"``.
    formula_variance : str, optional
        The model of the variance for ``Smoothing(tie="variance")``.
    eligible : str, optional
        A column or a condition that marks the rows which face this decision, such as
        ``"rerandomized == 1"``. The other rows stay in the analysis, and may lack this stage's
        treatment and covariates.
    choices_by : str, optional
        A column, such as response, within whose groups the arms on offer are those that occur.
        ``"a1 + response"`` gives a group for each combination. The propensity and the rule of
        `formula_rule` are fitted within each group.

    Examples
    --------
    >>> second = Stage("~ a1 + s(x2)", "a2 ~ 1", eligible="responded == 0")
    >>> second.formula_treat
    'a2 ~ 1'
    """

    formula_outcome: str
    formula_treat: str
    _: KW_ONLY
    treated: Any = None
    propensity: float | str | Mapping[Any, float | str] | None = None
    formula_rule: str | None = None
    formula_variance: str | None = None
    eligible: str | None = None
    reference: Any = None
    choices_by: str | None = None
    cost: float | str | Mapping[Any, float | str] | None = None


def columns_of(argument: str, given: Any) -> list[str]:
    """The columns named by a number, a column's name, or a dict of those."""
    each = given.values() if isinstance(given, Mapping) else [given]
    if (
        isinstance(given, list | tuple | np.ndarray | ExtensionArray)
        and 1 < len(given) <= MOST_ARMS
    ):
        example = spelling.either('{"usual": ..., "new": ...}', "c(usual = ..., new = ...)")
        raise OTRError(
            f"{argument} has {len(given)} values with no names. Name each by its arm, as in "
            f"{example}."
        )
    return [arguments.column(argument, x) for x in each if isinstance(x, Sized)]


def advice_on_early_withdrawal(treatment: str) -> str:
    """Return the remedy for participants who left the trial before a later randomisation."""
    return (
        "If they withdrew before that randomisation, keep them eligible: simulate their "
        f"{treatment} at random with the trial's allocation probabilities, leave their outcome "
        f"missing, and add {treatment} to formula_missing. This assumes that outcomes are missing "
        "at random. If they also lack covariates of that stage, impute those and the outcome."
    )
