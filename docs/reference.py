"""The API page, made from the docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import otrinfer
from docs.markdown import DOCS
from otrinfer import rbridge, simulation

PAGE = DOCS / "api.md"

_GROUPS = {
    "Fitting": (otrinfer, ["otr_value", "dtr_value", "Stage"]),
    "The result": (otrinfer, ["OTRResult", "Gain", "Rule", "Tree", "WaldTest"]),
    "A rule in another trial": (otrinfer, ["load_rule", "Validation"]),
    "Methods and learners": (
        otrinfer,
        ["Smoothing", "Subagging", "SampleSplit", "PlugIn", "Online", "GAM"],
    ),
    "Data, errors and warnings": (otrinfer, ["load_actg175", "OTRError", "OTRWarning"]),
    "Simulation": (
        simulation,
        [
            "run_study",
            "run_replications",
            "summarise_study",
            "scenario",
            "constant_effect",
            "Scenario",
        ],
    ),
    "R through rpy2": (rbridge, ["check_parity", "run_reference", "load_speff2trial"]),
}
_MADE_FOR_YOU = (
    otrinfer.OTRResult,
    otrinfer.Gain,
    otrinfer.Rule,
    otrinfer.Tree,
    otrinfer.Validation,
    otrinfer.WaldTest,
    otrinfer.OTRError,
    otrinfer.OTRWarning,
)
_WITH_MEMBERS = (
    otrinfer.OTRResult,
    otrinfer.Gain,
    otrinfer.Rule,
    otrinfer.Tree,
    otrinfer.Validation,
    simulation.Scenario,
)


def _signature(name: str, thing: Any) -> str:
    signature = inspect.signature(thing)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    call = f"{name}{inspect.Signature(bare)}".replace("<factory>", "{}")
    return f"```python\n{textwrap.fill(call, 96, subsequent_indent='    ')}\n```"


def _entries(text: str) -> str:
    """NumPy's `name : type` lines, each with its indented description, as a list."""
    items = []
    for entry in re.split(r"\n(?=\S)", text):
        head, _, description = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        label = f"`{name}`" + (f" ({kind})" if kind else "")
        items.append(f"- {label}" + (f": {' '.join(description.split())}" if description else ""))
    return "\n".join(items)


def _prose(thing: Any) -> Iterator[str]:
    if ">>>" not in (thing.__doc__ or ""):
        raise LookupError(f"{thing} is public, and needs a docstring with an example.")
    opening, *sections = re.split(r"\n\n(\w+)\n-+\n", inspect.cleandoc(thing.__doc__))
    yield opening
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        yield f"```pycon\n{text}\n```" if title == "Examples" else _entries(text)


def _blocks(name: str, thing: Any, depth: int) -> Iterator[str]:
    yield f"{'#' * depth} {name}"
    if not (thing in _MADE_FOR_YOU or isinstance(thing, property | cached_property)):
        yield _signature(name.rpartition(".")[2], thing)
    yield from _prose(thing)
    if thing in _WITH_MEMBERS:
        for member, value in vars(thing).items():
            public = not member.startswith("_")
            if public and (callable(value) or isinstance(value, property | cached_property)):
                yield from _blocks(f"{name}.{member}", value, depth + 1)


def page() -> str:
    blocks = ["# Python API", "`make docs` writes this page from the docstrings."]
    for title, (module, names) in _GROUPS.items():
        blocks += [f"## {title}", f"In `{module.__name__}`."]
        blocks += [block for name in names for block in _blocks(name, getattr(module, name), 3)]
    return "\n\n".join(blocks) + "\n"
