"""Adapt a sample to what its strata show: matched sets, or an allocation ratio in each stratum."""

from dataclasses import replace

import numpy as np

from otrinfer import spelling
from otrinfer.design.sample import Sample
from otrinfer.design.specification import used_only_by_later_stages
from otrinfer.design.strata import are_matched_sets
from otrinfer.design.stratum_allocation import LEVEL, Allocation, compare_allocation
from otrinfer.errors import warn
from otrinfer.formulas.syntax import Name, columns_in, deparse


def formula_for_unequal_allocation(sample: Sample) -> str | None:
    """Return a formula_treat with the strata, if a constant propensity contradicts their counts.

    It is None wherever the strata cannot safely be added. The checks of the fit then warn instead.
    """
    stage = sample.stages[0]
    is_constant = stage.choices.known is None and not stage.fits_chances_on_covariates
    if sample.strata is None or not is_constant or len(stage.choices.menus) > 1:
        return None
    weights = sample.row_weights[stage.rows]
    clusters = None if sample.clusters is None else sample.clusters[stage.rows]
    assigned = 1.0 * (stage.treatment.codes == np.arange(len(stage.treatment.labels))[:, None])
    shares = np.average(assigned, axis=1, weights=weights)
    p = np.broadcast_to(shares[:, None], assigned.shape)
    found = compare_allocation(sample.strata, Allocation(assigned, p, True, weights, clusters))
    columns = [column for node in found.variables for column in columns_in(node)]
    may_follow_treatment = used_only_by_later_stages(
        columns, [s.specification for s in sample.stages]
    )
    if found.p_value >= LEVEL or not found.can_be_fitted or may_follow_treatment:
        return None
    treatment = deparse(Name(stage.treatment.name))
    left = f"factor({treatment})" if stage.specification.declared else treatment
    formula = f"{left} ~ {found.terms}"
    text = (
        f"The allocation ratio of {treatment} differs between the strata of {sample.strata.text}, "
        f"so the propensity was estimated within them, as {formula}. If the trial was designed "
        "that way, give this as formula_treat. If a variable in strata was measured after "
        "randomisation, remove it, since the estimates are then biased."
    )
    warn([text])
    return formula


def with_matched_sets_as_clusters(sample: Sample, can_use_clusters: bool) -> Sample:
    """Make each matched set a cluster, so that pairs get the standard error of a paired test."""
    strata = sample.strata
    if strata is None or sample.clusters is not None:
        return sample
    if not are_matched_sets(strata, sample.stages[0].treatment.codes):
        return sample
    if can_use_clusters:
        return replace(sample, cluster_name=strata.text, clusters=strata.codes)
    text = (
        f"The strata of {strata.text} are matched pairs or sets. With your own folds, or with "
        f"{spelling.call('Online')}, they cannot be analysed as clusters, so the intervals for "
        "treatment effects are wider than they need be. To analyse the sets as clusters, leave "
        "out the arguments folds and method."
    )
    warn([text])
    return sample
