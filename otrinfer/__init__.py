"""Confidence intervals for the mean outcome under the optimal treatment regime."""

from otrinfer._version import __version__
from otrinfer.api import dtr_value, otr_value
from otrinfer.datasets import load_actg175
from otrinfer.design.stage import Stage
from otrinfer.errors import OTRError, OTRWarning
from otrinfer.inference.halves import PlugIn, SampleSplit
from otrinfer.inference.intervals import WaldTest
from otrinfer.inference.method import Method as Method
from otrinfer.inference.online import Online
from otrinfer.inference.smoothing import Smoothing
from otrinfer.inference.subagging import Subagging
from otrinfer.learners.gam import GAM
from otrinfer.results.gain import Gain
from otrinfer.results.result import OTRResult
from otrinfer.results.rule import Rule
from otrinfer.results.saving.loading import load_rule
from otrinfer.results.tree import Tree
from otrinfer.results.validation import Validation

__all__ = [
    "GAM",
    "Gain",
    "OTRError",
    "OTRResult",
    "OTRWarning",
    "Online",
    "PlugIn",
    "Rule",
    "SampleSplit",
    "Smoothing",
    "Stage",
    "Subagging",
    "Tree",
    "Validation",
    "WaldTest",
    "__version__",
    "dtr_value",
    "load_actg175",
    "load_rule",
    "otr_value",
]
