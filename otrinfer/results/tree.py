"""A tree as a clinician reads it: text, a drawing and a frame of leaves."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from otrinfer.questions.held_out import Appraisal
from otrinfer.results import figures
from otrinfer.results.learnt import ValuedRule
from otrinfer.results.plots import drawing
from otrinfer.results.plots.layers import Chart
from otrinfer.results.plots.tree import tree_chart
from otrinfer.results.saving import writing
from otrinfer.results.setting import Setting
from otrinfer.rules.trees.cuts import as_typed
from otrinfer.rules.trees.rule import Leaf, TreeRule
from otrinfer.spelling import typed


class Tree(ValuedRule):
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
    lottery, spent : float or None
        Under a budget, the value of the best lottery within it, and what the tree spends.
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

    _rule: TreeRule
    _noun = "tree"
    _made = "grown"

    def __init__(
        self, rule: TreeRule, appraisal: Appraisal, arms: pd.Series | None, setting: Setting
    ) -> None:
        super().__init__(rule, appraisal, arms, setting)
        self._was_loaded = arms is None
        self._leaves = rule.leaves
        rows = [
            [leaf.condition, leaf.n, rule.labels[leaf.arm], *leaf.means] for leaf in rule.leaves
        ]
        means = [f"mean[{typed(label)}]" for label in rule.labels]
        self.leaves = pd.DataFrame(rows, columns=["condition", "n", "arm", *means])

    conf_int = ValuedRule.conf_int
    gain_conf_int = ValuedRule.gain_conf_int
    predict = ValuedRule.predict
    save = ValuedRule.save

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

    def _document(self) -> dict[str, Any]:
        return writing.of_a_tree(self._rule, self._appraisal, self._setting, repr(self))

    def _to_compare(self) -> Any:
        """One from elsewhere checks the rows, as it does in `predict`."""
        return self._rule if self._was_loaded else self.expression

    def _gives(self, leaf: Leaf) -> str:
        return f"give {as_typed(self._rule.labels[leaf.arm])} ({leaf.n:,} rows)"

    def _branches(self, leaves: Sequence[Leaf], depth: int) -> Iterator[str]:
        indent = "  " + "    " * depth
        for condition, side in itertools.groupby(leaves, lambda leaf: leaf.words[depth]):
            below = list(side)
            if len(below) == 1:
                yield f"{indent}if {condition}: {self._gives(below[0])}"
            else:
                yield f"{indent}if {condition}:"
                yield from self._branches(below, depth + 1)

    def _in_words(self) -> str:
        if len(self._leaves) == 1:
            return f"  {self._gives(self._leaves[0])}"
        return "\n".join(self._branches(self._leaves, 0))

    def _chart(self, level: float = 0.95) -> Chart:
        value = figures.number(self.estimate, self.std_error)
        limits = figures.span(self.conf_int(level), self.std_error)
        return tree_chart(
            f"Honest {self._setting.quantity}:\n{value} ({limits})",
            [leaf.words for leaf in self._leaves],
            [self._gives(leaf) for leaf in self._leaves],
        )
