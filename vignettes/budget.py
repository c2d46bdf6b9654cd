# %% [markdown]
# # Find a rule for the clinic, and one under a budget
#
# This trial is simulated, so we know that tailoring helps. People with back pain get usual care or
# a course of physiotherapy, and the outcome is the improvement in a function score. The course
# helps more the worse the pain is, and it harms those with a pinched nerve.

# %%
import numpy as np
import pandas as pd
from IPython.display import Markdown

from otrinfer import otr_value

rng, n = np.random.default_rng(1), 2000
trial = pd.DataFrame(
    {
        "pain": rng.integers(1, 11, n),
        "nerve": rng.random(n) < 0.25,
        "age": rng.integers(25, 76, n),
        "care": rng.choice(["usual", "physio"], n),
    }
)
effect = np.where(trial["nerve"], -6, 1.5 * (trial["pain"] - 3.5))
mean = 20 - trial["age"] / 5 + effect * trial["care"].eq("physio")
trial["improved"] = rng.normal(mean, 8)

# %% [markdown]
# ## Does tailoring help?

# %%
formulas = "improved ~ pain * nerve + s(age)", "care ~ 1"
fit = otr_value(*formulas, trial, reference="usual", seed=1)
print(fit)

# %% [markdown]
# ## Who benefits?
#
# That verdict leans on our formula, which happens to have the right shape. `rule` needs no shape.

# %%
rule = fit.rule()
rule

# %%
rule.plot("groups");

# %%
rule.explain({"pain": 9, "nerve": True, "age": 50}).round(1)

# %% [markdown]
# For subgroups that the protocol named, a paper prints a forest plot.

# %%
fit.plot("subgroups", by=["nerve", "pain > 5", "age > 50"]);

# %% [markdown]
# ## Three lines for a guideline
#
# `tree` finds the best tree of depth 2. Its honest value comes from trees that were grown without
# the people who score them.

# %%
tree = fit.tree()
tree

# %%
tree.plot();

# %%
tree.expression

# %% tags=["hide"]
right = (tree.predict() == np.where(effect > 0, "physio", "usual")).mean()
Markdown(f"""
That expression is R code, and a rule that `compare` accepts for the next trial. It gives
{right:.0%} of these people the care that is truly best for them.

## When there is not enough for everybody

Say that the clinic has places for only some. Without `prices`, a budget is the share treated.
""")

# %%
table = fit.under_budget([0.1, 0.3, 0.5, 0.8])
table

# %%
fit.plot("budget");

# %%
people = pd.DataFrame({"pain": [9, 5, 9], "nerve": [False, False, True], "age": 50})
rationed = fit.rule(budget=0.3)
people.assign(no_limit=rule.predict(people), places_for_30=rationed.predict(people))

# %% tags=["hide"]
assert table.loc[0.8, "spent"] < 0.7
Markdown(f"""
With places for 30%, the course goes to those whom it helps by more than the shadow price,
{table.loc[0.3, "shadow.price"]:.1f} points. A budget of 80% is not used up, since the best rule
treats only {table.loc[0.8, "spent"]:.0%}.

## When the course has a cost

If the course is worth giving only where it adds 4 points, pass that as its `cost`. Every figure is
then net of it.
""")

# %%
otr_value(*formulas, trial, reference="usual", cost=4, seed=1).tree()

# %% tags=["hide"]
gain, limited = fit.gain(), table.loc[0.3]
assert gain.conf_int()[0] > 0 and tree.gain_conf_int()[0] > 0
Markdown(f"""
## For the paper

> Among {fit.n:,} patients, the best rule in pain, nerve involvement and age improved function by
> {gain.estimate:.1f} points more than {gain.best_arm} for all (95% CI {gain.conf_int()[0]:.1f} to
> {gain.conf_int()[1]:.1f}). A tree with {len(tree.leaves)} leaves gained {tree.gain:.1f} points
> ({tree.gain_conf_int()[0]:.1f} to {tree.gain_conf_int()[1]:.1f}) on patients who had no part in
> growing it. With physiotherapy for at most 30% of patients, the best rule gave a mean improvement
> of {limited["estimate"]:.1f} ({limited["conf.low"]:.1f} to {limited["conf.high"]:.1f}), against
> {limited["random"]:.1f} if the places were given out at random.
""")
