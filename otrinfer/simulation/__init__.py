"""Designs with a known optimal value, and Monte Carlo studies of the intervals."""

from otrinfer.simulation.catalogue import SCENARIOS, constant_effect, scenario
from otrinfer.simulation.definition import Scenario
from otrinfer.simulation.study import run_replications, run_study, summarise_study

__all__ = [
    "SCENARIOS",
    "Scenario",
    "constant_effect",
    "run_replications",
    "run_study",
    "scenario",
    "summarise_study",
]
