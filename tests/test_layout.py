"""Imports go one way, and each outside library is known in one place."""

import ast

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "otrinfer"
BASE = ["_version", "arrays", "errors", "spelling", "arguments", "parallel"]
BASE += ["record", "paths", "quadratic", "tuning"]
ENGINE = [
    "formulas",
    "design",
    "outcomes",
    "learners",
    "inference",
    "rules",
    "questions",
    "results",
]
ENGINE += ["fitting", "api"]
# Starting R comes before the data sets that need it. Serving R comes after all that R asks for.
STARTING_R = ["r.session", "r.speff2trial"]
ORDER = [*BASE, *ENGINE, *STARTING_R, "datasets", "__init__", "simulation", "r", "rlink", "rbridge"]
HOMES = {"formulaic": "formulas", "pygam": "learners", "sklearn": "learners", "rpy2": "r.session"}
HOMES["matplotlib"] = "results"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def room_of(module):
    parts = module.split(".")
    return next((room for room in (".".join(parts[:2]), parts[0]) if room in ORDER), "__init__")


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("room", ORDER)
def test_no_import_goes_back_up(room):
    for path in (path for module, path in MODULES.items() if room_of(module) == room):
        for library, _, inside in (name.partition(".") for name in imported(path)):
            assert HOMES.get(library, room) == room, path
            if library == "otrinfer":
                other = room_of(inside)
                assert ORDER.index(other) <= ORDER.index(room), (path, other)
                assert room != "simulation" or other not in ENGINE, (path, other)


def test_every_room_has_its_place():
    assert [module for module in MODULES if room_of(module) == "__init__"] == ["__init__"]


def test_only_the_outcomes_know_their_kinds():
    for module, path in MODULES.items():
        if room_of(module) != "outcomes":
            of_outcomes = (name for name in imported(path) if name.startswith("otrinfer.outcomes"))
            assert all(name.startswith("otrinfer.outcomes.kinds.") for name in of_outcomes), path
