"""Words that say what a table's figures are of, and what they cannot show."""

from collections.abc import Mapping, Sequence

from otrinfer.design.arms import how_to_choose
from otrinfer.formulas.syntax import Name, deparse
from otrinfer.outcomes.kinds import words_of
from otrinfer.questions.comparison import Row
from otrinfer.record import Record, StageRecord
from otrinfer.results import figures
from otrinfer.rules.benefit.variation import Variation
from otrinfer.rules.trees.cuts import as_typed
from otrinfer.spelling import either, show, typed

OF_THE_FORMULAS = "for the rules that the formulas allow"


def rule_call() -> str:
    return either("rule()", "learn_rule()")


def is_one_decision(record: Record) -> bool:
    return len(record["stages"]) == 1 and not record["stages"][0]["eligible"]


def net_of_cost(record: Record) -> str:
    if all(stage["cost"] is None for stage in record["stages"]):
        return ""
    return ", net of cost" if record["maximize"] else ", with the cost added"


def quantity(record: Record) -> str:
    """What is estimated, as in "mean y"."""
    return words_of(record).quantity + net_of_cost(record)


def better(record: Record) -> str:
    return "higher is better" if record["maximize"] else "lower is better"


def title(record: Record) -> str:
    return f"{words_of(record).title}{net_of_cost(record)} ({better(record)})"


def direction(record: Record) -> list[str]:
    return words_of(record).direction


def sign_of_the_gain(record: Record) -> list[str]:
    """Say what a positive gain means, where lower is better."""
    return (
        [] if record["maximize"] else [f"A positive gain is a reduction in the {quantity(record)}."]
    )


def by_arm(given: object, stage: StageRecord) -> str:
    """Return a stage's cost or known propensity in words."""
    if isinstance(given, dict):
        return ", ".join(f"{arm}: {typed(amount)}" for arm, amount in given.items())
    return f"{typed(given)} for {as_typed(stage['treated'])}"


def cost(stage: StageRecord) -> list[str]:
    """Say what a stage's arms cost, if a cost was given."""
    return [] if stage["cost"] is None else [f"The cost was {by_arm(stage['cost'], stage)}."]


def lack_of_fit(misfit: Variation | None) -> list[str]:
    """Say that the lack-of-fit test found a pattern of benefit that the formula lacks."""
    if misfit is None:
        return []
    return [
        "The benefit varies in a way that the formula misses "
        f"(p {figures.equals(misfit.p_value)}), so the best rule may gain more than these limits "
        "allow."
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


def scope_of_the_gain(record: Record) -> list[str]:
    scope = no_tailoring(record) or [f"The gain and its limits are {OF_THE_FORMULAS}."]
    return [*scope, *sign_of_the_gain(record), *direction(record)]


def _arm(record: Record, arm: int) -> str:
    arms = (f"{stage['treatment']} = {show(stage['arms'][arm])}" for stage in record["stages"])
    return ", then ".join(arms)


def _guesses(record: Record) -> list[str]:
    return [how_to_choose(x["arms"]) for x in record["stages"] if x["treated_guessed"]]


def treat_all(record: Record) -> list[str]:
    if any(len(stage["arms"]) > 2 for stage in record["stages"]):
        return []
    text = (
        f'"{Row.TREAT_ALL.value}" gives everybody {_arm(record, 1)}, and '
        f'"{Row.TREAT_NONE.value}" {_arm(record, 0)}.'
    )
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


def refitted_subgroups(record: Record, names: Sequence[str]) -> list[str]:
    """Say which subgroups were estimated with their own models of allocation and follow-up."""
    if not names:
        return []
    listed = "; ".join(names[:5]) + (f"; and {len(names) - 5:,} more" if len(names) > 5 else "")
    differences = "allocation ratio"
    formulas = "formula_treat"
    if follow_up := words_of(record).follow_up:
        differences += f" or {follow_up[0]}"
        formulas += f" and {follow_up[1]}"
    return [
        f"Where a subgroup's {differences} differed from that of the whole trial, this was "
        f"estimated within the subgroup ({listed}). The overall estimates do not allow for such "
        f"differences, and can be biased. To allow for them, add the variable to {formulas}."
    ]
