"""Run the studies, and write their tables and figures into docs/validation.md.

Finished replications are kept in validation/saves, so an interrupted run resumes. Delete that
folder after a change to the estimator.
"""

import argparse
from functools import partial

import pandas as pd

from docs import markdown
from otrinfer.simulation import run_replications, summarise_study
from validation import (
    alarms,
    benefit_accuracy,
    benefit_tests,
    clinic,
    design_checks,
    events,
    figures,
    hidden,
    imputed,
    ratios,
    results,
    subagging_check,
    subgroup_coverage,
    tables,
    transport,
    trials,
    tuning_check,
    warning_rates,
)
from validation.results import SAVES
from validation.studies import SEED, STUDIES

CHECKS = {
    "tuning": tuning_check.run,
    "subagging_alone": subagging_check.run,
    "ratios": ratios.run,
    "trees": clinic.trees,
    "budgets": clinic.budgets,
    "confounding": hidden.run,
    "alarms": alarms.run,
    "grf": benefit_accuracy.beside_grf,
    "nie_wager": benefit_accuracy.nie_and_wager,
    "variation": benefit_tests.variation,
    "subgroups": benefit_tests.subgroups,
    "rules": benefit_tests.rules,
    "rule_ties": benefit_tests.ties,
    "misfits": benefit_tests.misfits,
    "transport": transport.coverage,
    "ranges": transport.ranges,
    "stratified": partial(trials.coverage, trials.STRATIFIED),
    "clustered": partial(trials.coverage, trials.CLUSTERED),
    "small": partial(trials.coverage, trials.SMALL),
    "imputed": imputed.coverage,
    "imputed_rules": imputed.rules,
    "design_checks": design_checks.on_designs,
    "catalogue_checks": design_checks.on_the_catalogue,
    "subgroup_coverage": subgroup_coverage.run,
    **{
        f"warning_rates/{topic}": partial(warning_rates.run_topic, topic)
        for topic in warning_rates.topics()
    },
    "competing": partial(events.coverage, events.COMPETING),
    "counts": partial(events.coverage, events.COUNTS),
}


def _replications(name: str, n_jobs: int) -> pd.DataFrame:
    return run_replications(**STUDIES[name], seed=SEED, n_jobs=n_jobs, save=SAVES / f"{name}.jsonl")


def _measure(name: str, n_jobs: int) -> pd.DataFrame:
    if name in CHECKS:
        return CHECKS[name](SEED)
    return summarise_study(_replications(name, n_jobs))


def main() -> None:
    every = [*STUDIES, *CHECKS]
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="*",
        choices=every,
        metavar="STUDY",
        help=f"run just these, or with no name only redraw: {', '.join(every)}",
    )
    parser.add_argument("--jobs", type=int, default=-1, help="workers; by default every core")
    arguments = parser.parse_args()
    for name in every if arguments.only is None else arguments.only:
        print(f"Running {name}", flush=True)
        results.write(name, _measure(name, arguments.jobs))
    for page, parts in tables.by_page().items():
        markdown.fill(page, parts)
    figures.draw(markdown.DOCS / "figures")


if __name__ == "__main__":
    main()
