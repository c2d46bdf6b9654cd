"""From the kind of plot that a user asks for, to its description."""

from typing import Any

from otrinfer import arguments
from otrinfer.errors import OTRError, warn
from otrinfer.questions.fit import Fit
from otrinfer.questions.subgroup_effects import effects_within
from otrinfer.record import Record
from otrinfer.results import forest
from otrinfer.results.plots import observational, stages, values
from otrinfer.results.plots.layers import Chart
from otrinfer.spelling import either

KINDS = (
    *("contrast", "decision", "overlap", "compare", "sensitivity"),
    *("report", "survival", "budget", "balance", "confounding", "by", "subgroups"),
)
_OF_ONE_STAGE = ("contrast", "decision", "overlap", "balance")
# The kinds that use each option.
_USERS = {
    "x": ("contrast", "by"),
    "rules": ("compare",),
    "by": ("subgroups",),
    "reference": ("subgroups",),
    "scale": ("subgroups",),
    "prices": ("budget",),
    "term": ("confounding",),
    "benchmark": ("confounding",),
}


def chart(fit: Fit, record: Record, kind: str, stage: Any, **options: Any) -> Chart:
    kind = arguments.one_of("kind", kind, KINDS)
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
        "compare": lambda: values.comparison(fit, record, given("rules")),
        "sensitivity": lambda: values.sensitivity(fit, record),
        "report": lambda: values.report(fit, record),
        "survival": lambda: values.over_time(fit.sample),
        "budget": lambda: values.budget(fit, record, given("prices")),
        "balance": lambda: observational.balance(fit, k),
        "confounding": lambda: observational.contours(
            fit, record, given("term"), given("benchmark")
        ),
        "by": lambda: values.by(fit, record, given("x")),
        "subgroups": lambda: forest.chart(
            record,
            effects_within(fit, given("by"), given("reference"), given("scale") or "difference"),
            0.95,
        ),
    }
    return describe[kind]()
