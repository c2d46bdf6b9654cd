"""The description of one treatment decision."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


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
    treated : optional
        The level that counts as A = 1. By default the second, in category or sorted order.
    propensity : float or str, optional
        A known P(A = 1): a number, or the name of a column.
    formula_rule : str, optional
        The variables that this stage's rule may use, such as ``"~ s(age)"``.
    formula_variance : str, optional
        The model of the variance for ``Smoothing(tie="variance")``.
    eligible : str, optional
        A column or a condition that marks the rows which face this decision, such as
        ``"rerandomized == 1"``. The other rows stay in the analysis, and may lack this stage's
        treatment and covariates.
    """

    formula_outcome: str
    formula_treat: str
    _: KW_ONLY
    treated: Any = None
    propensity: float | str | None = None
    formula_rule: str | None = None
    formula_variance: str | None = None
    eligible: str | None = None
