"""A tree as a clinician reads it: text, a drawing, a frame of leaves and an expression."""

import copy
import itertools
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from otrinfer import arguments
from otrinfer.design.cuts import as_typed
from otrinfer.errors import OTRError
from otrinfer.inference.intervals import wald
from otrinfer.results import drawing, figures, notes
from otrinfer.results.layers import Chart, Layer, better, mean_name
from otrinfer.results.printing import Grid, as_text, escape
from otrinfer.results.record import Record
from otrinfer.rules import provenance
from otrinfer.rules.trees import Grown, Leaf
from otrinfer.spelling import typed


class Tree:
    """The best small tree on the arm scores, with its value for new people.

    It holds no column of the data, and a pickle of it says nothing about any row.

    Attributes
    ----------
    estimate, std_error : float
        The honest value, from trees grown without the rows that score them. It is the value of the
        procedure, and errs low for the best tree.
    gain, gain_std_error : float
        The honest gain over the best single arm, which is positive when the tree is better.
    apparent : float
        The value on the rows that grew the tree, which is too good.
    agreement : float
        The share of those other trees' recommendations that are this tree's too.
    expression : str
        The rule as text that `compare` accepts and R can evaluate.
    leaves : pandas.DataFrame
        Each leaf's `condition`, its rows `n`, its `arm`, and each arm's mean score there.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> tree = scenario("K3").fit(repeats=5, seed=1).tree("~ x2")
    >>> tree.predict({"x2": [-1.8, 1.8]}).tolist()
    [2, 1]
    """

    def __init__(self, grown: Grown, arms: pd.Series, record: Record) -> None:
        self._grown, self._labels = grown, grown.rule.labels
        self._arms: pd.Series | None = arms
        self._treatment = record["stages"][0]["treatment"]
        self._outcome, self._better = mean_name(record), better(record)
        self._notes = notes.direction(record)
        self.estimate, self.std_error = grown.value.value, grown.value.std_error
        self.gain, self.gain_std_error = grown.gain.value, grown.gain.std_error
        self.apparent, self.agreement = grown.apparent, grown.agreement
        self.expression = grown.rule.expression
        self.leaves = pd.DataFrame(
            [[_joined(leaf), leaf.n, self._labels[leaf.arm], *leaf.means] for leaf in grown.leaves],
            columns=["condition", "n", "arm", *(f"mean[{typed(x)}]" for x in self._labels)],
        )

    def __getstate__(self) -> dict[str, Any]:
        """A saved tree says nothing about any row, not even its arm."""
        return vars(self) | {"_arms": None}

    def __copy__(self) -> "Tree":
        twin = object.__new__(Tree)
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> "Tree":
        twin = object.__new__(Tree)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval of the honest value, as (lower, upper).

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> tree = scenario("K3").fit(repeats=2, seed=1).tree("~ x2")
        >>> [round(limit, 2) for limit in tree.conf_int()]
        [0.52, 0.66]
        """
        return wald(self._grown.value, arguments.between("level", level, 0, 1))

    def gain_conf_int(self, level: float = 0.95) -> tuple[float, float]:
        """The interval of the honest gain, as (lower, upper).

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> tree = scenario("K3").fit(repeats=2, seed=1).tree("~ x2")
        >>> tree.gain_conf_int()[0] > 0
        True
        """
        return wald(self._grown.gain, arguments.between("level", level, 0, 1))

    def predict(self, newdata: Any = None) -> pd.Series:
        """The arm for each new row, or for each row analysed, in your own labels.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> tree = scenario("K3").fit(repeats=2, seed=1).tree("~ x2")
        >>> tree.predict({"x2": [0]}).tolist()
        [0]
        """
        arms = self._arms if newdata is None else self._grown.rule.predict(newdata)
        if arms is None:
            raise OTRError("A tree that was pickled keeps no rows. Pass them as newdata.")
        labels = np.array([*self._labels, None], dtype=object)
        return pd.Series(labels[arms.to_numpy()], arms.index, name=self._treatment).infer_objects()

    def plot(self, ax: Any = None) -> Any:
        """Draw the tree with matplotlib, and return the axes.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> tree = scenario("K3").fit(repeats=2, seed=1).tree("~ x2")
        >>> tree.plot().get_title().startswith("Honest")
        True
        """
        return drawing.draw(self._chart(), ax)

    def _gives(self, leaf: Leaf) -> str:
        return f"give {as_typed(self._labels[leaf.arm])} ({leaf.n:,} rows)"

    def _lines(self, leaves: Sequence[Leaf], depth: int) -> Iterator[str]:
        for condition, group in itertools.groupby(leaves, lambda leaf: leaf.words[depth]):
            below = list(group)
            yield f"{'    ' * depth}  if {condition}:" + f" {self._gives(below[0])}" * (
                len(below) == 1
            )
            yield from self._lines(below, depth + 1) if len(below) > 1 else ()

    def _verdict(self) -> str:
        if math.isnan(self.gain):
            return "No arm is open to everybody, so there is no single arm to gain over."
        if self.gain_conf_int()[0] > 0 and len(self._grown.leaves) > 1:
            return "The tree does better than one arm for all."
        return "These data do not show that the tree is any better than one arm for all."

    def __repr__(self) -> str:
        se, grown = self.std_error, self._grown
        lines = [
            ["honest value", figures.number(self.estimate, se), figures.span(self.conf_int(), se)],
            [
                "gain over the best arm",
                figures.number(self.gain, se),
                figures.span(self.gain_conf_int(), se),
            ],
        ]
        title = f"A tree for the {self._outcome} ({self._better})"
        head = as_text([title, Grid(["", "Estimate", "95% interval"], lines), self._verdict()])
        rule = (
            [f"  {self._gives(self._grown.leaves[0])}"]
            if len(self._grown.leaves) == 1
            else self._lines(self._grown.leaves, 0)
        )
        note = (
            f"The honest figures come from {4 * grown.splits} trees, each grown without the rows "
            "that score it, as is the choice of the best arm. They agree with this one for "
            f"{figures.share(self.agreement)} of people. On its own rows this tree scores "
            f"{figures.number(self.apparent, se)}, which is too good."
        )
        return "\n\n".join([head, "\n".join(rule), as_text([note, *self._notes])])

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{escape(repr(self))}</pre>'

    def _chart(self) -> Chart:
        """From left to right, so that long labels have room. Leaves are one unit apart."""
        deepest = max(len(leaf.words) for leaf in self._grown.leaves)
        heights: dict[tuple[str, ...], list[float]] = {}
        for at, leaf in enumerate(self._grown.leaves):
            for depth in range(len(leaf.words) + 1):
                heights.setdefault(leaf.words[:depth], []).append(-at)
        ends, width = (
            {leaf.words: self._gives(leaf) for leaf in self._grown.leaves},
            60 // max(deepest, 2),
        )
        y = {path: float(np.mean(each)) for path, each in heights.items()}
        x = {path: max(len(path) - 0.3, 0) for path in y}
        paths = [path for path in y if path]
        parts = {
            path: [path[-1] if path else "Everybody", *([ends[path]] if path in ends else [])]
            for path in y
        }
        texts = ["\n".join(textwrap.fill(part, width) for part in each) for each in parts.values()]
        x0, y0, x1, y1 = (
            [place[p[: len(p) - up]] for p in paths] for up in (1, 0) for place in (x, y)
        )
        layers = [
            Layer("whiskers", x0, y0, x1, y1),
            Layer("boxes", [*x.values()], [*y.values()], texts=texts),
        ]
        frame = Layer("frame", [-0.25, deepest + 0.25], [0.5 - len(self._grown.leaves), 0.5])
        title = f"Honest {self._outcome}:\n{figures.number(self.estimate, self.std_error)}"
        return Chart(
            f"{title} ({figures.span(self.conf_int(), self.std_error)})", "", "", [*layers, frame]
        )


def _joined(leaf: Leaf) -> str:
    several = len(leaf.conditions) > 1
    parts = [
        f"({part})" if several and part.startswith("is.na") else part for part in leaf.conditions
    ]
    return " & ".join(parts) or "TRUE"


def with_expressions(rules: Any) -> Any:
    """The rules of `compare`, with each tree as its expression."""
    if isinstance(rules, Tree):
        rules = {"tree": rules}
    if isinstance(rules, Mapping):
        return {name: _as_expression(rule) for name, rule in rules.items()}
    return [_as_expression(rule) for rule in rules] if isinstance(rules, list | tuple) else rules


def _as_expression(rule: Any) -> Any:
    if not isinstance(rule, Tree):
        return rule
    provenance.remember(rule._grown.origin)
    return rule.expression
