"""Every kind of analysis and every question, as release 0.2.0 answered them.

`python -m tests.released_0_2`, with that release first on the path, wrote stored/released_0_2.json.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import otrinfer
from otrinfer import Online, PlugIn, SampleSplit, Smoothing, Stage, Subagging, dtr_value
from tests import released
from tests.support import CLOSING, make_arms, make_closed, make_followed, make_two_stages

FILE = Path(__file__).parent / "stored" / "released_0_2.json"

FOLLOWED = make_followed().assign(
    cured=lambda d: np.where(d["y"] > 0.3, "yes", "no"),
    gappy=lambda d: d["x"].mask(d.index % 9 == 0),
    rare=lambda d: 1 * (d.index % 30 == 0),
    spared=lambda d: 1 * ((d["a"] == 0) & (d["y"] > 0.5) | (d.index == 3)),
)
ARMS, CLOSED = make_arms(600, arms=3), make_closed(600)
TWO = make_two_stages(600).assign(w=FOLLOWED["w"], site=FOLLOWED["site"])
TWO = TWO.assign(time=FOLLOWED["time"], event=FOLLOWED["event"], a3=TWO["a2"] + TWO["again"])
SURV, PLAIN = "Surv(time, event)", Stage("~ x + z", "a ~ 1")
FIRST = Stage("~ x", "a1 ~ 1")
SURVEY = {"weights": "w", "cluster": "site", "maximize": False}

CALLS = {
    "number": ("y", [PLAIN], FOLLOWED, {}),
    "smooth": ("y", [Stage("~ s(x) + g", "a ~ 1", propensity=0.5)], FOLLOWED, {}),
    "binary": ("cured", [PLAIN], FOLLOWED, {}),
    "survey": ("y", [PLAIN], FOLLOWED, SURVEY),
    "cost": ("y", [Stage("~ a * x", "a ~ 1", cost="w")], FOLLOWED, {}),
    "rule": ("y", [Stage("~ x + z", "a ~ 1", formula_rule="~ x")], FOLLOWED, {}),
    "variance": ("y", [PLAIN], FOLLOWED, {"method": Smoothing(tie="variance")}),
    "learner": ("y", [PLAIN], FOLLOWED, {"learner": Ridge()}),
    "subagging": ("y", [PLAIN], FOLLOWED, {"method": Subagging(), "repeats": 10}),
    "online": ("y", [PLAIN], FOLLOWED, {"method": Online(blocks=4)}),
    "split": ("y", [PLAIN], FOLLOWED, {"method": SampleSplit()}),
    "plug-in": ("y", [PLAIN], FOLLOWED, {"method": PlugIn()}),
    "rmst": (SURV, [PLAIN], FOLLOWED, {"horizon": 20, "formula_censoring": "~ z"}),
    "survival": (SURV, [PLAIN], FOLLOWED, {"horizon": 20, "measure": "survival", **SURVEY}),
    "dropout": ("holed", [PLAIN], FOLLOWED, {"formula_missing": "~ later"}),
    "binary dropout": ("I(holed > 0)", [PLAIN], FOLLOWED, {"formula_missing": "~ later"}),
    "gaps": ("y", [Stage("~ gappy + z", "a ~ 1")], FOLLOWED, {"missing": "indicator"}),
    "dropped": ("holed", [PLAIN], FOLLOWED, {"missing": "drop"}),
    "arms": ("y", [PLAIN], ARMS, {}),
    "arms, survey": ("y", [Stage("~ x + z", "a ~ 1", reference="usual")], ARMS, SURVEY),
    "closed": ("y", [Stage("~ x + z", "a ~ 1", propensity=CLOSING)], CLOSED, {}),
    "two stages": ("y", [FIRST, Stage("~ x2 + z", "a2 ~ 1")], TWO, SURVEY),
    "eligible": ("y", [FIRST, Stage("~ x2 + z", "a2 ~ 1", eligible="again")], TWO, {}),
    "choices": ("y", [FIRST, Stage("~ x2 + z", "a3 ~ 1", choices_by="again")], TWO, {}),
    "censored stages": (SURV, [FIRST, Stage("~ z", "a2 ~ 1")], TWO, {"horizon": 20}),
    "confounded": ("y", [Stage("~ g", "a ~ z")], ARMS, {}),
    "small arm": ("y", [Stage("~ 1", "rare ~ 1")], FOLLOWED, {}),
    "small risk": ("spared", [Stage("~ g", "a ~ 1")], FOLLOWED, {"maximize": False}),
    "strata": (SURV, [PLAIN], FOLLOWED, {"horizon": 20, "formula_censoring": "~ strata(g)"}),
}


def _tree(fit):
    tree = fit.tree("~ x + z + g")
    figures = tree.estimate, tree.std_error, tree.gain, tree.gain_std_error, tree.apparent
    return [*figures, tree.agreement, *tree.conf_int(), *tree.gain_conf_int(), *tree.leaves["n"]]


def _gain(fit):
    gain = fit.gain(0.9)
    return [gain.estimate, gain.std_error, gain.p_value, *gain.conf_int()]


def _prices(fit):
    return dict(zip(fit.arms[1:], (1, 2), strict=False))


def _own_rule(fit):
    arms = (stage["arms"] for stage in fit.to_dict()["stages"])
    return {"mine": [f"ifelse(x > 0, {each[0]!r}, {each[1]!r})" for each in arms]}


QUESTIONS = {
    "value": lambda fit: [fit.estimate, fit.std_error, *fit.conf_int(), fit.test(0.1).statistic],
    "conservative": lambda fit: fit.conf_int(0.9, "conservative"),
    "tidy": lambda fit: fit.tidy(),
    "report": lambda fit: fit.report(),
    "gain": _gain,
    "effects": lambda fit: fit.effects(),
    "ratio": lambda fit: fit.effects(scale="ratio"),
    "odds ratio": lambda fit: fit.effects(scale="odds ratio"),
    "compare": lambda fit: fit.compare(_own_rule(fit)),
    "by": lambda fit: fit.by("g"),
    "scores": lambda fit: pd.concat([fit.scores, fit.arm_scores], axis=1).head(2),
    "diagnostics": lambda fit: fit.diagnostics,
    "contrast": lambda fit: fit.contrast(se=True).head(2),
    "predict": lambda fit: fit.predict().value_counts(),
    "tree": _tree,
    "budget": lambda fit: fit.under_budget([0.2, 0.6], _prices(fit)),
    "rationed": lambda fit: fit.predict(budget=0.2, prices=_prices(fit)).value_counts(),
    "confounding": lambda fit: fit.confounding(benchmark="z"),
    "balance": lambda fit: fit.balance(),
}


def _written(answer):
    """A frame by its columns and its labels, and anything else as one column."""
    if not isinstance(answer, pd.DataFrame):
        return {"": np.asarray(answer, dtype=float).tolist()}
    columns = {str(name): x.tolist() for name, x in answer.select_dtypes("number").items()}
    return {"labels": list(map(str, answer.index)), **columns}


def fitted(name):
    outcome, stages, data, options = CALLS[name]
    return dtr_value(outcome, stages, data, **{"repeats": 2, "seed": 7, **options})


def answers(name):
    """The record, and the answer to each question that is not refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", otrinfer.OTRWarning)
        fit, found = fitted(name), {}
        for question, ask in QUESTIONS.items():
            try:
                found[question] = _written(ask(fit))
            except otrinfer.OTRError:
                found[question] = None
    return {"record": fit.to_dict(), "answers": found}


def names():
    members = {
        f"{kind.__name__}.{name}": released.parameters(member)
        for kind in (otrinfer.Gain, otrinfer.Tree)
        for name, member in vars(kind).items()
        if name[0] != "_"
    }
    return released.names() | members | {"Tree": []}


def r_names():
    """What the R package exports, and the methods that it registers."""
    namespace = Path(otrinfer.__file__).parent.parent / "r_bridge" / "NAMESPACE"
    return [x for x in namespace.read_text().splitlines() if x.startswith(("export", "S3method"))]


if __name__ == "__main__":
    frozen = {name: answers(name) for name in CALLS} | {"names": names(), "r names": r_names()}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in frozen.items()]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
