# %% [markdown]
# # Check coverage for your own design
#
# How often an interval covers depends on the size of the trial and of the effects. Before you rely
# on one, simulate trials like yours, for which you know the answer.
#
# Say that you plan 400 patients, randomised two to one, with an outcome of standard deviation 10.
# You hope that the new treatment helps people with a high biomarker, and does nothing for the rest.

# %%
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Markdown

from otrinfer import Smoothing
from otrinfer.simulation import Scenario, run_study


def generate(effect, n, rng):
    age, high = rng.uniform(30, 80, n), rng.random(n) < 0.4
    treated = rng.random(n) < 2 / 3
    mean = 50 + 5 * np.sin(age / 15) + effect * high * treated
    return {"age": age, "high": high, "treated": treated, "y": rng.normal(mean, 10)}


# %% [markdown]
# ## The true value
#
# A scenario needs the mean outcome under the best rule. Work it out exactly where you can. Here it
# is the mean without treatment, plus the effect in the 40% who benefit. Otherwise, average the
# better of the two true means over some millions of simulated people.

# %%
untreated = 50 + 5 * 15 * (np.cos(30 / 15) - np.cos(80 / 15)) / 50
effects = [0, 2, 4, 8, 16]
designs = [
    Scenario(
        f"effect {effect}",
        partial(generate, effect),
        value=untreated + 0.4 * effect,
        formula_outcome="y ~ high + s(age)",
        formula_treat="treated ~ 1",
        n=400,
    )
    for effect in effects
]

# %% [markdown]
# ## The study
#
# Try several effect sizes, since trouble lies between no effect and a clear one. Ten splits in
# place of the default hundred make the study quicker.

# %%
study = run_study(designs, Smoothing(), replications=500, repeats=10, seed=1, n_jobs=2)
shown = ["coverage", "coverage_se", "too_low", "length", "bias", "failed"]
study.set_index(["scenario", "interval"])[shown].round(3)

# %%
_, ax = plt.subplots(figsize=(6, 3.5))
for (interval, rows), style in zip(study.groupby("interval"), ["o-", "s--"], strict=True):
    error = 1.96 * rows["coverage_se"]
    ax.errorbar(effects, rows["coverage"], error, fmt=style, color="black", label=interval)
ax.axhline(0.95, color="grey", linestyle=":")
ax.set(xlabel="Effect in people with a high biomarker", ylabel="Coverage")
ax.legend(loc="lower right");

# %% tags=["hide"]
wald, wide = (study[study["interval"] == k].set_index("scenario") for k in ("wald", "conservative"))
worst, longer = wald["coverage"].idxmin(), wide["length"] / wald["length"]
assert wald.loc[worst, "too_low"] > wald.loc[worst, "too_high"]
Markdown(f"""
The Wald interval does worst at {worst}, where it covers {wald.loc[worst, "coverage"]:.1%} of the
time. It lies wholly below the truth in {wald.loc[worst, "too_low"]:.1%} of those trials, and above
it in {wald.loc[worst, "too_high"]:.1%}: that is the downward pull of smoothing. The conservative
interval covers {wide["coverage"].min():.1%} or more at every effect, and is {longer.min():.2f} to
{longer.max():.2f} times as long. A coverage near 95% has a Monte Carlo standard error of
{np.sqrt(0.95 * 0.05 / study["replications"].iloc[0]):.1%} here.

A replication that fails is counted under `failed`, with its message under `error`. It takes no part
in the coverage, so look at that column first.
""")

# %% [markdown]
# ## Larger studies
#
# | To | Give |
# |---|---|
# | Compare sample sizes | `n=[200, 400, 800]` |
# | Compare methods on the same trials | `[Smoothing(), Subagging()]` in place of `Smoothing()` |
# | Resume after an interruption | `save="study.jsonl"`, and repeat the call |
# | Study the gain over a fixed rule | `rule_values=` to the scenario, and `gains=True` |
# | Keep each replication | `run_replications` in place of `run_study` |
# | Use a cluster | [joblib's Dask backend](../docs/performance.md#workers-and-clusters) |
