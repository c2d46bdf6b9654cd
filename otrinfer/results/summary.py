"""The summary of a result: the report, what it means, and how it was made."""

from otrinfer.formulas.syntax import unquoted
from otrinfer.results import endings, figures, notes, report
from otrinfer.results.layers import net_of_cost
from otrinfer.results.printing import Block, Facts, Summary
from otrinfer.results.record import Record, Standings, interval_of, standings_of
from otrinfer.rules.fixed import Closed
from otrinfer.spelling import call, either, show, typed


def _title(record: Record) -> str:
    what = f"Mean of {unquoted(record['outcome'])}"
    if record["event"] is not None:
        what = f"Probability that {unquoted(record['outcome'])} is {show(record['event'])}"
    if (ending := record["ending"]) and "horizon" in ending:
        time, horizon = unquoted(ending["time"]), f"{ending['horizon']:g}"
        what = f"Probability of no event by {time} = {horizon}"
        if ending["measure"] == "rmst":
            what = f"Restricted mean survival time: mean {time} without the event, up to {horizon}"
    return f"{what}{net_of_cost(record)} ({'higher' if record['maximize'] else 'lower'} is better)"


def _finding(record: Record, standings: Standings, level: float) -> str:
    if record["sharpened_estimate"] is None:
        return "".join(notes.no_tailoring(record))
    if record["fixed"] is None:
        asking = either("report()", "report_table()")
        return f"The fixed sequences of arms are many: {asking} values them, and gives the gain."
    closed = [
        f"{x} has no value: {y.reason}. " for x, y in standings.items() if isinstance(y, Closed)
    ]
    if not report.has_gain(record, standings):
        return "No arm is open to everybody, so there is no single arm to gain over."
    gain, se = report.gain(record, standings, level), record["sharpened_std_error"]
    (text,) = notes.no_tailoring(record) or [_verdict(gain, se, level)]
    return "".join(closed[:1]).replace("all on", "All on", 1) + text


def _verdict(gain: report.Gain, se: float, level: float) -> str:
    (lower, upper), best = gain.conf_int(), f"all on {typed(gain.best_arm)}"
    if lower > 0:
        return (
            f"Tailoring helps: it is better than {best} by {figures.number(gain.estimate, se)}, "
            f"and by at least {figures.number(lower, se)}."
        )
    seen = "only weak evidence of a gain" if gain.p_value < 1 - level else "no gain"
    limit = figures.number(upper, se)
    bound = f"rule out a gain above {limit}" if float(limit) else "leave next to no room for one"
    text = (
        f"These data show {seen} from tailoring over {best}, and {bound} {notes.OF_THE_FORMULAS}. "
        "A rule of another shape, or in other covariates, could gain more."
    )
    if gain.estimate == 0:
        text += " A rule learnt from data can score below the best arm by chance."
    return text


def _papers(record: Record, level: float) -> str:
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
    advice = {
        "PlugIn": "It is not valid if the treatments tie for anybody.",
        "Subagging": "Where the treatments tie it tends to be too short, since its standard error "
        "leaves out that each row helps to choose the rule which scores the others.",
    }.get(record["method"], f"Trust its {near} limit.")
    return (
        f"The optimal rule has {wald} {advice} If the effect is weak, the true value can lie "
        f"beyond the {far} limit. {call('Smoothing')} gives an interval to report, and the gain."
    )


def _method(record: Record) -> str:
    given = {key: value for key, value in record["settings"].items() if value is not None}
    settings = ", ".join(
        f"{key} = {value}" for key, value in given.items() if value != "propensity"
    )
    splits = f"{record['repeats']:,} split{'s' * (record['repeats'] > 1)}"
    drawn = "given by you" if record["own_folds"] else f"from seed {record['seed']}"
    return f"{record['method_title']}{f' ({settings})' if settings else ''}; {splits} {drawn}"


def _sample(record: Record) -> str:
    parts = []
    if record["n_dropped"]:
        parts.append(f"after dropping {record['n_dropped']:,} with missing values")
    if record["weights"]:
        parts.append(f"weighted by {record['weights']}")
    if record["cluster"]:
        parts.append(f"in {record['n_clusters']:,} clusters of {record['cluster']}")
    return ", ".join([f"{record['n']:,}", *parts]) if parts else ""


def _model(learner: str, stage: Record, role: str) -> str:
    if learner != "GAM" or stage["smooth"] is None or stage["smooth"][role]:
        return learner
    if role == "propensity":
        return "multinomial logistic model" if len(stage["arms"]) > 2 else "logistic model"
    return "logistic model" if stage["logistic"] else "linear model"


def _rule(stage: Record) -> str:
    shares = list(zip(map(show, stage["arms"]), stage["shares_recommended"], strict=True))
    if len(shares) == 2:
        text = f"gives {shares[1][0]} to {figures.share(shares[1][1])} of these people"
        return text + (f": those with {stage['inequality']}" if stage["inequality"] else "")
    text = "gives " + ", ".join(
        f"{arm} to {figures.share(share)}" for arm, share in shares if share
    )
    return text + (f", by the greatest of {stage['inequality']}" if stage["inequality"] else "")


def _by_arm(given: object, stage: Record) -> str:
    if isinstance(given, dict):
        return ", ".join(f"{arm}: {typed(amount)}" for arm, amount in given.items())
    return f"{typed(given)} for {show(stage['treated'])}"


def _balance(record: Record, stage: Record) -> str | None:
    if not (found := stage["balance"]):
        return None
    pairs = zip(found["effective_n"], stage["arms"], strict=True)
    sizes = ", ".join(f"{size:,.0f} on {show(arm)}" for size, arm in pairs)
    bounded = len(record["stages"]) == 1 and not stage["eligible"] and record["sharpened_estimate"]
    return (
        f"effective rows {sizes}; the worst imbalance left is {abs(found['after']):.2f} SD, in "
        f"{found['worst']}{'. For what was not measured, see confounding()' * bool(bounded)}"
    )


def _stage(record: Record, stage: Record, label: str) -> list[tuple[str, str]]:
    arms = [
        f"{show(arm)} ({n:,} rows)" for arm, n in zip(stage["arms"], stage["counts"], strict=True)
    ]
    propensity = f"known, {_by_arm(stage['propensity'], stage)}"
    if stage["formula_treat"]:
        propensity = (
            f"{stage['formula_treat']}, {_model(record['learner_treat'], stage, 'propensity')}"
        )
    model = _model(record["learner"], stage, "outcome")
    fitted = f"one joint {model}" if stage["joint"] else f"{model} in each arm"
    lines = [
        (
            label,
            f"{stage['treatment']}: "
            f"{' against '.join(arms[::-1]) if len(arms) == 2 else ', '.join(arms)}",
        ),
        ("Eligible", stage["eligible"]),
        ("Choices by", stage["choices_by"]),
        ("Outcome model", f"{stage['formula_outcome']}, {fitted}"),
        ("Propensity", propensity),
        ("Weighting", _balance(record, stage)),
        ("Cost", None if stage["cost"] is None else _by_arm(stage["cost"], stage)),
        ("Rule uses", stage["formula_rule"]),
        ("Fitted rule", _rule(stage)),
    ]
    return [(name, text) for name, text in lines if text]


def _assumptions(record: Record) -> str:
    target = "the best rule in the outcome model's covariates"
    if any(stage["formula_rule"] for stage in record["stages"]):
        target = "the best rule in the variables of formula_rule alone"
    if record["filled"]:
        target += ", as they were recorded"
    if len(record["stages"]) > 1:
        target += ", chosen from the last stage backwards"
    units = "clusters" if record["cluster"] else "rows"
    dropped = " The dropped rows are taken to be like the rest." if record["n_dropped"] else ""
    return (
        f"The target is {target}. Assumed: independent {units}, no unmeasured confounding, and a "
        f"chance of each open arm.{dropped}{endings.assumption(record)}"
    )


def summarise(record: Record, level: float) -> Summary:
    standings, stages = standings_of(record), record["stages"]
    lines = report.report_lines(record, standings, level)
    blocks: list[Block] = [_title(record), report.report_grid(lines, level)]
    blocks += notes.direction(record)
    blocks += [f"Warning: {text}" for text in record["warnings"]]
    blocks += filter(None, (_finding(record, standings, level), _papers(record, level)))
    facts = endings.facts(record) + [
        x for x in (("Rows", _sample(record)), ("Method", _method(record))) if x[1]
    ]
    if len(stages) == 1:
        facts = _stage(record, stages[0], "Treatment") + facts
    else:
        blocks += [Facts(_stage(record, stage, f"Stage {k}")) for k, stage in enumerate(stages, 1)]
    return Summary.of([*blocks, Facts(facts), _assumptions(record)])
