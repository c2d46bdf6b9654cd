"""Sentences that go under a table, to say what its figures are of and what they cannot show."""

from collections.abc import Mapping, Sequence

from otrinfer.checks.direction import how_to_reverse
from otrinfer.design.arms import how_to_choose
from otrinfer.formulas.syntax import Name, deparse, unquoted
from otrinfer.results.record import Record
from otrinfer.rules.comparison import ALL, NONE
from otrinfer.spelling import show

OF_THE_FORMULAS = "for the rules that the formulas allow"


def direction(record: Record) -> list[str]:
    """Which level of a text outcome was taken for the good one."""
    if record["event"] is None:
        return []
    taken, other = ("higher", "lower") if record["maximize"] else ("lower", "higher")
    return [
        f"The figures are for the chance that {unquoted(record['outcome'])} is "
        f"{show(record['event'])}, and {taken} is taken to be better. If {other} is better, pass "
        f"{how_to_reverse(record['maximize'])}."
    ]


def no_tailoring(record: Record) -> list[str]:
    if any(stage["tailors"] is not False for stage in record["stages"]):
        return []
    first = record["stages"][0]
    remedy = "Name covariates in formula_outcome"
    if first["formula_rule"]:
        remedy = "Name covariates in formula_rule"
    elif first["joint"]:
        treatment = deparse(Name(first["treatment"]))
        remedy = f"Leave {treatment} out of formula_outcome, or let it interact with covariates"
    return [
        "The formulas allow no tailoring: the best arm is the same for everybody in them, so these "
        f"results say nothing of what tailoring could gain. {remedy}."
    ]


def _arm(record: Record, arm: int) -> str:
    each = (f"{stage['treatment']} = {show(stage['arms'][arm])}" for stage in record["stages"])
    return ", then ".join(each)


def _guesses(record: Record) -> list[str]:
    return [how_to_choose(x["arms"]) for x in record["stages"] if x["treated_guessed"]]


def treat_all(record: Record) -> list[str]:
    if any(len(stage["arms"]) > 2 for stage in record["stages"]):
        return []
    text = f'"{ALL}" gives everybody {_arm(record, 1)}, and "{NONE}" {_arm(record, 0)}.'
    return [" ".join([text, *dict.fromkeys(_guesses(record))])]


def one_price(record: Record, prices: object) -> list[str]:
    if isinstance(prices, Mapping):
        return []
    subject = "A budget is the share who may have" if prices is None else "The price is that of"
    return [" ".join([f"{subject} {_arm(record, 1)}.", *_guesses(record)])]


def unseen(record: Record, columns: Mapping[int, Sequence[str]]) -> list[str]:
    """`columns` are those of some subgroups that the rule of each stage cannot use."""
    if not columns:
        return []
    names = ", ".join(dict.fromkeys(name for each in columns.values() for name in each))
    stages = " and ".join(str(k + 1) for k in columns)
    where = f" at stage {stages}" if len(record["stages"]) > 1 else ""
    return [
        f"The rule{where} cannot use {names}, so it need not be the best one within each subgroup. "
        "For that, let the formulas tailor by those columns."
    ]
