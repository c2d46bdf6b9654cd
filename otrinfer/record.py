"""The shape of a result's record: what `to_dict` gives, and what the R package stores.

It holds built-in types alone, with None for NaN. A change to it raises `FORMAT`, and adds a step
to results/migrations.py.
"""

from typing import Any, TypedDict

FORMAT = 4

# A value and its standard error. One that was pooled over imputations then has its degrees of
# freedom, and the share of its variance that is due to the missing values.
Pair = list[Any]


class BalanceRecord(TypedDict):
    """Each arm's effective rows, and the covariate that weighting leaves least balanced."""

    effective_n: list[float]
    worst: str
    before: float
    after: float


class StageRecord(TypedDict):
    """`control`, `treated`, `n_treated` and `share_recommended` are for two arms."""

    treatment: str
    control: Any
    treated: Any
    formula_outcome: str
    joint: bool
    formula_treat: str | None
    propensity: Any
    formula_rule: str | None
    formula_variance: str | None
    eligible: str | None
    n: int
    n_treated: int | None
    share_recommended: float | None
    bandwidth: float | None
    share_in_band: float
    n_clipped: float
    effective_n: float
    arms: list[Any]
    counts: list[int]
    shares_recommended: list[float]
    cost: Any
    choices_by: str | None
    smooth: dict[str, bool] | None
    logistic: bool | None
    inequality: str | None
    balance: BalanceRecord | None
    treated_guessed: bool | None
    tailors: bool | None


class FixedRecord(TypedDict, total=False):
    """A regime that does not tailor. It has the reason why it is `closed`, or else its figures.

    `arm` is its place among the arms, if it is one arm at one stage. `high` holds the gains over it
    of the rules that err high. `alone` is the value with the error that the report gives it.
    """

    name: str
    arm: int | None
    closed: str
    value: Pair
    alone: Pair | None
    gain: Pair | None
    high: list[Pair]


class Record(TypedDict):
    """`event` and `ending` belong to the kind of outcome that `outcome_kind` names.

    `df` is that of the clusters, and None stands for the normal. With `imputations`, `pooling` has
    what follows a `Pair` for each estimate of the optimal value, and the stages' figures are means.
    """

    format: int
    version: str
    estimate: float
    std_error: float
    sharpened_estimate: float | None
    sharpened_std_error: float | None
    optimistic_estimate: float | None
    optimistic_std_error: float | None
    df: float | None
    split_error: float | None
    n: int
    n_dropped: int
    seed: int
    repeats: int
    own_folds: bool
    outcome: str
    outcome_kind: str
    event: Any
    ending: Any
    extent: list[Any] | None
    chances_vary: bool | None
    filled: dict[str, int] | None
    maximize: bool
    method: str
    method_title: str
    settings: dict[str, Any]
    learner: str
    learner_treat: str
    clip: float
    weights: str | None
    cluster: str | None
    n_clusters: int | None
    strata: str | None
    n_strata: int | None
    imputations: int | None
    pooling: dict[str, Pair] | None
    stages: list[StageRecord]
    fixed: list[FixedRecord] | None
    conf_int: list[float]
    conf_int_conservative: list[float] | None
    warnings: list[str]
