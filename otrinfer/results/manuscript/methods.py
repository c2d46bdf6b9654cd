"""The methods of a paper, written from the record of what was run."""

import platform
from collections.abc import Iterator, Sequence
from importlib.metadata import version

from otrinfer.design.arms import Treatment
from otrinfer.formulas.syntax import Name, deparse
from otrinfer.outcomes.kinds import words_of
from otrinfer.record import Record, StageRecord
from otrinfer.results import figures, notes
from otrinfer.results.summary import model_name
from otrinfer.rules.trees.cuts import as_typed

XU_AND_GUO = "Xu and Guo 2025"
_ROBINS = "Robins, Rotnitzky and Zhao 1994"
_BARNARD = "Barnard and Rubin 1999"
_RUBIN = "Rubin 1987"
_SOURCES = {"Subagging": "Shi, Lu and Song 2020", "Online": "Luedtke and van der Laan 2016"}
WANG = "Wang et al. 2020"
_REFERENCES = {
    _BARNARD: (
        "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
        "Biometrika 86, 948-955."
    ),
    _SOURCES["Online"]: (
        "Luedtke AR, van der Laan MJ (2016). Statistical inference for the mean outcome under a "
        "possibly non-unique optimal treatment strategy. Annals of Statistics 44, 713-742."
    ),
    _ROBINS: (
        "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when some "
        "regressors are not always observed. Journal of the American Statistical Association 89, "
        "846-866."
    ),
    _RUBIN: "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. New York: Wiley.",
    _SOURCES["Subagging"]: (
        "Shi C, Lu W, Song R (2020). Breaking the curse of nonregularity with subagging: inference "
        "of the mean outcome under optimal treatment regimes. Journal of Machine Learning Research "
        "21(176), 1-67."
    ),
    WANG: (
        "Wang G, Sarkar A, Carbonetto P, Stephens M (2020). A simple new approach to variable "
        "selection in regression, with application to genetic fine mapping. Journal of the Royal "
        "Statistical Society B 82, 1273-1300."
    ),
    XU_AND_GUO: (
        "Xu S, Guo X (2025). Optimal inference of the mean outcome under optimal treatment regime. "
        "arXiv:2509.09773."
    ),
}
_LEARNERS = {"GAM": "generalised additive model"}


def references(text: str) -> list[str]:
    """Those that some text cites."""
    return [reference for cited, reference in _REFERENCES.items() if cited in text]


def _estimand(record: Record) -> Iterator[str]:
    stages = record["stages"]
    fixed = "each arm" if len(stages) == 1 else "each fixed sequence of arms"
    yield (
        f"The estimand was the {notes.quantity(record)} ({notes.better(record)}) with everybody "
        f"on {fixed} in turn, and with everybody following the optimal rule."
    )
    terms = "the terms of the outcome model"
    if any(stage["formula_rule"] for stage in stages):
        terms = "the terms that it was allowed"
    backwards = ", chosen from the last stage backwards" if len(stages) > 1 else ""
    yield f"That is the best rule in {terms}{backwards}."
    weighted = f", weighted by {record['weights']}" if record["weights"] else ""
    yield f"The analysis had {record['n']:,} rows{weighted}."


def _model(learner: str, stage: StageRecord, role: str) -> str:
    name = model_name(learner, stage, role)
    return _LEARNERS.get(name, f"{name} model" if name == learner else name)


def _terms(formula: str) -> str:
    terms = formula.removeprefix("~ ")
    return "no covariates" if terms == "1" else f"the terms {terms}"


def _of_a_stage(record: Record, stage: StageRecord, opening: str) -> Iterator[str]:
    arms = ", ".join(map(as_typed, stage["arms"]))
    eligible = f", among those with {stage['eligible']}" if stage["eligible"] else ""
    choices = f", whose choice depended on {stage['choices_by']}" if stage["choices_by"] else ""
    yield f"{opening} was {stage['treatment']} ({arms}){eligible}{choices}."
    where = "for all arms together" if stage["joint"] else "in each arm"
    model = _model(record["learner"], stage, "outcome")
    yield f"The outcome had one {model} {where}, with {_terms(stage['formula_outcome'])}."
    if stage["formula_treat"]:
        model = _model(record["learner_treat"], stage, "propensity")
        clipped = ""
        if stage["n_clipped"] >= 0.5:
            clipped = f", and was clipped for {stage['n_clipped']:,.0f} rows in the mean split"
        terms = _terms(stage["formula_treat"].removeprefix(f"{deparse(Name(stage['treatment']))} "))
        yield f"The propensity came from one {model} with {terms}{clipped}."
    else:
        yield f"The propensity was known ({notes.by_arm(stage['propensity'], stage)})."
    if stage["formula_rule"]:
        yield f"The rule was allowed {_terms(stage['formula_rule'])}."
    yield from notes.cost(stage)


def _gaps(record: Record) -> Iterator[str]:
    words = words_of(record)
    yield from filter(None, [words.completion, *words.assumptions])
    if record["n_dropped"]:
        count = record["n_dropped"]
        who = "participant was" if count == 1 else "participants were"
        yield (
            f"A further {count:,} {who} left out because of missing values. This assumes that "
            "those left out were like the rest."
        )
    if record["filled"]:
        gaps = ", ".join(f"{name}: {count:,}" for name, count in record["filled"].items())
        yield f"Rows with a missing covariate were kept, with an indicator ({gaps})."
    if record["imputations"]:
        yield (
            f"Each of {record['imputations']} imputed data sets was analysed, and the results were "
            f"pooled by Rubin's rules ({_RUBIN}), with small-sample degrees of freedom "
            f"({_BARNARD})."
        )


def _estimation(record: Record) -> Iterator[str]:
    count = "one split" if record["repeats"] == 1 else f"{record['repeats']:,} splits"
    source = "given by the analyst" if record["own_folds"] else "drawn at random"
    yield (
        f"Means were estimated from augmented inverse probability weighted scores ({_ROBINS}), "
        f"over {count} of the rows, {source}."
    )
    given = {name: x for name, x in record["settings"].items() if x is not None}
    settings = ", ".join(f"{name} = {value}" for name, value in given.items())
    if record["method"] == "Smoothing":
        yield (
            "Each quarter was scored by models fitted to the other three. The optimal rule was "
            f"valued by adaptive smoothing ({XU_AND_GUO}; {settings}), which allows the arms to "
            "tie."
        )
    else:
        details = "; ".join(filter(None, [_SOURCES.get(record["method"]), settings]))
        brackets = f" ({details})" if details else ""
        yield f"For the optimal rule, the method was {record['method_title']}{brackets}."
    if record["strata"]:
        yield f"The scores allow for {record['n_strata']:,} strata of {record['strata']}."
    if record["cluster"]:
        yield (
            f"Standard errors allow for {record['n_clusters']:,} clusters of {record['cluster']}, "
            f"which leave {record['df']:.3g} degrees of freedom."
        )


def _intervals(record: Record, level: float) -> Iterator[str]:
    reference = "Student's t" if record["cluster"] or record["imputations"] else "the normal"
    yield (
        f"Intervals are at {figures.percent(level)}, from {reference} distribution, and those of "
        "ratios are formed on the log scale."
    )
    if record["method"] == "Smoothing":
        yield (
            "The optimal rule has the package's sharpened estimate, and its conservative interval, "
            "which reaches from an estimate that errs towards too little gain to one that errs "
            "towards too much. These, and the gain from tailoring, are the package's own and rest "
            "on simulation, not on a theorem."
        )
    else:
        yield "The optimal rule has a Wald interval, which can miss if effects are weak or tied."
    extensions = {
        "more than two arms": any(len(stage["arms"]) > 2 for stage in record["stages"]),
        "incomplete follow-up": bool(words_of(record).completion),
        "weights": record["weights"],
        "strata": record["strata"],
        "clusters": record["cluster"],
        "multiple imputation": record["imputations"],
    }
    if used := [name for name, is_used in extensions.items() if is_used]:
        listing = " and ".join(filter(None, [", ".join(used[:-1]), used[-1]]))
        yield f"The package's methods for {listing} were evaluated by simulation."
    units = "clusters" if record["cluster"] else "rows"
    yield (
        f"The analysis assumes independent {units}, no unmeasured confounding, and that everybody "
        "had some chance of each arm that was open to them."
    )


def _software(record: Record) -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "formulaic", "pygam"))
    return (
        f"It used otrinfer {record['version']} under Python {platform.python_version()} "
        f"({libraries}), with the seed {record['seed']}."
    )


def _value_labels(treatment: Treatment) -> list[str]:
    """Return a sentence with the labels that the data carry for the arms' codes, if any."""
    positions = {label: treatment.position(code) for label, code in treatment.value_labels.items()}
    pairs = [
        f"{as_typed(treatment.labels[at])} = {label}"
        for label, at in positions.items()
        if at is not None
    ]
    return [f"The arms of {treatment.name} are coded {', '.join(pairs)}."] if pairs else []


def methods(record: Record, treatments: Sequence[Treatment], level: float) -> list[str]:
    """Two paragraphs: what was modelled, and how it was estimated."""
    stages = record["stages"]
    modelled = list(_estimand(record))
    for k, stage in enumerate(stages, 1):
        opening = "The treatment" if len(stages) == 1 else f"At stage {k} the treatment"
        modelled += _of_a_stage(record, stage, opening)
        modelled += _value_labels(treatments[k - 1])
    estimated = [*_estimation(record), *_intervals(record, level), _software(record)]
    return [" ".join([*modelled, *_gaps(record)]), " ".join(estimated)]
