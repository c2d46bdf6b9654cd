"""The figures of docs/validation.md."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from validation import studies
from validation.results import measured, published
from validation.tables import PAPER, SMOOTHING, curves

_LINES = {
    "Conservative": {"color": "black", "marker": "o", "linewidth": 2},
    "Wald": {"color": "#c1272d", "marker": "s", "linestyle": "--"},
    "Subagging": {"color": "0.55", "marker": "^", "linestyle": "-."},
    "Online": {"color": "#2b7bba", "marker": "x", "linestyle": ":"},
}


def against_the_paper() -> Figure:
    ours = pd.DataFrame([measured(SMOOTHING, name) for name in PAPER])
    theirs = pd.DataFrame([published(row) for _, row in ours.iterrows()])
    figure = Figure(figsize=(8, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    for label, rows, marker, fill in (
        ("otrinfer", ours, "o", "black"),
        ("Published", theirs, "s", "none"),
    ):
        style = {"marker": marker, "markerfacecolor": fill, "color": "black", "linestyle": ""}
        top.plot(PAPER, rows["coverage"], label=label, **style)
        bottom.plot(PAPER, rows["length"].to_numpy() / ours["bound"].to_numpy(), **style)
    top.axhline(95, color="0.5", linestyle=":")
    bottom.axhline(1, color="0.5", linestyle=":")
    top.set(ylabel="Coverage (%)", ylim=(88, 100), title="The 95% Wald interval")
    bottom.set(ylabel="Length ÷ efficiency bound", xlabel="Scenario")
    top.legend(ncols=2, loc="lower left", frameon=False)
    return figure


def coverage_curve() -> Figure:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    for n, row in zip((1000, 8000), figure.subplots(2, 2, sharex=True, sharey=True), strict=True):
        for propensity, ax in zip(studies.PROPENSITIES, row, strict=True):
            for label, rows in curves(n, propensity).items():
                ax.plot(
                    studies.EFFECTS, rows["coverage"], label=label, markersize=4, **_LINES[label]
                )
            ax.axhline(95, color="0.5", linewidth=0.7, zorder=0)
            ax.set_title(f"n = {n:,}, {propensity:.0%} treated", fontsize="medium")
            ax.set_ylim(0, 102)
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, ncols=4, loc="outside upper center", frameon=False)
    figure.supxlabel("Effect of treatment, in residual standard deviations", fontsize="medium")
    figure.supylabel("Coverage of the 95% interval (%)", fontsize="medium")
    return figure


def draw(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for make in (against_the_paper, coverage_curve):
        make().savefig(folder / f"{make.__name__}.png", dpi=110)
