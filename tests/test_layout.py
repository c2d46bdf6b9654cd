"""Imports go one way, and each outside library is known in one place."""

import ast

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "otrinfer"
BASE = ["_version", "arrays", "errors", "spelling", "arguments", "parallel"]
ENGINE = [
    "formulas",
    "design",
    "outcomes",
    "learners",
    "inference",
    "rules",
    "checks",
    "results",
    "api",
]
ORDER = [*BASE, *ENGINE, "rsession", "datasets", "__init__", "simulation", "rlink", "rbridge"]
HOMES = {"formulaic": "formulas", "pygam": "learners", "sklearn": "learners", "rpy2": "rsession"}
HOMES["matplotlib"] = "results"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("room", [room for room in ORDER if list(PACKAGE.glob(f"{room}*"))])
def test_no_import_goes_back_up(room):
    for path in [*PACKAGE.glob(f"{room}/*.py"), *PACKAGE.glob(f"{room}.py")]:
        for library, *parts in (name.split(".") for name in imported(path)):
            assert HOMES.get(library, room) == room, path
            if library == "otrinfer":
                other = parts[0] if parts[0] in ORDER else "__init__"
                assert ORDER.index(other) <= ORDER.index(room), (path, other)
                assert room != "simulation" or other not in ENGINE, (path, other)


def test_every_room_has_its_place():
    rooms = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {room.removesuffix(".py") for room in rooms} <= set(ORDER)
