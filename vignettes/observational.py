# %% [markdown]
# # Analyse observational data: giving up smoking, and weight
#
# NHEFS followed up the people of a US national health survey. We use the cigarette smokers whom
# Hernán and Robins analyse in their book *Causal Inference*, from the package `causaldata`.
# The treatment `qsmk` is giving up smoking between 1971 and 1982, and the outcome `wt82_71` is the
# weight gained in that time, in kilograms.
#
# We ask how low the mean gain could be, and so whether some people gain less by giving up. Weight
# is only the example here. It is no reason for anybody to go on smoking.

# %%
import pandas as pd
from causaldata import nhefs
from IPython.display import Markdown
from sklearn.ensemble import RandomForestRegressor

from otrinfer import OTRError, otr_value

smokers = nhefs.load_pandas().data.astype({"qsmk": int})
groups = smokers.groupby("qsmk")[["age", "wt71", "smokeyrs", "smokeintensity", "wt82_71"]].mean()
groups.round(1)

# %% tags=["hide"]
difference = groups.loc[1] - groups.loc[0]
assert difference["age"] > 0
Markdown(f"""
## Confounding and missing outcomes

Nobody was randomised. Those who gave up gained {difference["wt82_71"]:.1f} kg more, but they were
also {difference["age"]:.1f} years older. So both formulas need every covariate that may affect both
giving up and weight. The method assumes that none is left out, and the data cannot check that.
""")

# %%
covariates = (
    "sex + race + education + exercise + active"
    " + s(age) + s(wt71) + s(smokeyrs) + s(smokeintensity)"
)
formulas = f"wt82_71 ~ {covariates}", f"qsmk ~ {covariates}"
try:
    otr_value(*formulas, smokers, maximize=False)
except OTRError as error:
    print(error)

# %% [markdown]
# Rows are never dropped unasked. We drop these, which takes the people with no second weight to be
# like the rest. `formula_missing` would keep them in, given terms that explain who was lost.

# %%
options = {"maximize": False, "missing": "drop", "repeats": 20, "seed": 1}
fit = otr_value(*formulas, smokers, **options)
print(fit)

# %% [markdown]
# ## Overlap and balance
#
# Everybody must have had some chance of either treatment. The fitted propensities show whether
# they did.

# %%
fit.plot("overlap");

# %% tags=["hide"]
checks = fit.diagnostics.loc[1]
assert checks["n_clipped"] < 0.01 * fit.n
Markdown(f"""
The two groups span much the same range. An average split clips {checks["n_clipped"]:.1f} of the
{fit.n:,} propensities, which is too few to matter. With many clipped, the estimate would rest on
the outcome model for those people, and it would be better to narrow the population.

Weighting by the propensity should leave the two groups alike in every covariate.
""")

# %%
fit.plot("balance");

# %% tags=["hide"]
worst = fit.balance().abs().max()
assert worst["after"] < 0.1 < worst["before"]
Markdown(f"""
The widest gap falls from {worst["before"]:.2f} standard deviations to {worst["after"]:.2f}.

## What a hidden confounder could do

Balance speaks only for what was measured. `confounding` bounds the bias from a confounder of a
given strength, and a benchmark puts that strength beside a covariate that we know.
""")

# %%
bounds = fit.confounding(benchmark="age")
bounds

# %%
fit.plot("confounding", benchmark="age");

# %% tags=["hide"]
quitting = bounds.loc["1 against 0"]
assert quitting[["benchmark.cf_y", "benchmark.cf_d"]].max() < quitting["robustness.conf"]
Markdown("""
A confounder as strong as age lies well inside the dashed line, so it would not change the finding.

## Adjust for many covariates, tailor on a few

So far the rule may use all nine covariates. A rule in nine variables is hard to learn and hard to
act on. `formula_rule` keeps the adjustment, and asks for the best rule in age and weight alone.
""")

# %%
simple = otr_value(*formulas, smokers, formula_rule="~ s(age) + s(wt71)", **options)
simple.plot("contrast", x="age");

# %%
simple.report()

# %% tags=["hide"]
low, high = simple.gain().conf_int()
quitters = (simple.contrast() < 0).sum()
assert low == 0 < high
Markdown(f"""
The fitted rule finds less weight gained by giving up in {quitters} of the
{simple.n:,} people. It lowers the mean by at most {high:.2f} kg beside nobody giving up, so
tailoring on age and weight has next to nothing to offer.

## Another learner

Any scikit-learn regressor can model the outcome. It gets each covariate as a plain column, and
factors as indicators. It is copied and seeded for each fit, and is far slower than the default, so
we use few splits. The propensity keeps its GAM.
""")

# %%
forest = RandomForestRegressor(n_estimators=100, min_samples_leaf=20)
few = options | {"repeats": 2}
trees = otr_value(*formulas, smokers, formula_rule="~ s(age) + s(wt71)", learner=forest, **few)

fits = {"GAM, nine variables": fit, "GAM, age and weight": simple, "forest, age and weight": trees}
together = pd.concat([each.tidy(kind="conservative") for each in fits.values()])
together.set_axis(list(fits))[["estimate", "std.error", "conf.low", "conf.high"]].round(2)

# %% tags=["hide"]
effect = fit.effects().loc[1]
Markdown(f"""
The forest and the GAM differ by {abs(trees.sharpened_estimate - simple.sharpened_estimate):.2f}
kg. The rule in nine variables is harder to learn, and its interval allows for that.

## For the paper

> Among {fit.n:,} smokers with a second weight, giving up added {effect["estimate"]:.1f} kg (95% CI
> {effect["conf.low"]:.1f} to {effect["conf.high"]:.1f}) after adjustment for nine covariates, where
> the crude difference was {difference["wt82_71"]:.1f} kg. No standardised difference exceeded
> {worst["after"] + 0.005:.2f} after weighting. To remove the effect, an unmeasured confounder would
> have to explain {quitting["robustness"]:.0%} of the remaining variation in both weight gain and
> giving up; age accounts for {quitting["benchmark.cf_y"]:.0%} and {quitting["benchmark.cf_d"]:.0%}.
> A rule in age and baseline weight could lower the mean gain by at most {high:.2f} kg.
""")
