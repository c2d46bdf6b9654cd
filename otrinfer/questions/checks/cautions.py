"""Run every check of a finished fit, and give one warning for each cause."""

from collections.abc import Iterator, Sequence

from otrinfer.design import sparsity
from otrinfer.design.check import Check
from otrinfer.questions.checks import allocation, baseline, overlap, stages, thinness
from otrinfer.questions.checks.billing import billed_afterwards
from otrinfer.questions.checks.copies import copies_of_participants
from otrinfer.questions.checks.randomisation import unlike_arms
from otrinfer.questions.fit import Fit

# An arm that is small, or absent from a group, causes all of these. They are one warning.
_OF_THE_ARMS = ("absent arm", "chances", "arms", "clipping", "overlap", "many terms", "adjustment")
# A check is silent where one of these has failed, since that is then its cause.
_EXPLAINED_BY = {
    "arms": ("absent arm", "chances", "copies", "strata", "weights"),
    "strata": ("absent arm", "chances", "copies", "weights"),
    "censoring": ("copies", "third status"),
    "adjustment": ("few events", "one row"),
    "exact fit": ("few events",),
    "one row": ("few events", "sequences"),
    "skew": ("few events", "one row", "overlap", "clipping", "chances", "adjustment", "sequences"),
}


def _of_a_stage(fit: Fit, k: int) -> Iterator[Check]:
    clipping = list(overlap.clipping(fit, k))
    yield from allocation.arm_never_given(fit, k, any(check.warning for check in clipping))
    yield from allocation.contradicted_chances(fit, k)
    yield from unlike_arms(fit, k)
    yield from overlap.overlap(fit, k)
    yield from clipping
    yield thinness.many_terms(fit, k)
    if cost := fit.sample.stages[k].cost:
        yield from billed_afterwards(fit, k, cost)


def run_checks(fit: Fit) -> list[Check]:
    sample = fit.sample
    scores = fit.arm_scores.T
    return [
        *thinness.few_clusters(fit),
        *(check for k in range(len(sample.stages)) for check in _of_a_stage(fit, k)),
        *baseline.allocation_within_strata(fit),
        *baseline.weights_follow_later_stages(fit),
        *thinness.costly_adjustment(fit, scores),
        *sample.outcome.checks(sample, fit.analysis.seed),
        *stages.rare_sequences(fit),
        *stages.hidden_effects(fit),
        *stages.losses_follow_later_arm(fit),
        copies_of_participants(sample),
        sparsity.few_events_by_arm(sample),
        *thinness.exact_fit(fit),
        *thinness.dominant_row(fit),
        *thinness.skew(fit, scores),
    ]


def _joined(texts: Sequence[str]) -> str:
    """Where two end in the same remedy, it is given once."""
    parts = [text.rpartition(". ") for text in texts]
    remedies = [remedy for *_, remedy in parts]
    return " ".join(
        f"{finding}." if remedy in remedies[at + 1 :] else texts[at]
        for at, (finding, _, remedy) in enumerate(parts)
    )


def cautions(checks: Sequence[Check]) -> list[str]:
    failed = [check for check in checks if check.warning]
    by_cause: dict[object, list[str]] = {}
    for check in failed:
        causes = (x for x in failed if x.name in _EXPLAINED_BY.get(check.name, ()))
        if not any(None in (x.stage, check.stage) or x.stage == check.stage for x in causes):
            cause = check.stage if check.name in _OF_THE_ARMS else check
            by_cause.setdefault(cause, []).append(check.warning)
    return [_joined(texts) for texts in by_cause.values()]
