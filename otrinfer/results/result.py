"""What `otr_value` and `dtr_value` return."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from otrinfer import arguments
from otrinfer.design.subgroups import read_subgroups
from otrinfer.errors import warn
from otrinfer.inference.intervals import WaldTest, wald_test
from otrinfer.results import charts, drawing, notes, observational, tables
from otrinfer.results.printing import Summary
from otrinfer.results.record import Record, interval_of
from otrinfer.results.report import Gain, gain
from otrinfer.results.summary import summarise
from otrinfer.results.tree import Tree, with_expressions
from otrinfer.rules import comparison, effects
from otrinfer.rules.balance import balance
from otrinfer.rules.budgets import recommend, under_budget
from otrinfer.rules.fit import Fit
from otrinfer.rules.trees import grow_tree


class OTRResult:
    """The estimated mean outcome under the optimal rule, and what follows from the fit.

    Attributes
    ----------
    estimate, std_error : float
        The paper's, on the outcome's own scale. Weak effects pull this estimate towards the mean
        of the arms.
    sharpened_estimate, sharpened_std_error : float or None
        The estimate to report, which has less of that pull. Only `Smoothing` gives it.
    arms : list
        The labels of the first stage's arms, the reference first.
    n : int
        The number of rows analysed.
    seed, repeats : int
        Pass them again to get the same numbers.
    warnings : list of str
        What the fit warned of.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> fit = scenario("D").fit(seed=1)
    >>> fit.arms, fit.n, round(fit.sharpened_estimate, 2)
    ([0, 1], 1000, 1.78)
    """

    def __init__(self, fit: Fit, record: Record) -> None:
        self._fit, self._record, self._policy = fit, record, fit.policy
        self.arms: list[Any] = list(fit.sample.stages[0].treatment.labels)
        self.sharpened_estimate: float | None = record["sharpened_estimate"]
        self.sharpened_std_error: float | None = record["sharpened_std_error"]
        self.estimate: float = record["estimate"]
        self.std_error: float = record["std_error"]
        self.n: int = record["n"]
        self.seed: int = record["seed"]
        self.repeats: int = record["repeats"]
        self.warnings: list[str] = list(record["warnings"])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().html

    def conf_int(self, level: float = 0.95, kind: str = "wald") -> tuple[float, float]:
        """The interval, as (lower, upper).

        Parameters
        ----------
        level : float
        kind : {"wald", "conservative"}
            The Wald interval is the paper's. Report the conservative one, which also covers when
            the effect is weak. Only `Smoothing` has it.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> lower, upper = scenario("D").fit(seed=1).conf_int(kind="conservative")
        >>> round(lower, 2), round(upper, 2)
        (1.65, 1.91)
        """
        return interval_of(self._record, level, kind)

    def test(self, null: float, alternative: str = "two-sided") -> WaldTest:
        """The Wald test that the optimal value is `null`.

        Parameters
        ----------
        null : float
        alternative : {"two-sided", "greater", "less"}
            Under weak effects, only evidence that the value is better than `null` is reliable.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).test(1.5, "greater").p_value < 0.05
        True
        """
        return wald_test(self._fit.best.smoothed, null, alternative)

    def summary(self, level: float = 0.95) -> Summary:
        """The report, what it means, the paper's estimate and what was assumed, as text.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).summary(level=0.9).splitlines()[0]
        'Mean of y (higher is better)'
        """
        return summarise(self._record, level)

    def report(self, level: float = 0.95) -> pd.DataFrame:
        """The table for a paper: each arm for all, the optimal rule, and the gain from tailoring.

        The optimal rule has the sharpened estimate and the conservative interval. With several
        stages there is a row for each fixed sequence of arms, and with `choices_by` for each choice
        of one arm in each group. An arm that is closed to some rows has no value.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).report().index.tolist()
        ['all on 0', 'all on 1', 'optimal rule', 'gain from tailoring']
        """
        return tables.reported(self._record, self._fit.standings, level)

    def gain(self, level: float = 0.95) -> Gain:
        """The gain of the optimal rule over the best single arm, or the best fixed sequence.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).gain().p_value < 0.001
        True
        """
        found = gain(self._record, self._fit.standings, level)
        warn(notes.no_tailoring(self._record))
        return found

    def effects(
        self, reference: Any = None, scale: str = "difference", level: float = 0.95
    ) -> pd.DataFrame:
        """Each other arm for all against the reference for all, adjusted for the covariates.

        Parameters
        ----------
        reference : optional
            By default that of the fit. With several stages, a list with an arm for each.
        scale : {"difference", "ratio", "odds ratio"}
            Of the arms' means, so an odds ratio is marginal, and lies nearer to 1 than that of an
            adjusted logistic regression. A ratio's limits come from the log scale, and its
            `std.error` is that of its logarithm.
        level : float

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("K2").fit(seed=1).effects(reference=3).index.tolist()
        [0, 1, 2]
        """
        return tables.effects(
            effects.effects(self._fit, reference, scale, level), self._record, scale, level
        )

    def tidy(self, level: float = 0.95, kind: str = "wald", null: float = 0.0) -> pd.DataFrame:
        """One row with broom's columns. The statistic and p-value are those of `test(null)`.

        With ``kind="conservative"`` it has the sharpened estimate. The column `kind` says which it
        has, and the `reported` columns hold the figures of the summary either way.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).tidy(kind="conservative")["estimate"].round(2).tolist()
        [1.78]
        """
        return tables.tidy(self._record, level, kind, null)

    def to_dict(self) -> dict[str, Any]:
        """The figures and settings in built-in types, ready for JSON, with a `format` number.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).to_dict()["format"]
        3
        """
        return copy.deepcopy(self._record)

    @property
    def scores(self) -> pd.Series:
        """Each row's score, averaged over the splits. It is NaN if no split scored the row.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).scores.shape
        (1000,)
        """
        means = self._fit.totals.tallies["optimal"].row_means()
        return pd.Series(means, self._fit.sample.table.frame.index, name="score")

    @property
    def arm_scores(self) -> pd.DataFrame:
        """Each row's doubly robust score for each arm, averaged over the splits.

        It is NaN for a closed arm. With several stages these are the first stage's, with the
        estimated best treatment afterwards.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("K3").fit(seed=1).arm_scores.shape
        (1000, 3)
        """
        return pd.DataFrame(self._fit.arm_scores, self._fit.sample.table.frame.index, self.arms)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """One row for each stage, averaged over the splits.

        `bandwidth` is h, in the outcome's units. `share_in_band` is the share of rows that get a
        mix of treatments, and `n_clipped` counts clipped propensities. `effective_n` is
        Kish's size for the inverse-propensity weights. `share_recommended` is the share to whom
        `predict` gives the treated level; with more arms, each has such a column. `split_error`
        is the standard deviation that the seed
        gives to the estimate.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).diagnostics["n_clipped"].tolist()
        [0.0]
        """
        return tables.diagnostics(self._record)

    @cached_property
    def models(self) -> dict[str, Any]:
        """The models fitted on all rows: pygam's, or copies of your own learner.

        The names are `mu0` and `mu1` (or `mu` for a joint model), `propensity` and `rule`, after
        a prefix such as `stage2.` when there are several stages. They take `features` as input.
        With more than two arms they are `mu[<label>]` and `rule[<label>]`, and the propensity is
        an object with `predict_proba`. A model of one group of `choices_by` has it in brackets.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> list(scenario("D").fit(seed=1).models)
        ['mu0', 'mu1', 'propensity']
        """
        return {name: fits.export() for name, (_, _, fits) in self._policy.named_fits.items()}

    def features(self, model: str, newdata: Any = None) -> pd.DataFrame:
        """The columns that ``models[model]`` takes, for new rows or for those analysed.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> list(scenario("D").fit(seed=1).features("mu1"))
        ['x1', 'x2', 'x1[1]', 'x1[0]']
        """
        return self._policy.features(model, newdata)

    def predict(
        self,
        newdata: Any = None,
        stage: int = 1,
        *,
        budget: float | None = None,
        prices: Any = None,
    ) -> pd.Series:
        """The recommended treatment, in your own labels: the hard rule, fitted on all rows.

        Parameters
        ----------
        newdata : data frame, dict or Series, optional
            A Series, or a dict of single values, is one person. By default the rows analysed.
            A row that is not eligible at the stage gets a missing
            value; without the columns of `eligible`, every row is taken to be eligible.
        stage : int
            Counted from 1.
        budget, prices : optional
            As in `under_budget`, for the rule that keeps people like those analysed within it.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).predict({"x1": [0, 0], "x2": [0.1, 1.8]}).tolist()
        [0, 1]
        """
        k = self._policy.index_of(stage)
        if budget is None and prices is None:
            return self._policy.recommend(newdata, k)
        return recommend(self._fit, newdata, budget, prices)

    def tree(
        self,
        formula: str | None = None,
        depth: int = 2,
        min_leaf: int | None = None,
        cuts: int = 32,
    ) -> Tree:
        """The best small tree on the arm scores, found exactly, with its honest value.

        Parameters
        ----------
        formula : str, optional
            What to split on, such as ``"~ age + factor(site) + I(dose / weight)"``. By default the
            variables of the fitted rule. They may have gaps, and a factor is split by sets of
            levels.
        depth : {1, 2, 3}
        min_leaf : int, optional
            The fewest rows in a leaf. By default 5% of them.
        cuts : int
            A numeric column is cut between all its values, or else at this many quantiles.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("K3").fit(repeats=5, seed=1).tree("~ x2").leaves["arm"].tolist()
        [2, 0, 1]
        """
        grown, arms = grow_tree(self._fit, formula, depth, min_leaf, cuts)
        return Tree(grown, pd.Series(arms, self._fit.sample.table.frame.index), self._record)

    def under_budget(self, budgets: Any, prices: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The value of the best rule whose mean price is within each budget.

        `spent` is what that rule spends, `shadow.price` is what one more unit of budget would
        gain, and `random` is the value of giving out the budget by lottery.

        Parameters
        ----------
        budgets : float or list of float
        prices : dict, optional
            From labels to numbers or columns, with 0 for the arms left out. Without it there must
            be two arms, and a budget is the share treated.
        level : float

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> fit = scenario("B").fit(repeats=5, seed=1)
        >>> fit.under_budget([0.2, 0.5])["spent"].round(2).tolist()
        [0.2, 0.5]
        """
        table = under_budget(self._fit, budgets, prices, level)
        return tables.budgets(table, self._record, prices, level)

    def confounding(
        self,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        rho: float = 1.0,
        level: float = 0.95,
        benchmark: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """How far a confounder that was not measured could move the report, and each difference.

        `bound.low` and `bound.high` are the estimate less and plus `max.bias`, and `conf.low` and
        `conf.high` are their limits. For a difference, `robustness` is the common `cf_y` and `cf_d`
        that would move it to zero, and `robustness.conf` that which would move its limit there. The
        optimal rule and the gain are bounded on one side only.

        Parameters
        ----------
        cf_y, cf_d : float
            The share that it explains of what is left unexplained in the outcome, and in the
            inverse-propensity weights.
        rho : float
            The correlation of its two effects. At 1 the bias is greatest.
        level : float
            Of each one-sided limit.
        benchmark : str or list of str, optional
            Covariates, by name or as ``"~ age + sex"``. The models are fitted again without them,
            and the `benchmark.` columns say how strong a confounder they are together.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> table = scenario("B").fit(seed=1).confounding(cf_y=0.05, cf_d=0.05, benchmark="x1")
        >>> table.index.tolist()[2:]
        ['optimal rule', 'gain from tailoring', '1 against 0']
        """
        return observational.bounds(self._fit, self._record, cf_y, cf_d, rho, level, benchmark)

    def balance(self, stage: int = 1) -> pd.DataFrame:
        """Each covariate's standardised difference between arms, `before` and `after` weighting.

        It is the second arm less the reference, or of more arms the widest gap.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("B").fit(seed=1).balance().index.tolist()
        ['x1', 'x2']
        """
        return balance(self._fit, self._policy.index_of(stage)).table

    def contrast(
        self, newdata: Any = None, stage: int = 1, se: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The mean outcome under the other arm minus that under the reference, for each row.

        With more than two arms it is a frame with a column for each, and `se` adds a level above
        those. It is NaN where either arm is closed.

        Parameters
        ----------
        newdata, stage
            As in `predict`.
        se : bool
            Return a frame with `contrast` and its pointwise `std_error`. That is NaN unless a
            GAM gives the contrast, and before the last stage. It is a sandwich with weights or
            clusters, and where the outcome's variance clearly follows the covariates.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).contrast({"x1": [0], "x2": [1.8]}).round(1).tolist()
        [1.7]
        """
        k, se = self._policy.index_of(stage), arguments.flag("se", se)
        labels = list(self._fit.sample.stages[k].treatment.labels)
        return tables.contrast(*self._policy.contrast(newdata, k, se), labels, se)

    def compare(self, rules: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The values of each arm for all, of observed care and of your own rules.

        With two arms the first are "treat all" and "treat none". `gain` is how much better the
        optimal rule does, so it is positive when minimising too. The printed figures are in the
        columns named `reported`. The optimal rule's `estimate`, `conf.low` and `conf.high`, and
        each `gain`, are the paper's, and are repeated under the names `paper` and `wald`.

        Parameters
        ----------
        rules : optional
            A rule, a list of rules, or a dict of named ones. A rule is an expression such as
            ``"age > 37.5"``, a column, a label, an array, a tree or a function of the data. It
            gives the treatment's labels, or of two arms True for the treated. With several
            stages, a rule is a list with one of these for each stage. It must not have been chosen
            from these data's outcomes.
        level : float

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).compare({"mine": "abs(x2) > 1"}).index[-1]
        'mine'
        """
        table = comparison.compare(self._fit, with_expressions(rules), level)
        return tables.compared(table, self._record, level)

    def by(self, column: str | Sequence[str], level: float = 0.95) -> pd.DataFrame:
        """The value of the same rule within baseline subgroups, in the columns of `compare`.

        Parameters
        ----------
        column : str or list of str
            A column, or an expression such as ``"age > 40"``. A list, or ``"sex + site"``, gives
            each combination; a sum is ``"I(u + v)"``. The rule is optimal within each subgroup
            only if the formulas let it use those columns.
        level : float

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).by("x1")["n"].tolist()
        [493, 507]
        """
        groups = read_subgroups(column, self._fit.sample)
        table, unseen = (
            comparison.by(self._fit, groups, level),
            comparison.unseen_columns(self._fit, groups),
        )
        return tables.subgroups(table, self._record, unseen, level)

    def plot(
        self,
        kind: str = "contrast",
        ax: Any = None,
        *,
        stage: int = 1,
        x: str | None = None,
        rules: Any = None,
        prices: Any = None,
        term: str | None = None,
        benchmark: str | Sequence[str] | None = None,
    ) -> Any:
        """Draw with matplotlib, and return the axes.

        Parameters
        ----------
        kind : str
            ``"report"`` is a forest plot of `report`. ``"contrast"`` is the effect along one
            covariate, ``"decision"`` the smoothed weight beside the hard rule, and ``"overlap"``
            the propensities. ``"compare"`` draws that table, and ``"sensitivity"`` both intervals
            as c0 varies. ``"survival"`` has each arm's curve, and ``"budget"`` the value against
            the budget. ``"balance"`` draws that table, and ``"confounding"`` the contours of a
            bound. ``"by"`` draws the value in each subgroup of `x`.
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

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> scenario("D").fit(seed=1).plot("report").get_xlabel()
        'mean y'
        """
        given = {"x": x, "rules": rules, "prices": prices, "term": term, "benchmark": benchmark}
        return drawing.draw(charts.chart(self._fit, self._record, kind, stage, **given), ax)
