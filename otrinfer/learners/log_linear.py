"""A Poisson model with an offset, as weighted least squares of a working response.

The smoothness is chosen anew by REML at each step, with a free scale, so that counts which vary
more than Poisson's do not make a curve too rough.
"""

import numpy as np

from otrinfer.arrays import Floats, Integers
from otrinfer.learners.base import Subsample, Training
from otrinfer.learners.regression import Regression

_MOST_STEPS = 30
# A log rate stays within this of the mean's, as it would not where a group has no events.
_REACH = 15
_LONGEST_STEP = 3
# Newton's method then leaves about the square of this, as a share of the mean rate. With many rows
# it is enough that a step be within the sampling error, and from a good start that its square be.
_SETTLED = 3e-5
# Beyond this many rows, a part of them gives the start.
_ENOUGH_FOR_A_START = 20_000


def _step(model: Regression, rows: Integers, working: Floats, weights: Floats) -> Floats:
    """The fitted working response of every row of the model."""
    training = Training.everything(len(rows), weights / weights.mean())
    (fits,) = model.model.fit(model.x, [Subsample(rows, working, training)], False)
    return fits.predict(model.x)[0, 0]


def log_rates(
    model: Regression, y: Floats, exposure: Floats, weights: Floats, rows: Integers
) -> Floats:
    """For every row of the model. The other arguments are of the `rows` that it is fitted to."""
    mean = weights @ y / (weights @ exposure)
    least, most = np.log(mean) + np.array([-_REACH, _REACH])
    eta = np.full(len(model.x.matrix), np.log(mean))
    part = slice(None, None, len(rows) // _ENOUGH_FOR_A_START + 1)
    settled = _SETTLED if len(rows) < _ENOUGH_FOR_A_START / 2 else len(rows) ** -0.5
    if len(rows) > 4 * _ENOUGH_FOR_A_START and y[part].any():
        eta = log_rates(model, y[part], exposure[part], weights[part], rows[part])
        settled = len(rows) ** -0.25
    rate = np.exp(eta[rows])
    for _ in range(_MOST_STEPS):
        expected = exposure * rate
        working = eta[rows] + (y - expected) / expected
        step = _step(model, rows, working, weights * expected) - eta
        # A whole step keeps the fit within the model, and a part of one does too.
        step *= min(1, _LONGEST_STEP / max(step[rows].max(), 1e-300))
        eta = np.clip(eta + step, least, most)
        before, rate = rate, np.exp(eta[rows])
        if np.sqrt(np.mean((rate - before) ** 2)) < settled * mean:
            break
    return eta
