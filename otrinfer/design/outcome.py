"""What an outcome must be able to say of itself. Each kind is one subclass, in outcomes/.

The class methods serve before the rows are read, and for a stored record. An instance is the
outcome of the rows analysed.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from otrinfer import arguments
from otrinfer.arrays import Floats, Integers
from otrinfer.design.check import Check
from otrinfer.errors import OTRError
from otrinfer.formulas.syntax import Chain, Group, Node, columns_in, deparse, parse_formula
from otrinfer.formulas.table import Table
from otrinfer.formulas.terms import Terms, expand
from otrinfer.record import Record
from otrinfer.spelling import show

if TYPE_CHECKING:
    from otrinfer.design.sample import Sample

_NO_TIME = 'The "survival" plot and over_time need an outcome written as Surv(time, event).'

# The fitted mean of some values for every row, from the rows given, and whether they are 0 and 1.
Smoother = Callable[[Floats, Integers, bool], Floats]
# The fitted mean of some values for each unit of their exposure, from and for the rows given.
RateSmoother = Callable[[Floats, Floats, Integers], Floats]


class Smoothers(Protocol):
    """The models with which an outcome may be completed."""

    def of_losses(self, sample: Sample) -> Smoother:
        """In the terms that explain unknown outcomes."""

    def of_rates(self, sample: Sample) -> RateSmoother:
        """In the terms of the first outcome formula. Its rows are among that stage's own."""


class Request(NamedTuple):
    """The outcome as it was written, and the arguments that say how to read it."""

    node: Node
    horizon: Any
    measure: Any
    formula_censoring: Any
    formula_missing: Any
    cause: Any = None
    offset: Node | None = None
    censored: Any = None


@dataclass(frozen=True)
class LossModel:
    """The terms that explain why some outcomes are unknown, from the argument named `source`.

    Terms that may come `after_treatment` are joined by those of the first outcome formula.
    """

    source: str
    node: Node
    after_treatment: bool

    @classmethod
    def read(cls, source: str, text: Any, after_treatment: bool) -> LossModel:
        left, right = parse_formula(arguments.text(source, text, "~ age + site"), source)
        if left is not None:
            raise OTRError(f'{source} takes no left-hand side. Write "~ {deparse(right)}".')
        if "." in columns_in(right):
            raise OTRError(f"{source} uses '.'. Name the columns that explain the losses.")
        return cls(source, right, after_treatment)

    @property
    def formula(self) -> str:
        return f"~ {deparse(self.node)}"

    def terms(self, first_outcome: Node, dot: list[str] | None) -> Terms:
        named = expand(self.node, self.source, None)
        if not self.after_treatment:
            return replace(named, intercept=True)
        joined = Chain((Group(self.node), Group(first_outcome)), ("+",))
        return replace(expand(joined, self.source, dot), intercept=True, text=named.text)


@dataclass(frozen=True)
class OutcomeColumns:
    """What the design must know of an outcome before it reads a row.

    Attributes
    ----------
    node : the outcome as it was written.
    parts : expressions, each of which has some column that came after every decision.
    required : the columns in which a gap loses the row.
    echoes : other columns that repeat a part.
    losses : the model of the outcomes that are unknown, if one was given.
    left : what a formula has before its ~, if that is not the whole `node`.
    advice_on_gaps : how to keep the rows that lack a `required` column.
    """

    node: Node
    parts: Sequence[Node]
    required: Sequence[str]
    echoes: Sequence[str] = ()
    losses: LossModel | None = None
    left: Node | None = None
    advice_on_gaps: str = "Use formula_missing to keep the rows that lack the outcome."

    @property
    def possibly_later(self) -> list[str]:
        """Other columns that may have been measured after treatment."""
        return columns_in(self.losses.node) if self.losses and self.losses.after_treatment else []


@dataclass(frozen=True)
class Words:
    """How an outcome is spoken of.

    Attributes
    ----------
    title, quantity : the target, as a heading and inside a sentence.
    facts : labelled lines for the summary.
    assumptions, direction : sentences on what was assumed, and on which way was taken as better.
    on_confounding : remarks under the bounds on hidden confounding.
    competing : the heading of any competing risk.
    crude : what an arm's unadjusted figure is.
    completion : for a paper's methods, how unknown outcomes were allowed for.
    follow_up : what can differ between subgroups, such as censoring, and the formula for it.
    """

    title: str
    quantity: str
    facts: list[tuple[str, str]] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    direction: list[str] = field(default_factory=list)
    on_confounding: list[str] = field(default_factory=list)
    competing: str = ""
    crude: str = "the mean of the outcomes that were seen"
    completion: str = ""
    follow_up: tuple[str, str] | None = None


class Curve(NamedTuple):
    """One arm's outcome over time, and a band about it on times of its own."""

    arm: str
    times: Floats
    heights: Floats
    band_times: Floats
    low: Floats
    high: Floats


class Curves(NamedTuple):
    title: str
    horizon: float
    arms: list[Curve]


class Course(NamedTuple):
    """A time to an event as a curve, at some `times`.

    `heights` gives the completed outcome whose mean is the curve at one of them, and `start` is the
    curve at 0. `at_risk` gives each first arm's rows that were followed to some times.
    """

    time_label: str
    height_label: str
    times: list[float]
    start: float
    heights: Callable[[float], Floats]
    at_risk: Callable[[Floats], dict[str, list[int]]]


@dataclass(frozen=True, kw_only=True)
class Outcome(ABC):
    """A number for each row, whose mean under a rule is that rule's value.

    Attributes
    ----------
    key : the name of the kind in a stored record.
    uses_clip : whether `completed` reads the argument clip.
    recurs : whether a row can have several events.
    too_few_complete : the note for a subgroup that has too few `complete_cases`.
    values : NaN for those that are unknown, until they are completed.
    observed : the values as they were before that.
    bounds : its two values, if it is to be fitted by a logistic model.
    extent : the range in which any mean must lie, if it has one.
    loss_residuals : whether each row was lost, less what the model of losses expected.
    """

    key: ClassVar[str]
    uses_clip: ClassVar[bool] = False
    recurs: ClassVar[bool] = False
    too_few_complete: ClassVar[str] = ""

    name: str
    values: Floats
    observed: Floats
    bounds: tuple[float, float] | None = None
    extent: tuple[float, float] | None = None
    loss_residuals: Floats | None = None

    @classmethod
    @abstractmethod
    def claims(cls, request: Request) -> bool:
        """Whether the outcome, as it was written, is of this kind."""

    @classmethod
    @abstractmethod
    def columns(cls, request: Request, table: Table) -> OutcomeColumns:
        """Check the request, and say which columns it reads."""

    @classmethod
    @abstractmethod
    def read(cls, request: Request, table: Table) -> Outcome:
        """The rows may show that it is of a simpler kind."""

    @classmethod
    @abstractmethod
    def words(cls, record: Record) -> Words: ...

    @classmethod
    def seeks_less(cls, request: Request) -> bool:
        """Whether a lower value is better, unless the user says."""
        return False

    def completed(self, sample: Sample, smoothers: Smoothers, clip: float) -> Outcome:
        """With a number in the place of each unknown value."""
        return self

    def completed_within(
        self, sample: Sample, smoothers: Smoothers, arm_rows: Integers, rows: Integers
    ) -> Floats:
        """Return the pseudo-outcomes of `rows`, using only those rows' own follow-up.

        `rows` are the members of one subgroup among `arm_rows`, the rows of one first-stage arm.
        """
        return self.values[rows]

    def complete_cases(self, rows: Integers) -> float:
        """Return how many of these rows were followed for long enough to have a known outcome."""
        return len(rows)

    @property
    def as_recorded(self) -> Floats:
        """Each row's figure in the data, by which the same rows are known again."""
        return self.observed

    @property
    def is_probability(self) -> bool:
        return bool(np.isin(self.observed[~np.isnan(self.observed)], (0, 1)).all())

    @property
    def least(self) -> float:
        return float(np.nanmin(self.observed))

    @property
    def event(self) -> Any:
        """The label that counts as 1, if it has labels."""
        return None

    @property
    def had_event(self) -> Floats | None:
        """For counting: each row's events, if the outcome has any."""
        return 1.0 * (self.observed == 1) if self.is_probability else None

    def crude(self, rows: Integers, weights: Floats) -> float:
        """The figure of some rows with no regard to covariates. `weights` are theirs."""
        seen = ~np.isnan(self.observed[rows])
        return float(np.average(self.observed[rows][seen], weights=weights[seen]))

    def ending(self, sample: Sample) -> dict[str, Any] | None:
        """What `words` will need from the record, in built-in types."""
        return None

    def show(self, value: float) -> str:
        return show(value)

    def direction_cautions(self, maximize: bool) -> list[str]:
        """Warnings that the worse outcome is being sought."""
        return []

    def checks(self, sample: Sample, seed: int) -> list[Check]:
        """Of what it assumes about the outcomes that are unknown."""
        return []

    def later_arm_cautions(self, sample: Sample, k: int) -> list[str]:
        """What to say if the `loss_residuals` follow the arm of stage k."""
        return []

    def curves(self, sample: Sample) -> Curves:
        """Those of the arms as they were observed, with no adjustment."""
        raise OTRError(_NO_TIME)

    def course(self, sample: Sample, points: int) -> Course:
        """At about so many `points`, of which the last is the horizon."""
        raise OTRError(_NO_TIME)

    @property
    def has_competitors(self) -> bool:
        """Whether an event of another cause came before the horizon."""
        return False

    def competing(self, sample: Sample) -> Floats:
        """A completed outcome whose mean is the risk of those."""
        return np.zeros(len(self.values))

    def for_r_reference(self, sample: Sample) -> tuple[Floats, dict[str, Any] | None]:
        """The arguments `y` and `ending` of the R reference, which completes outcomes itself."""
        return self.values, None
