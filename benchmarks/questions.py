"""What each question costs beside the fit that it is asked of, and how that grows with the rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.benefit import trial
from benchmarks.measure import in_new_process, ms, side_by_side, twice
from otrinfer import OTRResult, load_actg175, otr_value
from otrinfer.errors import collected_warnings

_FACTORS = "karnof + hemo + homo + drugs + race + gender + str2 + symptom"
PLAIN = f"cd420 ~ age + wtkg + cd40 + cd80 + {_FACTORS}"
SMOOTH = f"cd420 ~ s(age) + s(wtkg) + s(cd40) + s(cd80) + {_FACTORS}"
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


def twelve_covariates(arms: int, formula: str = PLAIN) -> Callable[[], OTRResult]:
    rows = load_actg175() if arms == 4 else load_actg175().query("arms in (1, 2)")
    return partial(_fit, formula, "arms ~ 1", rows)


def _first_asking(fitting: Callable[[], OTRResult], question: Question, rounds: int) -> Any:
    """Each round asks a new fit, so that no answer is remembered."""
    fits = [fitting() for _ in range(rounds)]
    return lambda: question(fits.pop())


def questions_in_fits() -> pd.DataFrame:
    """Medians on one thread, of rounds in which the fit and the question take turns."""
    rows = []
    with threadpool_limits(1), collected_warnings():
        for arms, questions in ((4, OF_FOUR_ARMS), (2, OF_TWO_ARMS)):
            for name, question in questions.items():
                rows.append([name, arms])
                for formula, rounds in ((PLAIN, 5), (SMOOTH, 3)):
                    fitting = twelve_covariates(arms, formula)
                    asking = _first_asking(fitting, question, rounds)
                    fit, asked = side_by_side(fitting, asking, rounds=rounds)
                    rows[-1] += [ms(asked), f"{asked / fit:.1f}"]
    heads = ["Plain terms", "In fits", "Four smooths", "In those fits"]
    return pd.DataFrame(rows, columns=["Question", "Arms", *heads])


_AT_SCALE: dict[str, Question] = {
    "Twenty budgets": lambda fit: fit.under_budget(np.linspace(0.05, 1, 20)),
    "The sensitivity plot": _sensitivity_plot,
    "`rule()`": lambda fit: fit.rule(),
    "`tree()`": lambda fit: fit.tree(),
    "`tree(depth=3, cuts=16)`": lambda fit: fit.tree(depth=3, cuts=16),
    "`confounding()`": lambda fit: fit.confounding(),
    "`subgroup_effects()`": lambda fit: fit.subgroup_effects("x1 > 0"),
}


def _asking(name: str, n: int) -> Callable[[], Any]:
    with collected_warnings():
        fitting = partial(_fit, "y ~ .", "a ~ 1", trial(n, 5), repeats=1)
        return _first_asking(fitting, _AT_SCALE[name], 2)


def questions_at_scale() -> pd.DataFrame:
    """The quicker of two calls in a new process, on five covariates and one split."""
    rows = []
    for name in _AT_SCALE:
        runs = (in_new_process(twice, partial(_asking, name), n) for n in (20_000, 200_000))
        (small, less), (large, more) = ((min(times), peak) for times, peak in runs)
        rows.append(
            [name, ms(large), f"{large / small:.1f}", f"{more:.2f} GB", f"{more / less:.1f}"]
        )
    heads = ["Time", "Over that of 20,000", "Peak memory", "Over theirs"]
    return pd.DataFrame(rows, columns=["200,000 rows", *heads])
