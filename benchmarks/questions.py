"""What each question costs beside the fit that it is asked of, and how that grows with the rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.measure import ms, side_by_side
from otrinfer import OTRResult, load_actg175, otr_value
from otrinfer.errors import collected_warnings

TWELVE = "age + wtkg + karnof + cd40 + cd80 + hemo + homo + drugs + race + gender + str2 + symptom"
PRICES = {1: 1, 2: 2, 3: 1}
_fit = partial(otr_value, seed=1, progress=False)


def _sensitivity_plot(fit: OTRResult) -> None:
    from matplotlib import pyplot

    pyplot.close(fit.plot("sensitivity").figure)


Question = Callable[[OTRResult], Any]
OF_FOUR_ARMS: dict[str, Question] = {
    "Twenty budgets": lambda fit: fit.under_budget(np.linspace(0.05, 1, 20), PRICES),
    "The sensitivity plot": _sensitivity_plot,
    "`rule()`": lambda fit: fit.rule(),
    "`tree()`": lambda fit: fit.tree(),
    "`tree(depth=3)`": lambda fit: fit.tree(depth=3),
}
OF_TWO_ARMS: dict[str, Question] = {
    "Fifty budgets": lambda fit: fit.under_budget(np.linspace(0.02, 1, 50)),
    "The sensitivity plot": _sensitivity_plot,
    "`rule()`": lambda fit: fit.rule(),
    "`tree(depth=3)`": lambda fit: fit.tree(depth=3),
    "`confounding()`": lambda fit: fit.confounding(),
}


def twelve_covariates(arms: int) -> Callable[[], OTRResult]:
    trial = load_actg175() if arms == 4 else load_actg175().query("arms in (1, 2)")
    return partial(_fit, f"cd420 ~ {TWELVE}", "arms ~ 1", trial)


def _first_asking(fitting: Callable[[], OTRResult], question: Question, rounds: int) -> Any:
    """Each round asks a new fit, so that no answer is remembered."""
    fits = [fitting() for _ in range(rounds)]
    return lambda: question(fits.pop())


def questions_in_fits() -> pd.DataFrame:
    """Medians of five rounds on one thread, in which the fit and the question take turns."""
    rows = []
    with threadpool_limits(1), collected_warnings():
        for arms, questions in ((4, OF_FOUR_ARMS), (2, OF_TWO_ARMS)):
            fitting = twelve_covariates(arms)
            for name, question in questions.items():
                fit, asked = side_by_side(fitting, _first_asking(fitting, question, 5), rounds=5)
                rows.append([name, arms, ms(asked), ms(fit), f"{asked / fit:.1f}"])
    return pd.DataFrame(rows, columns=["Question", "Arms", "Time", "The fit", "In fits"])
