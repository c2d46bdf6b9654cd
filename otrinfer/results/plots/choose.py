"""From the kind of plot that a user asks for, to its description."""

from typing import TYPE_CHECKING, Any

from otrinfer import arguments
from otrinfer.errors import OTRError, warn
from otrinfer.questions.imputed import ask
from otrinfer.questions.subgroup_effects import effects_within
from otrinfer.results import forest, horizons
from otrinfer.results.plots import observational, stages, values
from otrinfer.results.plots.layers import Chart
from otrinfer.results.plots.survival import survival
from otrinfer.spelling import either, listed

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult

KINDS = (
    *("contrast", "decision", "overlap", "compare", "sensitivity"),
    *("report", "survival", "budget", "balance", "confounding", "by", "subgroups"),
    "over time",
)
_POOLED = ("report", "compare", "by", "subgroups", "over time")
_OF_ONE_STAGE = ("contrast", "decision", "overlap", "balance")
# The kinds that use each option.
_USERS = {
    "x": ("contrast", "by"),
    "rules": ("compare",),
    "by": ("subgroups",),
    "reference": ("subgroups",),
    "scale": ("subgroups",),
    "horizons": ("over time",),
    "prices": ("budget",),
    "term": ("confounding",),
    "benchmark": ("confounding",),
}


def chart(result: "OTRResult", kind: str, stage: Any, **options: Any) -> Chart:
    source = result._source
    record = result._record
    kind = arguments.one_of("kind", kind, KINDS)
    fit = source.fits[0]
    if len(source.fits) > 1 and kind not in _POOLED:
        raise OTRError(
            f'The "{kind}" plot cannot be pooled over imputations. Use one of {listed(_POOLED)}, '
            "or draw it for one imputation's fit."
        )
    k = fit.policy.index_of(stage)
    for option, kinds in _USERS.items():
        if options.get(option) is not None and kind not in kinds:
            argument = either("x", "along") if option == "x" else option
            users = " and the ".join(f'"{user}"' for user in kinds)
            raise OTRError(f"{argument} is used only by the {users} plot. Leave it out.")
    if k > 0 and kind not in _OF_ONE_STAGE:
        warn([f'stage is not used by the "{kind}" plot, which shows the whole regime.'])
    given = options.get
    describe = {
        "contrast": lambda: stages.contrast(fit, record, k, given("x")),
        "decision": lambda: stages.decision(fit, record, k),
        "overlap": lambda: stages.overlap(fit, record, k),
        "compare": lambda: values.comparison(source, record, given("rules")),
        "sensitivity": lambda: values.sensitivity(fit, record),
        "report": lambda: values.report(source, record),
        "survival": lambda: survival(fit),
        "budget": lambda: values.budget(fit, record, given("prices")),
        "over time": lambda: horizons.chart(
            source, record, result.over_time(given("horizons")), 0.95
        ),
        "balance": lambda: observational.balance(fit, k),
        "confounding": lambda: observational.contours(
            fit, record, given("term"), given("benchmark")
        ),
        "by": lambda: values.by(source, record, given("x")),
        "subgroups": lambda: forest.chart(
            record,
            ask(
                source,
                effects_within,
                given("by"),
                given("reference"),
                given("scale") or "difference",
            ),
            0.95,
        ),
    }
    return describe[kind]()
