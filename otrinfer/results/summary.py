"""The summary of a result: the report, what it means, and how it was made."""

from collections.abc import Mapping

from otrinfer.inference.estimate import Estimate
from otrinfer.outcomes.kinds import words_of
from otrinfer.record import Record, StageRecord
from otrinfer.results import competing, figures, information, notes
from otrinfer.results.gain import Gain, gain_of, has_gain, shows_no_gain
from otrinfer.results.information import HOW_TO_IMPUTE
from otrinfer.results.printing import Block, Facts, Summary
from otrinfer.results.reading import NamedStanding, interval_of, standings_of
from otrinfer.results.report import report_of
from otrinfer.rules.benefit.variation import Variation
from otrinfer.rules.fixed import Closed, all_on
from otrinfer.spelling import call, either, show

_CAVEATS = {
    "PlugIn": "It is not valid if the treatments tie for anybody.",
    "Subagging": "Where the treatments tie it tends to be too short, since its standard error "
    "leaves out that each row helps to choose the rule which scores the others.",
}


def _to_a_rule(record: Record) -> str:
    if not notes.is_one_decision(record):
        return ""
    return f" For a rule to use, see {notes.rule_call()} or {either('tree()', 'rule_tree()')}."


def verdict(gain: Gain, se: float, misfit: Variation | None) -> str:
    lower, upper = gain.conf_int()
    best = all_on(gain.best_arm)
    if lower > 0:
        return (
            f"Tailoring helps: it is better than {best} by {figures.number(gain.estimate, se)}, "
            f"and by at least {figures.number(lower, se)}."
        )
    seen = "only weak evidence of a gain" if gain.p_value < 1 - gain.level else "no gain"
    if misfit:
        return f"The formula's rule shows {seen} over {best}, which says little of other rules."
    limit = figures.number(upper, se)
    bound = f"rule out a gain above {limit}" if float(limit) else "leave next to no room for one"
    text = (
        f"These data show {seen} from tailoring over {best}, and {bound} {notes.OF_THE_FORMULAS}. "
        "A rule of another shape, or in other covariates, could gain more."
    )
    if gain.estimate == 0:
        text += " A rule learnt from data can score below the best arm by chance."
    return text


def of_a_misfit(misfit: Variation) -> str:
    return (
        "The benefit varies in a way that the formula misses (p "
        f"{figures.equals(misfit.p_value)}). The shape with the most support is {misfit.shape}. So "
        f"the best rule may gain more than the limits above allow. {notes.rule_call()} finds the "
        "shape by itself."
    )


def _finding(
    record: Record, standings: list[NamedStanding], level: float, misfit: Variation | None
) -> list[str]:
    se = record["sharpened_std_error"]
    if se is None:
        return notes.no_tailoring(record)
    if record["fixed"] is None:
        asking = either("report()", "report_table()")
        return [f"The fixed sequences of arms are many: {asking} values them, and gives the gain."]
    if not has_gain(standings):
        return ["No arm is open to everybody, so there is no single arm to gain over."]
    closed = [
        f"{name[0].upper()}{name[1:]} has no value: {standing.reason}."
        for name, _, standing in standings
        if isinstance(standing, Closed)
    ]
    gain = gain_of(record, standings, level)
    said = notes.no_tailoring(record) or [verdict(gain, se, misfit)]
    return [" ".join(closed[:1] + said) + ("" if misfit else _to_a_rule(record))]


def _methods_own(record: Record, level: float) -> str:
    """The method's own estimate, and when its interval can be trusted."""
    near, far = ("lower", "upper") if record["maximize"] else ("upper", "lower")
    se = record["std_error"]
    wald = (
        f"{figures.number(record['estimate'], se)} (standard error {figures.number(se, se)}), "
        f"{figures.percent(level)} Wald {figures.span(interval_of(record, level, 'wald'), se)}."
    )
    if record["optimistic_estimate"] is not None:
        return (
            f"Report the {figures.percent(level)} conservative interval above. The paper's "
            f"estimate is {wald} Trust its {far} limit only if each person's effect is zero or "
            "large."
        )
    caveat = _CAVEATS.get(record["method"], f"Trust its {near} limit.")
    return (
        f"The optimal rule has {wald} {caveat} If the effect is weak, the true value can lie "
        f"beyond the {far} limit. {call('Smoothing')} gives an interval to report, and the gain."
    )


def _method(record: Record) -> str:
    settings = ", ".join(
        f"{name} = {value}"
        for name, value in record["settings"].items()
        if value not in (None, "propensity")
    )
    method = f"{record['method_title']} ({settings})" if settings else record["method_title"]
    splits = "1 split" if record["repeats"] == 1 else f"{record['repeats']:,} splits"
    source = "given by you" if record["own_folds"] else f"from seed {record['seed']}"
    return f"{method}; {splits} {source}"


def _of_the_sample(record: Record) -> list[tuple[str, str]]:
    facts = list(words_of(record).facts)
    if record["filled"]:
        gaps = ", ".join(f"{name}: {count:,}" for name, count in record["filled"].items())
        facts.append(("Gaps", f"kept with an indicator ({gaps})"))
    remarks = []
    if record["n_dropped"]:
        remarks.append(f"after dropping {record['n_dropped']:,} with missing values")
    if record["weights"]:
        remarks.append(f"weighted by {record['weights']}")
    if record["cluster"]:
        remarks.append(f"in {record['n_clusters']:,} clusters of {record['cluster']}")
    if record["df"]:
        remarks.append(f"which leave {record['df']:.3g} degrees of freedom")
    if remarks:
        facts.append(("Rows", ", ".join([f"{record['n']:,}", *remarks])))
    if record["strata"]:
        facts.append(("Strata", f"{record['n_strata']:,}, by {record['strata']}"))
    if record["imputations"]:
        facts.append(("Imputations", f"{record['imputations']}, pooled by Rubin's rules"))
    return facts


def model_name(learner: str, stage: StageRecord, role: str) -> str:
    if learner != "GAM" or stage["smooth"] is None or stage["smooth"][role]:
        return learner
    if role == "propensity":
        return "multinomial logistic model" if len(stage["arms"]) > 2 else "logistic model"
    return "logistic model" if stage["logistic"] else "linear model"


def _treatment(stage: StageRecord) -> str:
    sizes = zip(stage["arms"], stage["counts"], strict=True)
    arms = [f"{show(arm)} ({count:,} rows)" for arm, count in sizes]
    listing = f"{arms[1]} against {arms[0]}" if len(arms) == 2 else ", ".join(arms)
    return f"{stage['treatment']}: {listing}"


def _outcome_model(record: Record, stage: StageRecord) -> str:
    model = model_name(record["learner"], stage, "outcome")
    fitted = f"one joint {model}" if stage["joint"] else f"{model} in each arm"
    return f"{stage['formula_outcome']}, {fitted}"


def _propensity(record: Record, stage: StageRecord) -> str:
    if stage["formula_treat"]:
        return (
            f"{stage['formula_treat']}, {model_name(record['learner_treat'], stage, 'propensity')}"
        )
    return f"known, {notes.by_arm(stage['propensity'], stage)}"


def _weighting(record: Record, stage: StageRecord) -> str | None:
    balance = stage["balance"]
    if not balance:
        return None
    pairs = zip(balance["effective_n"], stage["arms"], strict=True)
    sizes = ", ".join(f"{size:,.0f} on {show(arm)}" for size, arm in pairs)
    text = (
        f"effective rows {sizes}; the worst imbalance left is {abs(balance['after']):.2f} SD, in "
        f"{balance['worst']}"
    )
    if notes.is_one_decision(record) and record["sharpened_estimate"] is not None:
        text += ". For what was not measured, see confounding()"
    return text


def _fitted_rule(stage: StageRecord, no_gain: bool) -> str:
    shares = stage["shares_recommended"]
    if len(shares) == 2:
        text = f"gives {show(stage['arms'][1])} to {figures.share(shares[1])} of these people"
        lead_in = ": those with"
    else:
        labels = list(map(show, stage["arms"]))
        text = f"gives {figures.allocation(labels, shares)}"
        lead_in = ", by the greatest of"
    if stage["inequality"]:
        text += f"{lead_in} {stage['inequality']}"
    if no_gain and stage["tailors"] is not False and max(shares) < 1:
        text += ". No gain was shown, so this rule may be noise"
    return text


def _of_a_stage(
    record: Record, stage: StageRecord, label: str, no_gain: bool
) -> list[tuple[str, str]]:
    facts = {
        label: _treatment(stage),
        "Eligible": stage["eligible"],
        "Choices by": stage["choices_by"],
        "Outcome model": _outcome_model(record, stage),
        "Propensity": _propensity(record, stage),
        "Weighting": _weighting(record, stage),
        "Cost": None if stage["cost"] is None else notes.by_arm(stage["cost"], stage),
        "Rule uses": stage["formula_rule"],
        "Fitted rule": _fitted_rule(stage, no_gain),
    }
    return [(name, text) for name, text in facts.items() if text]


def _facts(record: Record, no_gain: bool) -> list[Facts]:
    stages = record["stages"]
    overall = [*_of_the_sample(record), ("Method", _method(record))]
    if len(stages) == 1:
        return [Facts(_of_a_stage(record, stages[0], "Treatment", no_gain) + overall)]
    by_stage = [
        _of_a_stage(record, stage, f"Stage {k}", no_gain) for k, stage in enumerate(stages, 1)
    ]
    return [Facts(lines) for lines in (*by_stage, overall)]


def _assumptions(record: Record) -> str:
    target = "the best rule in the outcome model's covariates"
    if any(stage["formula_rule"] for stage in record["stages"]):
        target = "the best rule in the variables of formula_rule alone"
    if record["filled"]:
        target += ", as they were recorded"
    if len(record["stages"]) > 1:
        target += ", chosen from the last stage backwards"
    units = "clusters" if record["cluster"] else "rows"
    sentences = [
        f"The target is {target}.",
        f"Assumed: independent {units}, no unmeasured confounding, and a chance of each open arm.",
    ]
    if record["n_dropped"]:
        sentences.append("The dropped rows are taken to be like the rest.")
    return " ".join(sentences + words_of(record).assumptions)


def summarise(
    record: Record,
    level: float,
    misfit: Variation | None = None,
    of_others: Mapping[str, Estimate] | None = None,
) -> Summary:
    """The `misfit` and the risk `of_others` that compete take time, so the record lacks them."""
    standings = standings_of(record)
    report = report_of(record, standings, level)
    blocks: list[Block] = [
        notes.title(record),
        report.grid(),
        *(f"{x} {HOW_TO_IMPUTE}" for x in information.note([x.basis for x in report.lines])),
        *notes.direction(record),
        *(f"Warning: {text}" for text in record["warnings"]),
        *_finding(record, standings, level, misfit),
        *([of_a_misfit(misfit)] if misfit else []),
        *competing.blocks(record, of_others or {}, level),
        _methods_own(record, level),
        *_facts(record, shows_no_gain(record, standings, level)),
        _assumptions(record),
    ]
    return Summary.of(blocks)
