"""The five plots. They use line style and marker, not colour, to tell things apart."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.design.factors import show
from otrinfer.design.table import Table, is_factor
from otrinfer.errors import OTRError
from otrinfer.inference.analysis import whole_sample
from otrinfer.inference.intervals import conservative, wald
from otrinfer.inference.smoothing import Smoothing
from otrinfer.results import comparison

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult

KINDS = ("contrast", "decision", "overlap", "compare", "sensitivity")
_AS_TYPED = {"parse_math": False, "usetex": False}
_C0 = (0.01, 0.02, 0.03, 0.04, 0.05)
_MOST_POINTS = 2000
_MOST_CATEGORIES = 6
_Z = 1.959964


def draw(fit: OTRResult, kind: str, ax: Any, k: int, x: str | None, rules: Any) -> Any:
    arguments.one_of("kind", kind, KINDS)
    for name, value, owner in (("x", x, "contrast"), ("rules", rules, "compare")):
        if value is not None and kind != owner:
            raise OTRError(f'{name} is used only by plot("{owner}"). Leave it out.')
    if kind == "sensitivity" and fit._record["settings"].get("bandwidth", 0) is not None:
        raise OTRError(
            "Only Smoothing() without a fixed bandwidth has a c0 to vary. Refit with it."
        )
    if kind == "contrast":
        x = _covariate(fit, k, x)
    ax = _new_axes() if ax is None else ax
    if kind == "contrast":
        _contrast(fit, ax, k, x)
    elif kind == "compare":
        _compare(fit, ax, rules)
    elif kind == "sensitivity":
        _sensitivity(fit, ax)
    else:
        (_decision if kind == "decision" else _overlap)(fit, ax, k)
    for text in ax.legend(frameon=False, fontsize="small").get_texts():
        text.set(**_AS_TYPED)
    return ax


def _new_axes() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise OTRError("Plots need matplotlib. Install it with: pip install matplotlib") from None
    return pyplot.subplots(figsize=(6.4, 4.2), layout="constrained")[1]


def _label(ax: Any, title: str, x: str, y: str) -> None:
    ax.set_title(title, fontsize="medium", **_AS_TYPED)
    ax.set_xlabel(x, **_AS_TYPED)
    ax.set_ylabel(y, **_AS_TYPED)


def _arms(fit: OTRResult, k: int) -> list[str]:
    stage = fit._record["stages"][k]
    return [f"{stage['treatment']} = {_typed(stage[arm])}" for arm in ("control", "treated")]


def _typed(label: Any) -> str:
    return label if isinstance(label, str) else show(label)


def _mean(fit: OTRResult) -> str:
    outcome, event = fit._record["outcome"], fit._record["event"]
    return f"mean {outcome}" if event is None else f"P({outcome} = {_typed(event)})"


def _some(count: int) -> slice:
    return slice(None, None, -(-count // _MOST_POINTS))


def _covariates(fit: OTRResult, k: int) -> list[str]:
    stage = fit._sample.stages[k]
    columns = stage.encoders[fit._policy.role(k)].terms.columns
    return [column for column in columns if column != stage.treatment.name]


def _covariate(fit: OTRResult, k: int, x: str | None) -> str | None:
    columns = _covariates(fit, k)
    if x is not None and x not in columns:
        raise OTRError(f"x={x!r} is not one of the rule's covariates, {columns}. Use one of them.")
    return x or next(iter(columns), None)


def _is_discrete(table: Table, column: str) -> bool:
    return is_factor(table[column]) or table.frame[column].nunique() <= _MOST_CATEGORIES


def _profile(fit: OTRResult, k: int, x: str | None) -> pd.DataFrame:
    """Rows in which x runs through its observed values, and the other covariates are typical."""
    table, columns = fit._sample.stages[k].table, _covariates(fit, k)
    profile = pd.DataFrame(index=[0])
    if x is not None:
        values = table.frame[x].dropna().drop_duplicates().sort_values()
        at = np.unique(np.linspace(0, len(values) - 1, 200).round().astype(int))
        profile = values.iloc[at].to_frame().reset_index(drop=True)
    for name in columns:
        if name != x:
            column = table.frame[name].dropna()
            middle = column.sort_values().iloc[len(column) // 2]
            profile[name] = column.mode().iloc[0] if _is_discrete(table, name) else middle
    return profile


def _contrast(fit: OTRResult, ax: Any, k: int, x: str | None) -> None:
    stage, profile = fit._sample.stages[k], _profile(fit, k, x)
    design = stage.design_for(fit._policy.role(k), Table(profile))
    tau, se = fit._policy.contrast_of(design, k, True).T
    others = len(profile.columns) > 1
    name = "Other covariates at their median or mode" if others else "Estimate"
    band = np.isfinite(se).all()
    if x is None or _is_discrete(stage.table, x):
        at = np.arange(len(profile))
        name += ", with 95% interval" * int(band)
        ax.errorbar(at, tau, _Z * se if band else None, fmt="ko", capsize=4, label=name)
        ticks = ["Everybody"] if x is None else map(_typed, profile[x].tolist())
        ax.set_xticks(at, list(ticks), **_AS_TYPED)
        ax.set_xlim(-0.5, len(at) - 0.5)
    else:
        at = profile[x].to_numpy(dtype=float)
        if band:
            ax.fill_between(at, tau - _Z * se, tau + _Z * se, color="0.85", label="95% pointwise")
        if others:
            some, own = _some(len(stage.table)), fit._policy.fits[k].tau()[0, 0]
            ax.plot(stage.table[x][some], own[some], ".", color="0.5", ms=2, label="Each person")
        ax.plot(at, tau, "k-", label=name)
    ax.axhline(0, color="k", linestyle=":", linewidth=1)
    control, treated = _arms(fit, k)
    side = "above" if fit._record["maximize"] else "below"
    title = f"{treated} against {control}: better {side} the dotted line"
    _label(ax, title, x or "", f"Difference in {_mean(fit)}")


def _decision(fit: OTRResult, ax: Any, k: int) -> None:
    tau, treat = fit._policy.fits[k].tau()[0, 0], fit._policy.decisions[k]
    some, order = _some(len(tau)), np.argsort(tau)
    weight = fit._totals.stages[k].decision / fit.repeats
    ax.plot(tau[some], weight[some], "o", color="0.55", ms=3, label="Weight used for inference")
    ax.plot(tau[order], treat[order], "k-", drawstyle="steps-mid", label="Recommended rule")
    ax.set_ylim(-0.05, 1.05)
    x = f"Estimated difference in {_mean(fit)}"
    _label(ax, "Each person's weight, averaged over splits", x, f"Weight on {_arms(fit, k)[1]}")


def _overlap(fit: OTRResult, ax: Any, k: int) -> None:
    p = fit._totals.stages[k].propensity / fit.repeats
    treated, arms = fit._sample.stages[k].treatment.treated, _arms(fit, k)
    bins = np.linspace(-0.0125, 1.0125, 42)
    ax.hist(p[~treated], bins, color="0.75", label=f"Given {arms[0]}")
    ax.hist(p[treated], bins, histtype="step", color="k", hatch="//", label=f"Given {arms[1]}")
    if fit._record["stages"][k]["formula_treat"]:
        clip = fit._record["clip"]
        ax.axvline(clip, color="k", linestyle=":", label="Clipping limits")
        ax.axvline(1 - clip, color="k", linestyle=":")
    _label(ax, "Overlap of the arms", f"Probability of {arms[1]}", "People")


def _compare(fit: OTRResult, ax: Any, rules: Any) -> None:
    table, stages = fit.compare(rules), range(len(fit._sample.stages))
    at = -np.arange(len(table))
    if table["conservative.low"].notna().any():
        limits = table[["conservative.low", "conservative.high"]].iloc[0]
        ax.hlines(0, *limits, color="0.75", linewidth=7, label="95% conservative")
    ax.hlines(at, table["conf.low"], table["conf.high"], color="k", label="95% Wald")
    ax.plot(table["estimate"], at, "ko")
    given = {
        name: f"{name}\n({', '.join(_arms(fit, k)[arm] for k in stages)})"
        for arm, name in enumerate((comparison.NONE, comparison.ALL))
    }
    ax.set_yticks(at, [given.get(name, name) for name in table.index], **_AS_TYPED)
    ax.set_ylim(at[-1] - 0.5, 0.5)
    better = "higher" if fit._record["maximize"] else "lower"
    _label(ax, f"The value of each rule ({better} is better)", _mean(fit), "")


def _sensitivity(fit: OTRResult, ax: Any) -> None:
    analysis, method = fit._analysis, fit._analysis.method
    assert isinstance(method, Smoothing)
    grid, rows = sorted({*_C0, method.c0}), []
    for c0 in grid:
        found = replace(analysis, method=replace(method, c0=c0)).estimates(whole_sample)
        estimate, up = found["optimal"], fit._record["maximize"]
        wide = conservative(estimate, found["optimistic"], 0.95, up)
        rows.append([estimate.value, *wald(estimate, 0.95), *wide])
    value, low, high, wide_low, wide_high = np.array(rows).T
    ax.vlines(grid, wide_low, wide_high, color="0.75", linewidth=7, label="95% conservative")
    ax.vlines(grid, low, high, color="k", label="95% Wald")
    ax.plot(grid, value, "ko-")
    ax.margins(y=0.25)
    _label(ax, "Sensitivity to the bandwidth", "c0", f"{_mean(fit)} under the optimal rule")
