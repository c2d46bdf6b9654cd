"""Warnings about arguments that were given and have no effect."""

from collections.abc import Iterator, Sequence

from otrinfer.design.specification import StageSpecification


def unused_arguments(
    stages: Sequence[StageSpecification], given: dict[str, bool], own: dict[str, bool]
) -> Iterator[str]:
    """`given` says whether `learner_treat` and `clip` differ from their defaults.

    `own` says whether each learner is an estimator of the user's, which needs covariates.
    """
    for stage in stages:
        if stage.idle_terms:
            yield (
                f"The terms of formula_treat{stage.where}, ~ {stage.idle_terms}, are not used, "
                "because the propensity is known. Write ~ 1, or leave out propensity."
            )
    fitted = [stage.models["propensity"] for stage in stages if "propensity" in stage.models]
    for name in ("learner_treat", "clip"):
        if given[name] and not fitted:
            yield f"{name} is not used, because the propensity is known. Leave out one of the two."
    if given["clip"] and fitted and not any(terms.products for terms in fitted):
        yield "clip is not used, because a constant propensity is never clipped. Leave it out."
    outcome = [stage.models["outcome"] for stage in stages]
    for name, models in (("learner", outcome), ("learner_treat", fitted)):
        if own[name] and models and not any(terms.products for terms in models):
            yield (
                f"{name} is not used, because {models[0].source} has no covariates and the fit is "
                "a mean. Name the covariates, or leave it out."
            )
