"""The tables of who benefits, in docs/validation.md."""

from collections.abc import Iterator

from validation.design_tables import percent
from validation.results import read

Lines = Iterator[dict[str, object]]


def beside_grf() -> Lines:
    every = read("grf")
    for n, at_n in every.groupby("n"):
        parts = {"seen": at_n[at_n["seen"]], "unseen": at_n[~at_n["seen"]], "all": at_n}
        for name, designs in parts.items():
            line: dict[str, object] = {"Rows": f"{n:,}", "Designs": name}
            for figure in ("regret", "error"):
                ours, grf, formula = (
                    designs[f"{figure}.{who}"].mean() for who in ("rule", "grf", "formula")
                )
                title = figure.capitalize()
                line[f"{title}: rule, grf, formula"] = f"{ours:.3f}, {grf:.3f}, {formula:.3f}"
                line[f"{title} ÷ grf's"] = f"{ours / grf:.2f}"
            yield line


def where_grf_wins() -> Lines:
    for n, designs in read("grf").groupby("n"):
        line: dict[str, object] = {"Rows": f"{n:,}"}
        for figure in ("regret", "error"):
            ours, grf = designs[f"{figure}.rule"], designs[f"{figure}.grf"]
            names = designs.loc[ours.round(3) > grf.round(3), "design"]
            line[f"grf has less {figure} with"] = "; ".join(names) or "none"
        yield line


def nie_and_wager() -> Lines:
    for row in read("nie_wager").to_dict("records"):
        yield {
            "Setup": row["setup"],
            "Rows, covariates, noise SD": f"{row['n']:,}, {row['p']}, {row['noise']:g}",
            "Best of their 17 methods": f"{row['published']:.3f}",
            "`fit.contrast`": f"{row['formula']:.3f}",
            "`rule.contrast`": f"{row['rule']:.3f}",
        }


def nulls() -> Lines:
    variation = read("variation").set_index(["trial", "covariates"])["rejects"]
    for row in read("subgroups").to_dict("records"):
        plain = row["scale"] == "difference"
        yield {
            "Trial": row["trial"] if plain else f"{row['trial']}, {row['scale']}",
            **{
                f"Variation, {p} covariates": percent(variation[row["trial"], p]) if plain else ""
                for p in (4, 30)
            },
            "Formula's test": percent(row["misfit"]),
            "Interaction": percent(row["interaction"]),
            "Subgroups cover": percent(row["covers"]),
            "Too thin": percent(row["thin"]),
        }


def rules() -> Lines:
    heads = {
        "lower holds": "Lower limit holds",
        "covers": "Value covered",
        "top covers": "Top group covered",
        "varies": "Variation found",
        "gain": "Gain found",
        "misfit": "Formula's test fires",
        "wrongly ruled out": "True gain ruled out",
        "noise": "`predict` warns",
    }
    for row in read("rules").to_dict("records"):
        yield {"Benefit": row["benefit"], **{head: percent(row[x]) for x, head in heads.items()}}


def rule_ties() -> Lines:
    heads = {"gain": "Gain found", "lower holds": "Lower limit holds", "covers": "Value covered"}
    for row in read("rule_ties").to_dict("records"):
        yield {"Trial": row["trial"], **{head: percent(row[x]) for x, head in heads.items()}}


def transport() -> Lines:
    heads = {"value": "Value", "gains": "Gains", "groups": "Groups", "slope": "Slope"}
    heads |= {"works": "Said to work", "warns": "Warns"}
    for trial, both in read("transport").groupby("trial", sort=False):
        cells = {head: filter(None, map(percent, both[x])) for x, head in heads.items()}
        yield {"Second trial": trial, **{head: ", ".join(x) for head, x in cells.items()}}


def ranges() -> Lines:
    for row in read("ranges").drop(columns="trials").to_dict("records"):
        yield {"Column": row.pop("column"), **{head: percent(x) for head, x in row.items()}}


TABLES = {
    "rule_ties": rule_ties,
    "transport": transport,
    "ranges": ranges,
    "beside_grf": beside_grf,
    "where_grf_wins": where_grf_wins,
    "nie_wager": nie_and_wager,
    "benefit_nulls": nulls,
    "benefit_rules": rules,
}
