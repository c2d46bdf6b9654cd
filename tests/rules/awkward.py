"""Seeded trials with factors, gaps, several arms, and awkward names and labels."""

import numpy as np
import pandas as pd

from otrinfer import Stage, dtr_value
from otrinfer.errors import collected_warnings
from otrinfer.formulas.syntax import quoted

NAMES = ["x", "blood pressure", "größe", "体重", "a`b", "2nd", "if", 'q"', "system('id')", "a\\b"]
LABELS = ["drug", "it's", 'say "no"', "ünï", "薬", "a\\b", "<b>&", "stop(1)", "[{", "NULL!", "😀"]
ARMS = [LABELS, [0, 1, 2, 3], [0.5, 1e5, -2, 7], [False, True]]


def awkward(seed, n=600):
    """A rule, a tree, and rows that they have not seen."""
    rng = np.random.default_rng(seed)
    x, z, g, k, o, f, price = rng.permutation(NAMES)[:7].tolist()
    labels = ARMS[seed % 4]
    labels = [labels[at] for at in rng.permutation(len(labels))[: rng.integers(2, 5)]]
    levels = rng.permutation(LABELS)[:4].tolist()
    rows = 2 * n
    data = pd.DataFrame(
        {
            x: rng.normal(50, 10, rows),
            z: rng.lognormal(size=rows),
            g: rng.choice(levels, rows),
            k: rng.choice([1, 2, 30], rows),
            o: pd.Categorical(rng.choice(levels, rows), levels, ordered=True),
            f: rng.random(rows) < 0.5,
            price: 1 + rng.random(rows),
        }
    )
    arm = rng.integers(len(labels), size=rows)
    choices_by = None
    if seed % 5 == 0 and len(labels) > 2:
        arm = np.where(data[f] & (arm == 2), rng.integers(2, size=rows), arm)
        choices_by = quoted(f, "`")
    shapes = [np.sin(data[x] / 5), data[z] > 1, data[g] == levels[1], data[k] == 2]
    shapes += [data[o] > levels[1], data[f] * (data[x] - 50) / 10]
    shapes = np.array(shapes, dtype=float)
    effects = rng.normal(size=(len(labels), 6)) @ (shapes - shapes.mean(axis=1)[:, None])
    data["y"] = effects[arm, np.arange(rows)] + rng.normal(0, 0.3, rows)
    data["arm"] = [labels[at] for at in arm]
    for column in (z, g):
        data[column] = data[column].mask(rng.random(rows) < 0.1)
    x, z, g, k, o, f = (quoted(name, "`") for name in (x, z, g, k, o, f))
    level = quoted(levels[1], "'")
    formula = [
        f"~ {x} + {z} + {g} + factor({k}) + {o} + {f}",
        f"~ I({x} / log({z} + 2, base = 3)) + I({o} > {level}) + I({k} %in% 1:2 | !{f}) + {g}",
        f"~ pmin({x}, 60) + is.na({z}) + ifelse({g} == {level}, 'u', 'v') + I(-{k}^2 %% 7) + {o}",
    ][seed % 3]
    budget = {}
    if seed % 7 == 3:
        budget = {"budget": 0.3, "prices": {labels[1]: price}}
    with collected_warnings():
        stages = [Stage(f"~ {x}", "arm ~ 1", choices_by=choices_by)]
        fit = dtr_value("y", stages, data[:n], maximize=seed % 3 > 0, repeats=1, seed=1)
        return fit.rule(formula, **budget), fit.tree(formula, cuts=8, **budget), data[n:]
