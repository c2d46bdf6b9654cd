"""Trials as they are run: stratified, in few clusters, and small."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from otrinfer import OTRResult, Stage, dtr_value, otr_value
from otrinfer.errors import collected_warnings
from validation.results import means

REPLICATIONS = 1000
SPLITS = 5
# With 300 rows and a residual SD of 1, this effect has a power of 82%.
EFFECT = 1 / 3
_SLOPE = 0.3
_SD_OF_STRATA = 1.3


def gained(effect: float, slope: float) -> float:
    """The mean of max(effect + slope x, 0) for a standard normal x."""
    if slope == 0:
        return max(effect, 0)
    return effect * stats.norm.cdf(effect / slope) + slope * stats.norm.pdf(effect / slope)


class Truth(NamedTuple):
    """The reference arm's mean, the next arm's difference from it, and the optimal value."""

    arm: float = 0
    difference: float = EFFECT
    optimal: float = gained(EFFECT, _SLOPE)


def covered(fit: OTRResult, truth: Truth) -> dict[str, bool]:
    report = fit.report()
    effects = fit.effects()
    # Of two stages, the sequence that changes the first arm alone.
    difference = effects.iloc[int(len(fit.diagnostics) > 1)]
    rows = {"arm": report.iloc[0], "difference": difference, "optimal": report.loc["optimal rule"]}
    found = {x: rows[x]["conf.low"] <= getattr(truth, x) <= rows[x]["conf.high"] for x in rows}
    return found | {"power": difference["p.value"] < 0.05}


def _in_blocks(strata: np.ndarray, arms: int, rng: np.random.Generator) -> np.ndarray:
    a = np.empty(len(strata), dtype=int)
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        blocks = np.tile(np.arange(2 * arms) % arms, (len(rows) // (2 * arms) + 1, 1))
        a[rows] = rng.permuted(blocks, axis=1).ravel()[: len(rows)]
    return a


def _minimised(site: np.ndarray, sex: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Pocock and Simon's method, with a coin of 0.85."""
    by_site = [0] * (site.max() + 1)
    by_sex = [0, 0]
    a = []
    for j, k, coin in zip(site.tolist(), sex.tolist(), rng.random(len(site)), strict=True):
        excess = by_site[j] + by_sex[k]
        a.append(int(coin < (0.5 if excess == 0 else 0.15 if excess > 0 else 0.85)))
        by_site[j] += 2 * a[-1] - 1
        by_sex[k] += 2 * a[-1] - 1
    return np.array(a)


def _people(n: int, rng: np.random.Generator) -> pd.DataFrame:
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "e"])
    return data.assign(b=rng.integers(2, size=n), w=np.exp(rng.normal(0, 0.5, n)))


def _analysis(data: pd.DataFrame, kind: str, rng: np.random.Generator, **options: Any) -> Any:
    """`data` has the arm a, and a `shift` of the mean that the formulas lack."""
    data = data.eval(f"y = shift + 0.5 * x + (a == 1) * ({EFFECT} + {_SLOPE} * x) + e")
    options |= {"repeats": SPLITS, "seed": rng, "weights": "w" if kind == "weighted" else None}
    if kind != "two stages":
        return otr_value("y ~ x", "a ~ 1", data, **options), Truth()
    stages = [Stage("~ x", "a ~ 1"), Stage("~ a * x + z", "b ~ 1")]
    fit = dtr_value("y", stages, data.eval("y = y + 0.5 * b * z"), **options)
    return fit, Truth(optimal=Truth().optimal + gained(0, 0.5))


def _stratified(sites: int, scheme: str, kind: str, rng: np.random.Generator) -> Any:
    """The sites differ in size, and the same effects of site and sex hold in every trial."""
    shares = np.linspace(1, 3, sites) / (2 * sites)
    of_sites = np.random.default_rng(sites).normal(size=sites)
    of_sites -= shares @ of_sites
    of_sites *= np.sqrt((_SD_OF_STRATA**2 - 0.25) / (shares @ of_sites**2))
    site = rng.choice(sites, 300, p=shares)
    sex = rng.integers(2, size=300)
    arms = 3 if kind == "three arms" else 2
    a = {
        "blocks": lambda: _in_blocks(2 * site + sex, arms, rng),
        "minimisation": lambda: _minimised(site, sex, rng),
        "simple": lambda: rng.integers(arms, size=300),
    }[scheme]()
    data = _people(300, rng).assign(site=site, sex=sex, a=a, shift=of_sites[site] + sex - 0.5)
    return _analysis(data, kind, rng, strata=None if kind == "not told" else "site + sex")


def _stratified_clusters(strata: int, whole: bool, rng: np.random.Generator) -> Any:
    """40 clusters of 10 are randomised whole, or else people are, in blocks in each."""
    cluster = np.arange(400) // 10
    stratum = np.arange(40) * strata // 40 if strata > 8 else rng.integers(strata, size=40)
    of_strata = rng.normal(size=strata) if strata > 8 else np.linspace(-1.5, 1.5, strata)
    a = _in_blocks(stratum, 2, rng)[cluster] if whole else _in_blocks(cluster, 2, rng)
    if strata == 20:
        a = (cluster + rng.integers(2, size=20)[cluster // 2]) % 2
    shift = (of_strata[stratum] + rng.normal(0, 0.4, 40))[cluster]
    data = _people(400, rng).assign(cluster=cluster, stratum=stratum[cluster], a=a, shift=shift)
    if strata == 20:
        return _analysis(data, "", rng, cluster="stratum")
    return _analysis(data, "", rng, strata="stratum", cluster="cluster")


def _clustered(count: int, treated: int | None, kind: str, rng: np.random.Generator) -> Any:
    """`treated` clusters are randomised whole. With None, people are, and the effect varies."""
    sizes = np.full(count, 480 // count)
    if kind == "unequal":
        sizes = np.maximum(np.round(480 * rng.dirichlet(np.ones(count))), 8).astype(int)
    cluster = np.repeat(np.arange(count), sizes)
    shift = rng.normal(0, 0.4, count)[cluster]
    if treated is None:
        a = rng.integers(2, size=len(cluster))
        shift += (a - 0.5) * rng.normal(0, 0.2, count)[cluster]
    else:
        a = 1 * (rng.permutation(count) < treated)[cluster]
    data = _people(len(cluster), rng).assign(cluster=cluster, a=a, shift=shift)
    return _analysis(data, kind, rng, cluster="cluster")


def _small(covariates: int, strength: float, binary: bool, rng: np.random.Generator) -> Any:
    x = rng.normal(size=(covariates, 60))
    a = rng.permutation(60) % 2
    linear = strength * x[0] + 0.8 * a
    y = 1 * (rng.random(60) < expit(linear - 0.4)) if binary else rng.normal(linear)
    data = pd.DataFrame(x.T).add_prefix("x").assign(a=a, y=y)
    fit = otr_value("y ~ .", "a ~ 1", data, repeats=25, seed=rng)
    low, high = _BINARY_ARMS if binary else (0, 0.8)
    return fit, Truth(low, high - low, high)


_BINARY_ARMS = [stats.norm.expect(lambda x, a=a: expit(x + a)) for a in (-0.4, 0.4)]
Trial = Callable[[np.random.Generator], tuple[OTRResult, Truth]]
STRATIFIED: dict[str, Trial] = {
    **{
        f"{2 * sites} strata, {scheme}": partial(_stratified, sites, scheme, "")
        for sites in (4, 30)
        for scheme in ("blocks", "minimisation", "simple")
    },
    "8 strata, blocks, not told": partial(_stratified, 4, "blocks", "not told"),
    "60 strata, blocks, three arms": partial(_stratified, 30, "blocks", "three arms"),
    "60 strata, blocks, weighted": partial(_stratified, 30, "blocks", "weighted"),
    "8 strata, blocks, two stages": partial(_stratified, 4, "blocks", "two stages"),
    "60 strata, minimisation, two stages": partial(_stratified, 30, "minimisation", "two stages"),
    "40 whole clusters in 4 strata": partial(_stratified_clusters, 4, True),
    "40 whole clusters in pairs, with the pair as `cluster`": partial(
        _stratified_clusters, 20, True
    ),
    "40 clusters, each a stratum": partial(_stratified_clusters, 40, False),
}
CLUSTERED: dict[str, Trial] = {
    **{f"people within {count}": partial(_clustered, count, None, "") for count in (8, 16, 30)},
    "people within 16 unequal": partial(_clustered, 16, None, "unequal"),
    "people within 16, weighted": partial(_clustered, 16, None, "weighted"),
    **{
        f"whole, {treated} + {count - treated}": partial(_clustered, count, treated, "")
        for count, treated in ((8, 4), (16, 8), (30, 15), (30, 5))
    },
    "whole, 8 + 8 unequal": partial(_clustered, 16, 8, "unequal"),
    "whole, 8 + 8, two stages": partial(_clustered, 16, 8, "two stages"),
}
SMALL: dict[str, Trial] = {
    "2 covariates, one strong": partial(_small, 2, 1, False),
    "15 useless covariates": partial(_small, 15, 0, False),
    "15 covariates, one strong": partial(_small, 15, 1.5, False),
    "binary, 2 covariates": partial(_small, 2, 1, True),
}


def coverage(designs: dict[str, Trial], seed: int) -> pd.DataFrame:
    rows = []
    for place, (name, trial) in enumerate(designs.items()):
        rng = np.random.default_rng([seed, place])
        for _ in range(REPLICATIONS):
            with collected_warnings():
                fit, truth = trial(rng)
            costly = any("cost precision" in text for text in fit.warnings)
            rows.append({"design": name, "costly": costly} | covered(fit, truth))
    return means(rows, ["design"])
