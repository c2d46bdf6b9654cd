"""The plots of balance, and of what a confounder that was not measured could do."""

import numpy as np

from otrinfer.design.omission import read_benchmark
from otrinfer.errors import OTRError
from otrinfer.questions.balance import balance_of
from otrinfer.questions.bias_bound import strength
from otrinfer.questions.comparison import Row
from otrinfer.questions.confounding import Confounded, Line, Role, under_confounding
from otrinfer.questions.fit import Fit
from otrinfer.record import Record
from otrinfer.results import figures
from otrinfer.results.bounds import main_difference
from otrinfer.results.plots.layers import Chart, Layer
from otrinfer.spelling import listed, show

_MOST_COVARIATES = 25
_CUSTOMARY_IMBALANCE = 0.1
# Where the plain contours cross the diagonal, as shares of the axes.
_CROSSINGS = np.array([0.18, 0.7, 0.88])


def _asked_for(found: list[Confounded], record: Record, term: object) -> Confounded:
    drawable = [row for row in found if not np.isnan(row.figures.robustness)]
    main = main_difference(found, record)
    name = term or (main.line.name if main else Row.GAIN.value)
    for row in drawable:
        if row.line.name == name:
            return row
    names = [row.line.name for row in drawable]
    remedy = f"Use as term one of {listed(names)}." if names else "It needs an arm open to all."
    raise OTRError(f"There is no contour plot of {show(name)}. {remedy}")


def _contour(kind: str, share: float, top: float, label: str | None, style: int = 0) -> Layer:
    """The pairs of shares, up to `top`, that are as strong as `share` is in both."""
    cf_d = np.geomspace(top / 400, top, 300)
    cf_y = share**2 / (1 - share) * (1 - cf_d) / cf_d
    inside = cf_y <= top
    return Layer(kind, 100 * cf_d[inside], 100 * cf_y[inside], label=label, style=style)


def _bound_nearer_zero(line: Line, share: float) -> float:
    side = line.sides[0] if line.role is Role.GAIN else line.bounds[0].towards_zero
    return min(line.sign * bound.moved(strength(share, share, 1), side) for bound in line.bounds)


def contours(fit: Fit, record: Record, term: object, benchmark: object) -> Chart:
    columns = read_benchmark(benchmark, fit.sample)
    line, bounded, like = _asked_for(under_confounding(fit, 0, 0, 1, 0.95, columns), record, term)
    strongest_benchmark = max(like.cf_y, like.cf_d) if like else 0
    top = min(max(2 * bounded.robustness, 1.3 * strongest_benchmark, 0.05), 0.99)
    se = record["std_error"]
    shares = top * _CROSSINGS
    layers: list[Layer] = []
    for share in shares:
        layers.append(
            _contour("contour", share, top, None if layers else "The bound on the estimate")
        )
    if bounded.robustness > 0:
        layers.append(_contour("line", bounded.robustness, top, "The bound reaches zero"))
    if bounded.robustness_conf > 0:
        layers.append(
            _contour("line", bounded.robustness_conf, top, "The 95% limit reaches zero", 1)
        )
    texts = [figures.number(_bound_nearer_zero(line, share), 10 * se) for share in shares]
    layers.append(Layer("labels", 100 * shares, 100 * shares, texts=texts))
    if like:
        more = " and more" if len(columns) > 3 else ""
        label = f"As strong as {', '.join(columns[:3])}{more}"
        layers.append(Layer("marks", [100 * like.cf_d], [100 * like.cf_y], label=label))
    return Chart(
        f"What a hidden confounder could do to {line.name}\nThe estimate is "
        f"{figures.number(bounded.estimate, se)}",
        "Its share of what is unexplained in the treatment (%)",
        "Its share in the outcome (%)",
        layers,
    )


def balance(fit: Fit, k: int) -> Chart:
    table = balance_of(fit, k).table.abs()
    if table.empty:
        raise OTRError("The formulas have no covariates to balance. Add some, and fit again.")
    beside_the_worst = (table / table.max().replace(0, 1)).max(axis=1)
    shown = table.loc[beside_the_worst.nlargest(_MOST_COVARIATES).index].sort_values("before")
    rows = np.arange(len(shown))
    layers = [
        Layer("limits", [_CUSTOMARY_IMBALANCE], label=f"{_CUSTOMARY_IMBALANCE}, a customary limit"),
        Layer("rings", shown["before"], rows, label="Before weighting"),
        Layer("marks", shown["after"], rows, label="After weighting"),
    ]
    title = "Balance of the covariates"
    if len(shown) < len(table):
        title += f": the worst {len(shown)} of {len(table)}"
    gap = "Difference" if fit.problem.stages[k].arms == 2 else "Widest difference"
    x_label = f"{gap} between arms, in standard deviations"
    return Chart(title, x_label, "", layers, y_names=list(shown.index))
