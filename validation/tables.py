"""The tables of docs/validation.md."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from docs import markdown
from validation import benefit_tables, design_tables, designs, studies
from validation.results import HERE, measured, published, read
from validation.studies import FIRST, SECOND, TWO_STAGE, WEAK

Lines = Iterator[dict[str, object]]

SMOOTHING = "main two_stage"
SUBAGGING = "subagging subagging_more"
_WITH_GAIN = {
    "main": "one stage",
    "two_stage": "two stages",
    "arms": "more arms",
    "minority": "minorities and sequences",
    "curve_1000": "the curves at 1,000 rows",
    "binary": "binary",
    "ten": "ten covariates",
}
PAPER = FIRST + SECOND + TWO_STAGE


def _cell(row: pd.Series) -> str:
    return f"{row['coverage']:.1f} ({row['length']:.1f})"


def _beside(row: pd.Series, method: str | None = None) -> str:
    theirs = published(row, method)
    return _cell(row) + ("" if theirs is None else f" / *{_cell(theirs)}*")


def _both(source: str, scenario: str, **more: object) -> dict[str, str]:
    wald, wide = (measured(source, scenario, interval=k, **more) for k in ("wald", "conservative"))
    times = f"{wide['length'] / wald['length']:.2f}"
    return {"Wald": _cell(wald), "Conservative": _cell(wide), "Conservative ÷ Wald": times}


def against_the_paper(names: Iterable[str]) -> Lines:
    for name in names:
        ours, both = measured(SMOOTHING, name), _both(SMOOTHING, name)
        theirs = published(ours)
        assert theirs is not None
        yield {
            "Scenario": name,
            "Bound": f"{ours['bound']:.1f}",
            "Wald": both.pop("Wald"),
            "Published": f"*{_cell(theirs)}*",
            "Wald ÷ published": f"{ours['length'] / theirs['length']:.2f}",
            **both,
        }


def _biases(row: pd.Series) -> dict[str, str]:
    return {"Bias of V": f"{row['bias']:.1f}", "Bias of V#": f"{100 * row['sharpened_bias']:.1f}"}


def weak_effects() -> Lines:
    for name in [*WEAK, "W6"]:
        wald = measured(SMOOTHING, name)
        misses = f"{wald['too_low']:.1f} / {wald['too_high']:.1f}"
        yield {
            "Scenario": name,
            **_both(SMOOTHING, name),
            "Wald too low / too high": misses,
            **_biases(wald),
        }


def methods() -> Lines:
    for name in PAPER + WEAK:
        yield {
            "Scenario": name,
            "Smoothing": _cell(measured(SMOOTHING, name)),
            "Subagging": _beside(measured(SUBAGGING, name, "subagging")),
            "Sample split": _beside(measured("split", name, "split")),
            "Online": _cell(measured("online", name, "online")),
        }


def ties() -> Lines:
    cases = [("main ties sizes", name, n) for name in SECOND for n in (500, 1000, 2000)]
    cases += [("two_stage two_stage_ties", name, 1000) for name in ("VIII", "IX", "X")]
    for source, name, n in cases:
        both = {tie: measured(source, name, tie, n=n) for tie in ("propensity", "variance")}
        yield {
            "Scenario": name,
            "n": n,
            "Bound": f"{both['variance']['bound']:.1f}",
            **{f'`tie="{tie}"`': _beside(row) for tie, row in both.items()},
            "Sample split": _beside(measured("split sizes", name, "split", n=n)),
        }


def bandwidth_constant() -> Lines:
    for name in FIRST:
        for c0 in studies.C0:
            one, ten = (measured("c0", name, f"{c0} {splits}") for splits in (1, 10))
            yield {
                "Scenario": name,
                "c0": c0,
                "One split": _beside(one, f"c0 = {c0}, one split"),
                "Repeated": _beside(ten, f"c0 = {c0}, repeated"),
            }


def tuning() -> Lines:
    theirs = read("published_tuning", HERE).set_index(["learner", "n"])
    formats = {"Variability ratio": "{variability:.2f}"}
    formats["Tracking ratio (10% to 90%)"] = "{tracking:.2f} ({low:.2f} to {high:.2f})"
    for key, row in read("tuning").set_index(["learner", "n"]).iterrows():
        cells = {name: text.format(**row) for name, text in formats.items()}
        if key in theirs.index:
            cells = {k: f"{v} / *{formats[k].format(**theirs.loc[key])}*" for k, v in cells.items()}
        yield {"Learner": key[0], "n": key[1], **cells}


def subagging_alone() -> Lines:
    for row in read("subagging_alone").itertuples():
        yield {
            "Scenario": row.scenario,
            "k0": row.k0,
            "Coverage": f"{100 * row.coverage:.1f}",
            "Spread ÷ standard error": f"{row.spread:.2f}",
            "Bias ÷ standard error": f"{row.bias:.2f}",
        }


def example() -> Lines:
    for label, method in (("Plug-in", "plug-in"), ("Smoothing, one split", "propensity")):
        row = measured("example", designs.EXAMPLE_ONE.name, method)
        bias = f"{row['bias']:.2f} ± {100 * row['bias_se']:.2f}"
        yield {"Method": label, "Wald": _cell(row), "Bias, times 100": bias}


def curves(n: int, propensity: float) -> dict[str, pd.DataFrame]:
    """Each interval's rows, in the order of `studies.EFFECTS`."""
    sources = {
        "Wald": (f"curve_{n}", "propensity", "wald"),
        "Conservative": (f"curve_{n}", "propensity", "conservative"),
        "Subagging": (f"curve_others_{n}", "subagging", "wald"),
        "Online": (f"curve_others_{n}", "online", "wald"),
    }
    names = [studies.CURVE[effect, propensity].name for effect in studies.EFFECTS]
    return {
        label: pd.DataFrame([measured(source, name, *rest) for name in names])
        for label, (source, *rest) in sources.items()
    }


def lowest_on_the_curve() -> Lines:
    for n in (1000, 8000):
        for propensity in studies.PROPENSITIES:
            lowest = {
                label: f"{rows['coverage'].min():.1f} ({rows['length'].mean():.1f})"
                for label, rows in curves(n, propensity).items()
            }
            yield {"n": n, "P(A = 1)": propensity, **lowest}


def both_intervals(source: str) -> Lines:
    for name in dict.fromkeys(name for study in source.split() for name in read(study)["scenario"]):
        yield {"Design": name, **_both(source, name), **_biases(measured(source, name))}


def other_formulas() -> Lines:
    for design in designs.OTHER_FORMULAS:
        yield {
            "Scenario": design.name.partition(",")[0],
            "Outcome": f"`{design.formula_outcome}`",
            "Propensity": f"`{design.formula_treat}`",
            "Wald": _cell(measured("formulas", design.name)),
            "With `scale=1`": _cell(measured("formulas", design.name, "scale 1")),
        }


def gains() -> Lines:
    for design in designs.GAINS:
        row: dict[str, object] = {"Design": design.name}
        for rule in ("treat all", "treat none"):
            both = _both("gains", design.name, target=f"gain over {rule}")
            row |= {f"Over {rule}: {kind}": both[kind] for kind in ("Wald", "Conservative")}
        yield row


def tailoring() -> Lines:
    """Coverage of the gain, in designs grouped by whether there is one."""
    rows = pd.concat([read(name).assign(study=name) for name in _WITH_GAIN])
    rows = rows[rows["target"] == designs.GAIN].set_index("scenario")
    every = [design for name in _WITH_GAIN for design in studies.STUDIES[name]["scenarios"]]
    truth = pd.Series({design.name: design.report_values[designs.GAIN] for design in every})
    for study, label in _WITH_GAIN.items():
        own = rows[rows["study"] == study]
        null = own.loc[truth[own.index] == 0, "rejected"]
        yield {
            "Designs": f"{label} ({len(own)})",
            "Lowest coverage": f"{100 * own['coverage'].min():.1f}",
            "In": own["coverage"].idxmin(),
            "Most rejections of a true null": f"{100 * null.max():.1f}, in {null.idxmax()}"
            if len(null)
            else "",
        }


def power() -> Lines:
    for slope, design in zip(designs.SLOPES, designs.POWER, strict=True):
        row = measured("power", design.name, interval="conservative", target=designs.GAIN)
        yield {
            "Slope": slope,
            "True gain": slope / 2,
            "Rejected": f"{100 * row['rejected']:.1f}",
            "Interval": _cell(row),
        }


def endings() -> Lines:
    rows = read("endings")
    for name in dict.fromkeys(name.rpartition(", ")[0] for name in rows["scenario"]):
        used, ignored = (
            measured("endings", f"{name}, {x}", interval="conservative")
            for x in ("used", "ignored")
        )
        arms = rows[(rows["scenario"] == f"{name}, used") & (rows["target"] != "value")]
        each = ", ".join(f"{100 * x:.1f}" for x in arms["coverage"])
        yield {
            "Design": name,
            "With the option": _cell(used),
            "Each arm": each,
            "Without it": _cell(ignored),
        }


def ratios() -> Lines:
    for row in read("ratios").itertuples():
        yield {
            "Scale": row.scale,
            "Arm": row.arm,
            "Truth": f"{row.truth:.3f}",
            "Coverage": f"{100 * row.coverage:.1f}",
        }


def trees() -> Lines:
    for row in read("trees").itertuples():
        yield {
            "Design": row.design,
            "Splits": row.splits,
            "True gain": f"{row.true_gain:g}",
            "Honest gain": f"{row.gain:.3f} ± {row.gain_se:.3f}",
            "Apparent gain": f"{row.apparent:.3f}",
            "Coverage": f"{100 * row.coverage:.1f}",
            "Found exactly": "" if pd.isna(row.found) else f"{100 * row.found:.1f}",
        }


def budgets() -> Lines:
    for design, rows in read("budgets").groupby("design", sort=False):
        cells = (
            f"{r.budget:g}: {100 * r.coverage:.1f} ({100 * r.length:.1f})"
            for r in rows.itertuples()
        )
        yield {
            "Effects": design,
            **dict(zip(("Small budget", "Middling", "Large"), cells, strict=True)),
        }


def confounding() -> Lines:
    for row in read("confounding").itertuples():
        covered = {"Plain": row.plain, "Bounds": row.worst, "With the true rho": row.tight}
        yield {
            "Outcome": row.outcome,
            "Target": row.target,
            "cf_y, cf_d, rho": f"{row.cf_y:.2f}, {row.cf_d:.2f}, {row.rho:.2f}",
            **{name: f"{100 * share:.1f}" for name, share in covered.items()},
        }


def alarms() -> Lines:
    table = read("alarms")
    catalogue = table[table["check"] == "any"]
    for row in table.drop(catalogue.index).itertuples():
        shares = {"Warns": row.warns, "Covers": row.covers, "Misses silently": row.misses_silently}
        yield {
            "Check": row.check,
            "Design": row.design,
            "Rows": f"{row.n:,}",
            "Analysis": "sound" if row.sound else "faulty",
            **{name: "" if pd.isna(x) else f"{100 * x:.1f}" for name, x in shares.items()},
        }
    yield {
        "Check": "any",
        "Design": f"the worst of the {len(catalogue)} scenarios, in 200 trials each",
        "Rows": "",
        "Analysis": "sound",
        "Warns": f"{100 * catalogue['warns'].max():.1f}",
        "Covers": "",
        "Misses silently": "",
    }


def _totals() -> str:
    rows = pd.concat([read(name) for name in studies.STUDIES])
    fits = rows.query("interval == 'wald' and target == 'value'")
    return f"Of {fits['replications'].sum():,} analyses in all, {fits['failed'].sum()} failed."


TABLES = {
    "one stage": partial(against_the_paper, FIRST + SECOND),
    "two stages": partial(against_the_paper, TWO_STAGE),
    "other formulas": other_formulas,
    "weak effects": weak_effects,
    "curve": lowest_on_the_curve,
    "methods": methods,
    "subagging alone": subagging_alone,
    "ties": ties,
    "c0": bandwidth_constant,
    "tuning": tuning,
    "example": example,
    "other designs": partial(both_intervals, "binary ten regimes"),
    "options": partial(both_intervals, "options"),
    "gains": gains,
    "arms": partial(both_intervals, "arms"),
    "minority": partial(both_intervals, "minority"),
    "tailoring": tailoring,
    "power": power,
    "endings": endings,
    "ratios": ratios,
    "trees": trees,
    "budgets": budgets,
    "confounding": confounding,
    "alarms": alarms,
}


def parts() -> dict[str, str]:
    every = TABLES | benefit_tables.TABLES | design_tables.TABLES
    tables = {name: markdown.table(pd.DataFrame(rows())) for name, rows in every.items()}
    return {"totals": _totals(), **tables}


def by_page() -> dict[Path, dict[str, str]]:
    """Each part goes to the page that has a place for it, and by default to the first."""
    first, *others = (markdown.DOCS / f"{x}.md" for x in ("validation", "replication", "alarms"))
    found: dict[Path, dict[str, str]] = {}
    for name, text in parts().items():
        homes = (page for page in others if f"<!-- begin {name} -->" in page.read_text("utf-8"))
        found.setdefault(next(homes, first), {})[name] = text
    return found
