"""Parse all the formulas of a call, and check that each uses only what was known in time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from otrinfer import arguments, spelling
from otrinfer.design.hindsight import Timeline
from otrinfer.design.outcome import OutcomeColumns
from otrinfer.design.stage import Stage, columns_of
from otrinfer.errors import OTRError, warn
from otrinfer.formulas.functions import FACTOR_FUNCTIONS, require_known
from otrinfer.formulas.syntax import (
    Call,
    Name,
    Node,
    columns_in,
    columns_needed,
    columns_valued,
    crossed_parts,
    deparse,
    parse_expression,
    parse_formula,
)
from otrinfer.formulas.table import Table
from otrinfer.formulas.terms import Terms, expand


@dataclass(frozen=True)
class StageSpecification:
    """`models` has the terms of the models to fit: outcome, propensity, rule and variance.

    `idle_terms` are those of formula_treat, where a known propensity makes them idle. `declared`
    says that the treatment was written as a factor.
    """

    stage: Stage
    where: str
    treatment: str
    models: dict[str, Terms]
    eligible: Node | None
    idle_terms: str | None
    declared: bool
    choices_by: list[Node]
    dot: list[str] | None

    @property
    def essential(self) -> list[str]:
        """The columns that say what an eligible row was offered and given."""
        groups = (column for node in self.choices_by for column in columns_needed(node))
        return [self.treatment, *_given_columns(self.stage), *groups]

    @property
    def needed(self) -> list[str]:
        return [*self.essential, *(c for terms in self.models.values() for c in terms.needed)]


@dataclass(frozen=True)
class Specification:
    """`reserved` has the columns of weights and clusters, and `losses` the terms that explain
    unknown outcomes.
    """

    outcome: OutcomeColumns
    stages: list[StageSpecification]
    reserved: Mapping[str, str]
    losses: Terms | None
    timeline: Timeline


def _given_columns(stage: Stage) -> list[str]:
    return [*columns_of("propensity", stage.propensity), *columns_of("cost", stage.cost)]


def _choices_by(stage: Stage, source: str, table: Table) -> list[Node]:
    if stage.choices_by is None:
        return []
    text = arguments.column(source, stage.choices_by)
    return [Name(text)] if text in table.frame else crossed_parts(parse_expression(text, source))


def split_formula(text: str, source: str, example: str) -> tuple[Node, Node]:
    """Both sides of a formula that must have both."""
    if "~" not in arguments.text(source, text, example):
        shown = spelling.either(f'"{example}"', example)
        raise OTRError(f"{source}, {spelling.show(text)}, has no ~. Write it as in {shown}.")
    left, right = parse_formula(text, source)
    if left is None:
        raise OTRError(f'{source}, {text!r}, has no left-hand side. Write it as in "{example}".')
    return left, right


def _treatment_name(node: Node, source: str) -> str:
    if isinstance(node, Call) and node.function in FACTOR_FUNCTIONS and len(node.args) == 1:
        node = node.args[0]
    if not isinstance(node, Name):
        raise OTRError(
            f"The left-hand side of {source} must be a column, not {deparse(node)}. Add the "
            "treatment to the data as a column."
        )
    return node.name


def _right_side(text: str, source: str, allowed_left: Node | None = None) -> Node:
    left, right = parse_formula(arguments.text(source, text, "~ s(age)"), source)
    if left is not None and left != allowed_left:
        raise OTRError(f'{source} takes no left-hand side. Write "~ {deparse(right)}".')
    return right


def _dot(table: Table, taken: set[str], later: list[str], sides: list[Node]) -> list[str]:
    """What `.` stands for."""
    left_out = [c for c in later if c not in taken and not any(c in columns_in(x) for x in sides)]
    if left_out and any("." in columns_in(side) for side in sides):
        text = (
            f"'.' leaves out {', '.join(left_out)}, since terms of formula_missing may come after "
            "treatment. Add by name any that were measured before it."
        )
        warn([text])
    return [c for c in table.frame.columns if c not in taken and c not in later]


def specify(
    described: OutcomeColumns,
    stages: Sequence[Stage],
    table: Table,
    reserved: Mapping[str, str],
    variance: bool,
) -> Specification:
    outcome = described.node
    places = [f" at stage {k + 1}" if len(stages) > 1 else "" for k in range(len(stages))]
    sides = [
        split_formula(stage.formula_treat, f"formula_treat{where}", "arm ~ 1")
        for stage, where in zip(stages, places, strict=True)
    ]
    names = [_treatment_name(left, "formula_treat") for left, _ in sides]
    if not columns_in(outcome):
        raise OTRError(f"The outcome, {deparse(outcome)}, names no column. Name one.")
    for k, name in enumerate(names):
        if name in names[:k] or name in columns_in(outcome):
            raise OTRError(
                f"{name} is the treatment{places[k]}, and also the outcome or another stage's "
                "treatment. Give each its own column."
            )
    for part in described.parts:
        require_known(part)
    for column in (*columns_in(outcome), *names):
        table.require(column)
    means = [
        _right_side(stage.formula_outcome, f"formula_outcome{where}", described.left or outcome)
        for stage, where in zip(stages, places, strict=True)
    ]
    rights = [*means, *(right for _, right in sides)]
    vouched = {*names, *columns_in(outcome), *(c for side in rights for c in columns_in(side))}
    unvouched = [c for c in described.possibly_later if c not in vouched]
    echoes = [c for c in described.echoes if c not in names]
    timeline = Timeline(outcome, described.parts, names, unvouched, echoes)
    if echoes and any("." in columns_in(side) for side in rights):
        warn([f"'.' leaves out what repeats a part of the outcome: {', '.join(echoes)}."])
    taken = {*columns_in(outcome), *echoes, *names, *reserved.values()}
    taken.update(column for stage in stages for column in _given_columns(stage))
    dot = _dot(table, taken, described.possibly_later, rights) if len(stages) == 1 else None

    specifications = []
    for k, (stage, where) in enumerate(zip(stages, places, strict=True)):
        source = f"formula_outcome{where}"
        models = {
            "outcome": expand(means[k], source, dot),
            "propensity": expand(sides[k][1], f"formula_treat{where}", dot),
        }
        for role, text in (("rule", stage.formula_rule), ("variance", stage.formula_variance)):
            if text is not None:
                source = f"formula_{role}{where}"
                models[role] = expand(_right_side(text, source), source, dot)
        for role, terms in models.items():
            for column in terms.mentioned:
                table.require(column)
            may_be_joint = role in ("outcome", "variance")
            timeline.admit(terms.source, terms.columns, k, own=may_be_joint)
        if "variance" in models and not variance:
            raise OTRError(
                f"formula_variance{where} is used only by {spelling.name('Smoothing')}(tie="
                '"variance"). Pass that method, or remove the formula.'
            )
        if variance:
            models.setdefault("variance", models["outcome"])
        idle = None if stage.propensity is None else models.pop("propensity")
        for name in ("propensity", "cost"):
            timeline.admit(f"{name}{where}", columns_of(name, getattr(stage, name)), k)
        groups = _choices_by(stage, f"choices_by{where}", table)
        timeline.admit(f"choices_by{where}", [c for node in groups for c in columns_in(node)], k)
        eligible = None
        if stage.eligible is not None:
            source = f"eligible{where}"
            eligible = parse_expression(arguments.text(source, stage.eligible, "r == 1"), source)
            # Who was treated at this stage shows who was eligible for it.
            read = [c for c in columns_in(eligible) if c != names[k]] + columns_valued(eligible)
            replace(timeline, unvouched=()).admit(source, read, k)
        declared = isinstance(sides[k][0], Call)
        idle_terms = idle.text if idle and idle.products else None
        specifications.append(
            StageSpecification(
                stage, where, names[k], models, eligible, idle_terms, declared, groups, dot
            )
        )
    for source, column in reserved.items():
        replace(timeline, unvouched=()).admit(source, [column], 0)
    losses = None
    if described.losses is not None:
        losses = described.losses.terms(means[0], dot)
        for column in losses.mentioned:
            table.require(column)
        if described.losses.after_treatment:
            timeline.copy().admit(losses.source, losses.columns, len(stages))
        else:
            timeline.admit(losses.source, losses.columns, 0, own=True)
            warn(later_columns(losses.source, losses.columns, specifications))
    return Specification(described, specifications, reserved, losses, timeline)


def used_only_by_later_stages(
    columns: list[str], stages: Sequence[StageSpecification]
) -> list[str]:
    """Return those of the columns that a later stage reads and the first stage does not."""
    first, *later = (
        [*stage.needed, *(columns_in(stage.eligible) if stage.eligible else [])] for stage in stages
    )
    return [x for x in columns if x not in first and any(x in read for read in later)]


def later_columns(
    source: str, columns: list[str], stages: Sequence[StageSpecification]
) -> list[str]:
    """Warn of each column that must be from baseline, but that only later stages read."""
    return [
        f"{column} enters the formulas only after the first stage. If it was measured after the "
        f"first treatment, {source} gives biased values; use a baseline column. If it is a "
        "baseline column, add it to the first stage's formula_outcome."
        for column in used_only_by_later_stages(columns, stages)
    ]
