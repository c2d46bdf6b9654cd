"""The plots of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from otrinfer.results.plots import drawing
from otrinfer.results.plots.choose import chart

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult


def plot(
    self: OTRResult,
    kind: str = "contrast",
    ax: Any = None,
    *,
    stage: int = 1,
    x: str | None = None,
    rules: Any = None,
    prices: Any = None,
    term: str | None = None,
    benchmark: str | Sequence[str] | None = None,
    by: Any = None,
    reference: Any = None,
    scale: str | None = None,
    horizons: Sequence[float] | None = None,
) -> Any:
    """Draw with matplotlib, and return the axes.

    Parameters
    ----------
    kind : str
        ``"report"`` is a forest plot of `report`. ``"contrast"`` is the effect along one
        covariate, ``"decision"`` the smoothed weight beside the hard rule, and ``"overlap"``
        the propensities. ``"compare"`` draws that table, and ``"sensitivity"`` both intervals
        as c0 varies. ``"survival"`` has each arm's curve with the numbers at risk, adjusted where
        the propensity or the censoring is modelled. ``"over time"`` draws `over_time`, and
        ``"budget"`` the value against the budget.
        ``"balance"`` draws that table, and ``"confounding"`` the contours of a
        bound. ``"by"`` draws the value in each subgroup of `x`, and ``"subgroups"`` is the
        forest plot of `subgroup_effects`.
    ax : matplotlib axes, optional
    stage : int
        For the contrast, decision, overlap and balance plots.
    x : str, optional
        The covariate of the contrast plot. By default the first continuous one. For the
        ``"by"`` plot, the subgroups as in `by`.
    rules : optional
        As in `compare`.
    prices : optional
        As in `under_budget`.
    term : str, optional
        The difference or gain of `confounding` to draw. By default the best other arm against
        the reference.
    benchmark : optional
        As in `confounding`.
    by, reference, scale : optional
        As in `subgroup_effects`.
    horizons : optional
        As in `over_time`.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).plot("report").get_xlabel()
    'mean y'
    """
    options = {"x": x, "rules": rules, "prices": prices, "term": term, "benchmark": benchmark}
    options |= {"by": by, "reference": reference, "scale": scale, "horizons": horizons}
    return drawing.draw(chart(self, kind, stage, **options), ax)
