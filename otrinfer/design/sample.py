"""Choose the rows to analyse, and turn them into checked arrays."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.arrays import Flags, Floats, Integers, Rows, as_rows
from otrinfer.design.amounts import Amounts
from otrinfer.design.arms import Treatment, read_treatment
from otrinfer.design.choices import Choices
from otrinfer.design.gaps import complete_rows, eligibility
from otrinfer.design.hindsight import Timeline
from otrinfer.design.outcome import Outcome, Request
from otrinfer.design.specification import StageSpecification, specify
from otrinfer.design.stage import Stage
from otrinfer.design.strata import Stratification, read_strata, refuse_matched_clusters
from otrinfer.errors import OTRError, collected_warnings, warn
from otrinfer.formulas import factors, limits
from otrinfer.formulas.coding import Coding
from otrinfer.formulas.encoder import Encoder
from otrinfer.formulas.expressions import Evaluator, require_finite
from otrinfer.formulas.layout import Design
from otrinfer.formulas.syntax import Name
from otrinfer.formulas.table import Table
from otrinfer.formulas.tidying import empty_rows

_FEWEST_CLUSTERS = 8


@dataclass(frozen=True)
class StageSample:
    """One stage's arrays, for its eligible `rows`. `states` is what that condition learned."""

    specification: StageSpecification
    rows: Rows
    table: Table
    treatment: Treatment
    choices: Choices
    cost: Amounts | None
    encoders: dict[str, Encoder]
    designs: dict[str, Design]
    states: dict[str, Any]

    @cached_property
    def fits_chances_on_covariates(self) -> bool:
        design = self.designs.get("propensity")
        return design is not None and any(np.ptp(column) for column in design.features.T)

    @cached_property
    def chances_vary(self) -> bool:
        """Whether rows with the same arms on offer had different chances of them."""
        known = self.choices.known
        if known is None or known.shape[1] == 1:
            return self.fits_chances_on_covariates
        return any(np.ptp(known[:, menu.rows], axis=1).any() for menu in self.choices.menus)

    def design_for(self, role: str, table: Table) -> Design:
        """The features of new rows, for the model with this role."""
        return _design(self.encoders[role], table, self.table, self.treatment)


@dataclass(frozen=True)
class Sample:
    """The rows analysed. `kept` marks them among the rows given.

    `n_dropped` counts the people who were left out for missing values, and no empty row.

    `losses` has the features that explain censored or missing outcomes. Those outcomes are NaN
    until they have been completed.
    """

    table: Table
    kept: Flags
    n_dropped: int
    given_index: pd.Index
    outcome: Outcome
    stages: list[StageSample]
    weights_name: str | None
    weights: Floats | None
    cluster_name: str | None
    clusters: Integers | None
    timeline: Timeline
    losses: Encoder | None
    strata: Stratification | None = None

    @property
    def row_weights(self) -> Floats:
        return np.ones(len(self.table)) if self.weights is None else self.weights

    @property
    def extent(self) -> tuple[float, float] | None:
        """The range in which the value of any rule lies. Net of cost, there is none."""
        return None if any(stage.cost for stage in self.stages) else self.outcome.extent

    @property
    def chances_vary(self) -> bool:
        return any(stage.chances_vary for stage in self.stages)


def build_sample(
    kind: type[Outcome],
    request: Request,
    stages: Sequence[Stage],
    given: Table,
    *,
    weights: str | None,
    cluster: str | None,
    strata: Any = None,
    missing: str,
    variance: bool,
) -> Sample:
    named = {"weights": weights, "cluster": cluster}
    reserved = {k: arguments.column(k, v) for k, v in named.items() if v is not None}
    weights = reserved.get("weights")
    cluster = reserved.get("cluster")
    present = _people(given)
    people = given.take(as_rows(present))
    specified = specify(kind.columns(request, given), stages, given, reserved, variance)
    complete, gaps = complete_rows(people, specified, missing)
    table = people.take(as_rows(complete))
    kept = present.copy()
    kept[present] = complete
    fill = missing == "indicator"

    def read(rows: Table) -> Sample:
        outcome = kind.read(request, rows)
        built: list[StageSample] = []
        for specification in specified.stages:
            built.append(build_stage(specification, rows, [s.treatment for s in built], fill))
        coded = _coded([stage.treatment for stage in built])
        losses = Encoder(specified.losses, rows, coded, fill) if specified.losses else None
        sampling = None if weights is None else _weights(weights, rows)
        clusters = None if cluster is None else _clusters(cluster, rows)
        stratification = None
        if strata is not None:
            stratification = read_strata(strata, rows, built[0].rows, specified.timeline)
        if stratification and cluster and clusters is not None:
            randomised = clusters[built[0].rows], built[0].treatment.codes
            refuse_matched_clusters(stratification, cluster, *randomised)
        return Sample(
            table=rows,
            kept=kept,
            n_dropped=int(np.sum(~complete)),
            given_index=given.frame.index,
            outcome=outcome,
            stages=built,
            weights_name=weights,
            weights=sampling,
            cluster_name=cluster,
            clusters=clusters,
            timeline=specified.timeline,
            losses=losses,
            strata=stratification,
        )

    try:
        sample = read(table)
    except OTRError as error:
        if complete.all() or _fails_alike(read, _with_gaps_filled(people), error):
            raise
        raise OTRError(
            f"After dropping {np.sum(~complete)} of {len(people)} rows for missing values "
            f'({gaps}): {error} The dropped rows may be the cause. Leave out missing="drop" to '
            "see how to keep them."
        ) from None
    warn(people.bridge_cautions())
    return sample


def _with_gaps_filled(people: Table) -> Table:
    """Return all the rows, with each missing value copied from a neighbouring row."""
    frame = people.frame.copy()
    for at, (_, column) in enumerate(people.frame.items()):
        present = np.flatnonzero(column.notna())
        if 0 < len(present) < len(frame):
            nearest = np.searchsorted(present, np.arange(len(frame))).clip(max=len(present) - 1)
            frame.isetitem(at, column.array[present[nearest]])
    return Table(frame)


def _fails_alike(read: Callable[[Table], Sample], rows: Table, error: OTRError) -> bool:
    """Return whether the same error, but for its counts, arises when no row is dropped."""
    try:
        with collected_warnings():
            read(rows)
    except OTRError as other:
        return re.sub(r"[\d,]", "", str(other)) == re.sub(r"[\d,]", "", str(error))
    return False


def _people(given: Table) -> Flags:
    """The rows that are not wholly empty."""
    empty = empty_rows(given.frame)
    if empty.all():
        raise OTRError("Every row of data is empty. Check how the file was read.")
    if empty.any():
        warn([f"{empty.sum():,} rows of data are wholly empty, and are left out."])
    return ~empty


def _coded(treatments: list[Treatment]) -> list[str]:
    return [treatment.name for treatment in treatments if len(treatment.labels) > 2]


def build_stage(
    specification: StageSpecification, analysed: Table, earlier: list[Treatment], fill: bool
) -> StageSample:
    states: dict[str, Any] = {}
    eligible = eligibility(specification, analysed, states).to_numpy(dtype=bool)
    if not eligible.any():
        raise OTRError(f"No row is eligible{specification.where}. Check the condition.")
    rows = as_rows(eligible)
    table = analysed.take(rows)
    treatment = read_treatment(specification, table)
    for column in specification.needed:
        require_finite(column, table[column][~table.missing(column)])
    # Models with the same terms share one design, and so one basis.
    shared: dict[str, tuple[Encoder, Design]] = {}
    encoders = {}
    designs = {}
    for role, terms in specification.models.items():
        if terms.text not in shared:
            encoder = Encoder(terms, table, _coded([*earlier, treatment]), fill)
            under = _under_each_arm(encoder, table, table, treatment)
            shared[terms.text] = encoder, Design(encoder.layout, encoder.features, under)
        encoders[role], designs[role] = shared[terms.text]
    fitted = encoders.get("propensity")
    if (
        fitted
        and fitted.terms.products
        and (gappy := {c for e in encoders.values() for c in e.fills})
    ):
        text = (
            f"The propensity{specification.where} is fitted, and {', '.join(sorted(gappy))} had "
            "gaps. If treatment depended on the values that are missing, some confounding remains."
        )
        warn([text])
    choices = Choices(specification, table, treatment)
    given = specification.stage.cost
    subject = f"The cost{specification.where} is charged to"
    cost = None if given is None else Amounts("cost", given, treatment, subject)
    return StageSample(
        specification, rows, table, treatment, choices, cost, encoders, designs, states
    )


def _under_each_arm(
    encoder: Encoder, table: Table, fitted: Table, treatment: Treatment
) -> tuple[Floats, ...] | None:
    if treatment.name not in encoder.terms.columns:
        return None
    count = len(treatment.labels)
    name = treatment.name
    limits.check_design_size(encoder.terms.source, count * len(table), len(encoder.layout.names))
    examples = (np.argmax(treatment.codes == arm) for arm in range(count))
    return tuple(
        encoder(table.with_column(name, fitted[name][np.full(len(table), row)])) for row in examples
    )


def _design(encoder: Encoder, table: Table, fitted: Table, treatment: Treatment) -> Design:
    for column in encoder.terms.columns:
        if column == treatment.name:
            continue
        needed = column in encoder.terms.needed and column not in encoder.fills
        if needed and (count := int(table.missing(column).sum())):
            raise OTRError(
                f"{column} is missing in {count} rows of {table.name}. Fill it in, or leave those "
                "rows out."
            )
        table = Coding.of(fitted, column).conform(table)
    under = _under_each_arm(encoder, table, fitted, treatment)
    return Design(encoder.layout, encoder(table) if under is None else under[0], under)


def _weights(name: str, table: Table) -> Floats:
    values = Evaluator(table).numbers(Name(name))
    require_finite(name, values)
    if count := int(np.sum(values <= 0)):
        raise OTRError(
            f"The weights {name} are zero or negative in {count} rows. Correct or remove them."
        )
    return values / values.mean()


def _clusters(name: str, table: Table) -> Integers:
    require_finite(name, table[name])
    if table.is_text(name):
        warn(factors.spelling_cautions_without_labels(name, table[name]))
    # The column itself is used: as floats, long integer IDs would merge.
    codes, labels = pd.factorize(table.frame[name])
    if len(labels) < _FEWEST_CLUSTERS:
        raise OTRError(
            f"{name} has {len(labels)} clusters, and cross-fitting needs at least "
            f"{_FEWEST_CLUSTERS}. If people were randomised within the clusters, pass the column "
            "as strata instead. If whole clusters were randomised, this package cannot analyse so "
            "few."
        )
    return codes
