# %% [markdown]
# # Hand a rule on, and check it in other people
#
# ACTG175 took in people who had had antiretroviral therapy, and people who had not. We treat them
# as two trials. A rule for the choice between arm 1 (zidovudine with didanosine) and arm 2
# (zidovudine with zalcitabine) is learnt in the first, and judged in the second.
#
# ## Learn it

# %%
import tempfile
from pathlib import Path

from IPython.display import Markdown

from otrinfer import load_actg175, load_rule, otr_value

trial = load_actg175().query("arms in (1, 2)")
experienced, naive = trial.query("str2 == 1"), trial.query("str2 == 0")
formulas = "cd420 ~ age + cd40", "arms ~ 1"

first = otr_value(*formulas, experienced, seed=1)
rule = first.rule("~ age + wtkg + karnof + cd40 + cd80 + gender + race + homo + drugs + symptom")
rule

# %% [markdown]
# ## Save it
#
# The file opens with that printout, and has nothing about any patient. R reads it with `load_rule`,
# and predicts from it without Python.

# %%
folder = tempfile.TemporaryDirectory()
path = Path(folder.name, "rule.json")
rule.save(path)
print(f"{path.stat().st_size / 1000:.0f} kB")

# %% [markdown]
# Whoever gets it needs just the columns that its terms use. A weight in pounds does not pass in
# silence.

# %%
received = load_rule(path)
received.terms.round(3)

# %%
arms = received.predict(naive.assign(wtkg=2.2 * naive["wtkg"]))

# %% [markdown]
# ## Judge it
#
# The second trial gets a fit of its own, with whatever formulas suit it.

# %%
second = otr_value(*formulas, naive, seed=1)
found = second.validate(received)
found

# %%
found.plot();

# %% [markdown]
# The rule kept everybody on arm 1, so it had nothing to lose. A tree follows the data more boldly.

# %%
tree = first.tree("~ age + wtkg + karnof + cd40 + cd80")
of_the_tree = second.validate(tree)
of_the_tree

# %% tags=["hide"]
folder.cleanup()
over_arm_1 = of_the_tree.gain.set_index("arm").loc[1]
assert (received.predict(naive) == 1).all()
assert not of_the_tree.works
assert over_arm_1["note"] == ""
Markdown(
    f"On its own rows the tree scored {tree.apparent - tree.estimate:.0f} cells above its honest "
    f"value. Here its gain over arm 1 for all is {over_arm_1['estimate']:.1f} "
    f"({over_arm_1['conf.low']:.1f} to {over_arm_1['conf.high']:.1f}), which is no reason to take "
    "it up. [The manual](../docs/saved-rules.md) says what each figure is."
)
