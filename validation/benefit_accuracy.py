"""How well the learnt rule predicts the benefit: beside grf, and on Nie and Wager's setups.

grf is no dependency. OTRINFER_GRF names an Rscript that has it, such as conda-forge's r-grf.
"""

import hashlib
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from otrinfer import otr_value
from otrinfer.errors import collected_warnings
from otrinfer.results.benefit_tables import contrasts
from otrinfer.rules.benefit.learner import BenefitLearner
from validation.benefit_designs import SEEN, UNSEEN, as_frame
from validation.results import SAVES

TRIALS = {400: 12, 1500: 4}
NEW_PEOPLE = 1000
_FORESTS = """
arguments <- commandArgs(TRUE)
for (path in Sys.glob(file.path(arguments[1], "*.trial"))) {
  trial <- read.csv(path)
  new <- read.csv(paste0(path, ".new"))
  forest <- grf::causal_forest(trial[names(new)], trial$y, trial$a,
    W.hat = as.numeric(arguments[2]), num.trees = 1000, num.threads = 1, seed = 1)
  predicted <- predict(forest, new, num.threads = 1)$predictions
  writeLines(as.character(predicted), paste0(path, ".out"))
}
"""
# The setup, rows, covariates and the noise's SD, with the least mean squared error among the 17
# methods in Nie and Wager's lasso, boosting and kernel tables (their repository xnie/rlearner).
PUBLISHED = {
    ("B", 500, 6, 1): 0.102,
    ("B", 500, 12, 1): 0.183,
    ("B", 500, 12, 2): 0.469,
    ("B", 500, 12, 4): 1.104,
    ("B", 1000, 6, 0.5): 0.029,
    ("B", 1000, 12, 2): 0.256,
    ("A", 500, 12, 1): 0.062,
    ("A", 1000, 12, 1): 0.049,
    ("C", 500, 12, 1): 0.045,
    ("C", 1000, 12, 1): 0.021,
}


def _ours(trial: pd.DataFrame, new: pd.DataFrame, treat: str, seed: Any) -> dict[str, Any]:
    """The rule's predictions, without its held-out value, and those of the formula y ~ ."""
    with collected_warnings():
        fit = otr_value("y ~ .", treat, trial, repeats=10, seed=seed)
        learner = BenefitLearner(fit._policy, None, None, None)
        rule = learner.learn(fit.arm_scores.to_numpy().T, np.ones(fit.n)).rule
        return {"rule": contrasts(rule, new).to_numpy(), "formula": fit.contrast(new).to_numpy()}


def _forests(trials: list[pd.DataFrame], new: pd.DataFrame, treated: float) -> np.ndarray:
    """Trials by new people. They are kept under a digest of all that went in."""
    texts = [frame.to_csv(index=False) for frame in (new, *trials)]
    digest = hashlib.sha256(repr((_FORESTS, texts, treated)).encode()).hexdigest()
    kept = SAVES / f"grf-{digest}.npy"
    if kept.exists():
        return np.load(kept)
    with tempfile.TemporaryDirectory() as folder:
        for k, text in enumerate(texts[1:]):
            Path(folder, f"{k}.trial").write_text(text)
            Path(folder, f"{k}.trial.new").write_text(texts[0])
        rscript = os.environ.get("OTRINFER_GRF", "Rscript")
        subprocess.run([rscript, "-e", _FORESTS, folder, str(treated)], check=True)
        found = np.array([np.loadtxt(Path(folder, f"{k}.trial.out")) for k in range(len(trials))])
    SAVES.mkdir(exist_ok=True)
    np.save(kept, found)
    return found


def _of_one_design(n: int, name: str, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    design = (SEEN | UNSEEN)[name]
    x = design.covariates(NEW_PEOPLE, rng)
    truth = design.true_benefit(x)
    trials = [design.sample(n, rng) for _ in range(TRIALS[n])]
    forests = _forests(trials, as_frame(x), design.treated)
    for trial, forest in zip(trials, forests, strict=True):
        row = {"n": n, "design": name, "seen": name in SEEN}
        for who, x_hat in (_ours(trial, as_frame(x), "a ~ 1", rng) | {"grf": forest}).items():
            row[f"regret.{who}"] = np.mean(np.abs(truth) * ((x_hat > 0) != (truth > 0)))
            row[f"error.{who}"] = np.sqrt(np.mean((x_hat - truth) ** 2))
        yield row


def beside_grf(seed: int) -> pd.DataFrame:
    rows = [
        row
        for n in TRIALS
        for place, name in enumerate(SEEN | UNSEEN)
        for row in _of_one_design(n, name, np.random.default_rng([seed, n, place]))
    ]
    return pd.DataFrame(rows).groupby(["n", "design", "seen"], sort=False).mean().reset_index()


def _setup(name: str, n: int, p: int, rng: np.random.Generator) -> tuple[Any, Any, Any, Any]:
    """The covariates, the propensity, the mean of the arms and the benefit."""
    if name == "A":
        x = rng.random((p, n))
        wave = np.sin(np.pi * x[0] * x[1])
        mean = wave + 2 * (x[2] - 0.5) ** 2 + x[3] + 0.5 * x[4]
        return x, np.clip(wave, 0.1, 0.9), mean, (x[0] + x[1]) / 2
    x = rng.normal(size=(p, n))
    if name == "C":
        return x, expit(-x[1] - x[2]), 2 * np.logaddexp(0, x[:3].sum(axis=0)), np.ones(n)
    mean = np.maximum(np.maximum(x[0] + x[1], x[2]), 0) + np.maximum(x[3] + x[4], 0)
    return x, 0.5, mean, x[0] + np.logaddexp(0, x[1])


def nie_and_wager(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    rows = []
    for (name, n, p, noise), published in PUBLISHED.items():
        for _ in range(40):
            x, chance, mean, benefit = _setup(name, n, p, rng)
            a = 1 * (rng.random(n) < chance)
            trial = as_frame(x).assign(a=a, y=rng.normal(mean + (a - 0.5) * benefit, noise))
            new, _, _, truth = _setup(name, NEW_PEOPLE, p, rng)
            found = _ours(trial, as_frame(new), "a ~ 1" if name == "B" else "a ~ .", rng)
            errors = {who: np.mean((x_hat - truth) ** 2) for who, x_hat in found.items()}
            rows.append(
                {"setup": name, "n": n, "p": p, "noise": noise, "published": published} | errors
            )
    return pd.DataFrame(rows).groupby(["setup", "n", "p", "noise"], sort=False).mean().reset_index()
