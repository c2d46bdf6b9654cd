"""The numbers and names of releases 0.1.0 and 0.2.0 still hold."""

import inspect
import json

import numpy as np
import pytest

from otrinfer.record import Record, StageRecord
from otrinfer.results.migrations import upgraded
from otrinfer.results.reading import standings_of
from otrinfer.results.report import report_table
from otrinfer.results.summary import summarise
from tests import released, released_0_2

FROZEN = json.loads(released.FILE.read_text())


@pytest.mark.parametrize("name", released.CALLS)
def test_the_numbers(name):
    for part, numbers in released.answers(name).items():
        np.testing.assert_allclose(numbers, FROZEN[name][part], rtol=0, atol=1e-6, err_msg=part)


# These defaults are now None, which means the same for every call that a release accepted.
MEANT_BY_NONE = {"maximize": "True", "measure": "'rmst'"}


def as_released(name, parameters):
    if name not in ("otr_value", "dtr_value"):
        return parameters
    return [[*p[:2], MEANT_BY_NONE.get(p[0], p[2])] for p in parameters]


def test_the_names_and_their_parameters():
    """A parameter that had no default may gain one."""
    today, none = released.names(), str(inspect.Parameter.empty)
    for name, parameters in FROZEN["names"].items():
        required = {p[0] for p in parameters if p[2] == none}
        now = [[*p[:2], none] if p[0] in required else p for p in as_released(name, today[name])]
        by_position = [p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(by_position)] == by_position, name
        assert [p for p in parameters if p not in now] == [], name


def test_the_labels_of_what_a_fit_hands_back():
    for name, labels in released.shapes().items():
        assert [label for label in labels if label in FROZEN["shapes"][name]] == FROZEN["shapes"][
            name
        ]


LATER = json.loads(released_0_2.FILE.read_text())
LIMITS = {"conf_int_conservative", "conservative", "report", "compare", "by", "budget"}
# What docs/upgrading.md lists as corrected, by call. None stands for any answer.
CORRECTED = {
    "gaps": {"contrast"},
    # Two cuts tie exactly in one of its held-out trees, and rounding chose the later.
    "dropped": {"tree"},
    "confounded": LIMITS,
    "small risk": {*LIMITS, "conf_int", "value", "tidy", "tree", "rationed"} - {"budget"},
    "small arm": None,
    "strata": None,
}


# The limits that docs/upgrading.md lists as changed, and the columns that they leave as they were.
OF_ARMS = {"report", "effects", "ratio", "odds ratio"}
WITH_CLUSTERS = {*OF_ARMS, *LIMITS, "df", "gain", "tree", "confounding"}
WALD = ("conf.low", "conf.high", "gain", "gain.conf.low", "gain.conf.high")


def unchanged_part(key, answer, clustered):
    """Clusters change limits and p-values. Without them, the arms' errors change too."""
    if key not in (WITH_CLUSTERS if clustered else OF_ARMS) or answer is None:
        return answer
    if not clustered:
        best = answer["labels"].index("optimal rule") if key == "report" else len(answer["labels"])
        return {x: answer[x] if x in ("labels", "estimate") else answer[x][best:] for x in answer}
    if key in ("gain", "tree"):
        return answer[""][: 2 if key == "gain" else 6]
    kept = ("labels", "estimate", "std.error", *WALD * (key in ("compare", "by")))
    return (
        {column: answer[column] for column in kept if column in answer}
        if "labels" in answer
        else {}
    )


def holds(then, now):
    """Whether all that was there still is. A dict may have gained keys."""
    if isinstance(then, dict):
        return isinstance(now, dict) and all(k in now and holds(then[k], now[k]) for k in then)
    if isinstance(then, list):
        return isinstance(now, list) and len(then) == len(now) and all(map(holds, then, now))
    return now == (pytest.approx(then, abs=1e-8, nan_ok=True) if isinstance(then, float) else then)


@pytest.mark.parametrize("name", released_0_2.CALLS)
def test_the_answers_of_0_2_0_differ_only_by_the_listed_corrections(name):
    then, now = LATER[name], released_0_2.answers(name)
    clustered = then["record"]["cluster"] is not None

    def moved(part, key):
        old, new = (unchanged_part(key, x[part][key], clustered) for x in (then, now))
        return not holds(old, new)

    changed = {
        key
        for part in ("record", "answers")
        for key in then[part].keys() - {"format", "version", "warnings"}
        if moved(part, key)
    }
    if not clustered and name not in CORRECTED:
        old, new = (x["answers"]["report"] for x in (then, now))
        ratios = np.divide(new["std.error"], old["std.error"])
        assert 0.95 < np.nanmin(ratios) <= np.nanmax(ratios) < 1 + 1e-9
    expected = CORRECTED.get(name, set())
    assert ("estimate" in changed) if expected is None else (changed == expected), changed


@pytest.mark.parametrize("name", released_0_2.CALLS)
def test_a_record_of_0_2_0_opens_whole(name):
    stored, answers = LATER[name]["record"], LATER[name]["answers"]
    record = upgraded(stored)
    assert holds(stored | {"format": record["format"]}, record)
    assert record.keys() == Record.__annotations__.keys()
    assert all(stage.keys() == StageRecord.__annotations__.keys() for stage in record["stages"])
    table = report_table(record, standings_of(record), 0.95)
    assert holds(answers["report"], {"labels": list(table.index), **table.to_dict("list")})
    assert "90% Wald" in " ".join(summarise(record, 0.9).split())


def test_the_names_of_0_2_0():
    today = released_0_2.names()
    for name, parameters in LATER["names"].items():
        assert as_released(name, today[name])[: len(parameters)] == parameters, name
    assert set(LATER["r names"]) <= set(released_0_2.r_names())
