"""Coverage of `effects` on each scale, in a trial of three arms with a binary outcome."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from otrinfer import otr_value
from otrinfer.errors import collected_warnings

N, REPLICATIONS = 1000, 1000
_SCALES = {
    "difference": lambda risks: risks[1:] - risks[0],
    "ratio": lambda risks: risks[1:] / risks[0],
    "odds ratio": lambda risks: np.exp(logit(risks[1:]) - logit(risks[0])),
}


def _risk(x: np.ndarray, a: np.ndarray) -> np.ndarray:
    return expit(-1.2 + 0.8 * x - 0.7 * (a == 1) + 0.4 * (a == 2) * x)


def run(seed: int) -> pd.DataFrame:
    risks = _risk(np.linspace(-2, 2, 20_001)[1::2], np.arange(3)[:, None]).mean(axis=1)
    rng, rows = np.random.default_rng(seed), []
    for _ in range(REPLICATIONS):
        x, a = rng.uniform(-2, 2, N), rng.integers(3, size=N)
        data = {"x": x, "a": a, "y": rng.random(N) < _risk(x, a)}
        with collected_warnings():
            fit = otr_value("y ~ x", "a ~ 1", data, repeats=2, seed=rng)
        for scale, truths in _SCALES.items():
            for (arm, row), truth in zip(
                fit.effects(scale=scale).iterrows(), truths(risks), strict=True
            ):
                rows.append([scale, arm, truth, row["conf.low"] <= truth <= row["conf.high"]])
    table = pd.DataFrame(rows, columns=["scale", "arm", "truth", "coverage"])
    return table.groupby(["scale", "arm"], sort=False).mean().reset_index()
