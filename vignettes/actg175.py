# %% [markdown]
# # Analyse a trial: ACTG175
#
# AIDS Clinical Trials Group study 175 (Hammer et al. 1996, NEJM 335:1081) randomised people with
# HIV among four regimens. We first repeat the analysis of Xu and Guo (arXiv:2509.09773), and then
# take [the whole trial](#the-whole-trial).
#
# They keep two regimens: zidovudine with didanosine (ZDV+ddI, arm 1) and zidovudine with
# zalcitabine (ZDV+zal, arm 2). The outcome is the CD4 count at 20 weeks, in cells per cubic
# millimetre, and higher is better.
#
# Suppose that each patient got whichever of the two suits their age. What would the mean count be?
# That number is the *value* of the optimal rule.

# %%
import pandas as pd
from IPython.display import Markdown

from otrinfer import Smoothing, Subagging, load_actg175, otr_value
from otrinfer.rbridge import check_parity

trial = load_actg175().query("arms in (1, 2)")
arms = trial.groupby("arms")["cd420"].agg(["size", "mean", "sem"])
arms.round(1)

# %% [markdown]
# ## The value
#
# The first formula models the outcome, within each arm. The second models who got which treatment,
# which in a randomised trial needs no covariate.

# %%
fit = otr_value("cd420 ~ s(age)", "arms ~ 1", trial, treated=1, seed=1)
print(fit)

# %% [markdown]
# ## Who does better on which drug

# %%
fit.plot("contrast");

# %%
ages = pd.DataFrame({"age": [20, 25, 30, 40, 50]})
effect = ages.join(fit.contrast(ages, se=True)).assign(arm=fit.predict(ages))
effect.round(1)

# %% tags=["hide"]
young = trial.loc[fit.predict() == 2, "age"]
assert young.max() < trial.loc[fit.predict() == 1, "age"].min()
assert (effect["contrast"].abs() < 1.96 * effect["std_error"])[effect["age"] <= 30].all()
Markdown(f"""
The advantage of ZDV+ddI grows with age. The fitted rule gives ZDV+zal to the {len(young)} patients
aged {young.max()} or less. But at 20, 25 and 30 the pointwise intervals all include zero: the drugs
may well tie in the young. That is why `predict` warns. For a rule to use, see `rule()` or `tree()`.

Ties are what make this problem hard. Where two treatments tie, the estimated rule flips from one
sample to the next however large the trial, and the usual standard errors no longer hold. Adaptive
smoothing gives such patients a steady mix of both treatments. The mix serves only to estimate the
value; `predict` always names one arm.
""")

# %% [markdown]
# ## Beside the paper
#
# The paper sets the smoothing constant to `c0=0.01`, where our default is 0.05. It compares its
# method with subagging (Shi, Lu and Song 2020, JMLR 21), and tests whether the value is 387.


# %%
def analyse(formula="cd420 ~ s(age)", seed=1, **options):
    return otr_value(formula, "arms ~ 1", trial, treated=1, seed=seed, **options)


def row(result):
    low, high = result.conf_int()
    return {"estimate": result.estimate, "low": low, "high": high, "length": high - low}


smoothed = analyse(method=Smoothing(c0=0.01))
subagged = analyse(method=Subagging(k0=4))

# %% tags=["hide"]
paper = {"smoothing": [398.8, 387.7, 409.9, 22.3], "subagging": [398.4, 386.7, 410.2, 23.5]}
beside = pd.DataFrame(
    [
        ["smoothing, c0 = 0.01", "Xu and Guo", *paper["smoothing"]],
        ["smoothing, c0 = 0.01", "otrinfer", *row(smoothed).values()],
        ["smoothing, c0 = 0.05", "otrinfer", *row(fit).values()],
        ["subagging, k0 = 4", "Xu and Guo", *paper["subagging"]],
        ["subagging, k0 = 4", "otrinfer", *row(subagged).values()],
    ],
    columns=["method", "source", *row(fit)],
)
beside.round(1)

# %%
fits = {"smoothing, c0 = 0.01": smoothed, "smoothing, c0 = 0.05": fit, "subagging": subagged}
p_values = pd.DataFrame({"p": {name: each.test(387).p_value for name, each in fits.items()}})
p_values.round(3)

# %% tags=["hide"]
assert (p_values["p"] < 0.05).all() and smoothed.std_error < subagged.std_error
Markdown(f"""
As in the paper, smoothing gives the shorter interval, here by
{1 - smoothed.std_error / subagged.std_error:.0%} where the paper reports about 5%, and it rejects
387 at the 5% level. Unlike the paper, we reject 387 with subagging too. Our subagging estimate is
{subagged.estimate - paper["subagging"][0]:.1f} cells above the published one, whose lower limit
was only {387 - paper["subagging"][1]:.1f} below 387.

The figures cannot be matched exactly. The paper gives neither its spline's knots nor its random
splits. Its bandwidth rule also depends on the outcome's units, while ours
[measures the outcome in residual standard deviations](../docs/method.md#departures-from-the-paper).

## How much the choices matter
""")

# %%
fit.plot("sensitivity");

# %%
choices = {
    "the default": fit,
    "c0 = 0.01": smoothed,
    "c0 = 0.03": analyse(method=Smoothing(c0=0.03)),
    "a straight line": analyse("cd420 ~ age"),
    "s(age, k=5)": analyse("cd420 ~ s(age, k=5)"),
    "s(age, k=20)": analyse("cd420 ~ s(age, k=20)"),
    "ns(age, df=4), not penalised": analyse("cd420 ~ ns(age, df=4)"),
}
varied = pd.DataFrame({name: row(each) for name, each in choices.items()}).T
varied.round(1)

# %%
one_split = pd.Series([analyse(seed=seed, repeats=1).estimate for seed in range(20)])
many_splits = pd.Series([analyse(seed=seed).estimate for seed in range(20)])

# %% tags=["hide"]
Markdown(f"""
Across these choices the estimate moves by {varied["estimate"].max() - varied["estimate"].min():.1f}
cells, against a standard error of {fit.std_error:.1f}. Over {len(one_split)} seeds it has a
standard deviation of {one_split.std():.2f} with one split, and of {many_splits.std():.2f} with the
default {fit.repeats}. The lower limit is close to 387 throughout, so that test is no firm finding.

## Is tailoring better than ZDV+ddI for everybody?

"Treat all" means the treated level, arm 1. A rule of your own must be chosen before you see the
outcomes; the one below is only an illustration.
""")

# %%
table = fit.compare({"ZDV+ddI over 30": "age > 30"})
table

# %%
fit.plot("compare", rules={"ZDV+ddI over 30": "age > 30"});

# %% tags=["hide"]
gain = fit.gain().estimate
low, high = fit.gain().conf_int()
over_zal = table.loc["treat none", "gain.conservative.low"]
assert low == 0 < high and over_zal > 0 and fit.estimate < arms.loc[1, "mean"]
band = fit.diagnostics.loc[1]
Markdown(f"""
The trial does not show that it is. The gain over ZDV+ddI for everybody is estimated at {gain:.1f}
cells, with an interval of {low:.1f} to {high:.1f}. The true gain cannot be negative, so
read this as "at most about {high:.0f} cells". The gain over ZDV+zal for everybody is clear: at
least {over_zal:.0f} cells.

## Why the paper's estimate is below the mean of arm 1

Arm 1 averaged {arms.loc[1, "mean"]:.1f}, and the optimal rule cannot truly do worse than giving
everybody arm 1. Yet the paper's estimator gives {fit.estimate:.1f}, and both published estimates
are below that arm's mean as well.

Smoothing is the cause. A patient gets a mix of the two drugs unless their estimated effect is large
beside the bandwidth, which is {band["bandwidth"]:.0f} cells here. That leaves
{band["share_in_band"]:.0%} of the patients with a mix. A mix costs nothing at a true tie. Where the
effect is small but real, it gives the worse drug part of the time, and pulls the estimate down.
Subagging averages many noisy rules, which is a mix too.
""")

# %%
fit.plot("decision");

# %% tags=["hide"]
wald, wide = fit.conf_int(), fit.conf_int(kind="conservative")
Markdown(f"""
The pull is always downwards, so the Wald interval's lower limit, {wald[0]:.1f}, is safe. Its upper
limit, {wald[1]:.1f}, may be too low. The report above uses this project's sharpened estimate, which
has a narrower band and gives {fit.sharpened_estimate:.1f}. Its conservative interval also allows
for an estimate that errs the other way: the rule chosen on all patients, judged on those same
patients, which gives {fit.to_dict()["optimistic_estimate"]:.1f}. It runs from {wide[0]:.1f} to
{wide[1]:.1f}, and is [the interval to report](../docs/intervals.md).

## The same numbers from R

`check_parity` runs one split in Python, and again in a plain R version of the estimator that uses
`lm`, `glm` and `mgcv::gam`. That version is this project's own, not the paper's authors'.
""")

# %%
line = check_parity("cd420 ~ age", "arms ~ 1", trial, treated=1, seed=1)
line.round(6)

# %%
spline = check_parity("cd420 ~ s(age)", "arms ~ 1", trial, treated=1, seed=1)
spline.loc[["estimate", "std_error"]].round(3)

# %% tags=["hide"]
assert line["difference"].abs().max() < 1e-6
apart = abs(spline.loc["estimate", "difference"]) / spline.loc["std_error", "r"]
Markdown(f"""
With a straight line, every figure agrees to within a millionth. With the spline, mgcv makes its own
choice of knots and smoothness, and the estimates differ by {apart:.2f} standard errors.

## The whole trial

All four arms go into one fit, with the first CD4 count beside age.
""")

# %%
names = {0: "ZDV", 1: "ZDV+ddI", 2: "ZDV+zal", 3: "ddI"}
whole = load_actg175().assign(regimen=lambda rows: rows["arms"].map(names))
terms, model = "s(age) + s(cd40)", "regimen ~ 1"
early = otr_value(f"cd420 ~ {terms}", model, whole, seed=1)
early.report()

# %% [markdown]
# ### The time to an event
#
# The trial's primary endpoint was the time to a 50% fall in the CD4 count, AIDS or death. We take
# the mean number of days free of it, out of the first 1,000.

# %%
# Being lost follows age. Without formula_censoring, the fit would warn of that.
losses = {"horizon": 1000, "formula_censoring": "~ age"}
timed = otr_value(f"Surv(days, cens) ~ {terms}", model, whole, seed=1, **losses)
print(timed)

# %%
timed.plot("survival");

# %%
timed.effects()

# %% [markdown]
# ### Dropout
#
# The CD4 count at 96 weeks is missing for over a third of the patients. `formula_missing` keeps
# them in, and takes the gaps to be at random given the count at 20 weeks and the covariates.

# %%
late = otr_value(f"cd496 ~ {terms}", model, whole, formula_missing="~ s(cd420)", seed=1)
late.plot("report");

# %% [markdown]
# ### The gain, and a rule for the clinic

# %%
timed.gain()

# %%
timed.rule()

# %%
tree = timed.tree("~ age + cd40 + karnof")
tree

# %% tags=["hide"]
gains = [each.gain().conf_int() for each in (timed, early, late)]
report, effects, best = timed.report(), timed.effects(), timed.gain().best_arm
assert all(low == 0 for low, _ in gains) and tree.gain_conf_int()[0] < 0
assert (effects["conf.low"] > 0).all()


def told(row):
    return f"{row['estimate']:.0f} days (95% CI {row['conf.low']:.0f} to {row['conf.high']:.0f})"


Markdown(f"""
The search always returns the tree that looks best, and on its own rows this one seems to add
{tree.apparent - report.loc[f"all on {best}", "estimate"]:.0f} days to {best} for all. Judged on
rows that had no say in it, it gains {tree.gain:.1f} days over whichever arm looked best without
those rows, and the interval includes zero. This tree should not go into a guideline.

## For the paper

> Among {timed.n:,} patients, the mean time free of the primary endpoint within 1,000 days was
> {told(report.loc["all on ZDV"])} on zidovudine alone. Adjusted for age and baseline CD4 count,
> ZDV+ddI added {told(effects.loc["ZDV+ddI"])}, ZDV+zal {told(effects.loc["ZDV+zal"])} and ddI
> {told(effects.loc["ddI"])}. Under the best rule in those two covariates, the mean was
> {told(report.loc["optimal rule"])}. There was no evidence that tailoring improves on {best} for
> all (one-sided p = {timed.gain().p_value:.2f}). For the rules that this formula
> allows, the data rule out a gain above
> {gains[0][1]:.0f} days, or above {gains[1][1]:.0f} CD4 cells per cubic millimetre at 20 weeks and
> {gains[2][1]:.0f} at 96 weeks.
""")
