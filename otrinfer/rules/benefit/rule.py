"""The learnt rule as a value: the arm with the best predicted merit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.design.amounts import amounts_for
from otrinfer.errors import OTRError, collected_warnings, warn
from otrinfer.formulas.table import Table
from otrinfer.inference.recursion import hard_rule
from otrinfer.rules.benefit.covariates import Covariate
from otrinfer.rules.benefit.model import Model
from otrinfer.rules.intake import Intake
from otrinfer.rules.rationing import either_side_of, evened, tie_warning, with_ties_shared
from otrinfer.rules.rule import Rule

RISK_SCORE = "(risk score)"
DIFFUSE = "(many small effects)"


def by_name(covariates: Sequence[Covariate], importance: Sequence[float]) -> dict[str, float]:
    """From a chance for each covariate, and then for the risk score and the diffuse part."""
    names = [*(covariate.name for covariate in covariates), RISK_SCORE, DIFFUSE]
    return dict(zip(names, importance, strict=True))


@dataclass(frozen=True)
class BenefitRule(Rule):
    """Its `expression` is a digest, by which it is known again.

    Attributes
    ----------
    covariates : those that some term uses.
    models : one for each set of open arms that offers a choice, the commonest first.
    importance : the chance that each matters, for every covariate that was on offer.
    sign : 1 where higher is better, and else -1.
    shadow_price, prices : under a budget, an arm's merit is less the product of these.
    tie_share : the share of the people tied at the margin of a budget who get the dearer arm.
    """

    covariates: Sequence[Covariate]
    models: Sequence[Model]
    importance: Mapping[str, float]
    sign: float
    shadow_price: float
    prices: Sequence[float | str]
    intake: Intake
    tie_share: float = 0.0

    @property
    def reads_gaps(self) -> bool:
        return bool(self.intake.with_gaps)

    @property
    def columns(self) -> list[str]:
        priced = [price for price in self.prices if isinstance(price, str)]
        return list(dict.fromkeys([*self.intake.columns, *priced]))

    def values(self, table: Table) -> Floats:
        """Covariates by rows."""
        evaluate = self.intake.evaluator(table)
        return np.reshape([x.values(evaluate) for x in self.covariates], (-1, len(table)))

    def served_by(self, model: Model, is_open: Flags) -> Flags:
        offered = np.isin(np.arange(len(self.labels)), model.arms)
        return (is_open == offered[:, None]).all(axis=0)

    def merits(self, table: Table) -> Floats:
        """K by n, on the outcome's own scale, and NaN for a closed arm."""
        values = self.values(table)
        is_open = self.intake.open_to(table, len(self.labels))
        merits = np.where(is_open, 0.0, np.nan)
        waiting = is_open.sum(axis=0) > 1
        for model in self.models:
            rows = self.served_by(model, is_open)
            merits[np.ix_(np.array(model.arms), np.flatnonzero(rows))] = model.merits(
                values[:, rows]
            )
            waiting &= ~rows
        if waiting.any():
            raise OTRError(
                f"{waiting.sum()} rows of {table.name} have a set of open arms that the fit never "
                "saw, so the rule has no model for them. Leave them out."
            )
        return merits

    def arms(self, table: Table) -> Integers:
        return self.best_of(self.merits(table), table)

    def best_of(self, merits: Floats, table: Table) -> Integers:
        worth = self.sign * np.nan_to_num(merits)
        is_open = ~np.isnan(merits)
        if not self.shadow_price:
            return hard_rule(worth, 1, is_open)
        prices = evened(amounts_for("prices", self.prices, table))
        return with_ties_shared(
            *either_side_of(self.shadow_price, worth, prices, is_open), self.tie_share
        )

    def predict(self, newdata: Any) -> pd.Series:
        """Return each row's arm, with a warning if some rows had to share the budget."""
        arms = super().predict(newdata)
        if self.tie_share:
            with collected_warnings():
                cheaper, dearer = (
                    Rule.predict(replace(self, tie_share=x), newdata) for x in (0, 1)
                )
            if tied := int((cheaper != dearer).sum()):
                warn([tie_warning(tied, self.tie_share)])
        return arms

    def to_dict(self) -> dict[str, Any]:
        """The R package stores this as JSON, as part of its rule's format."""
        stored = {field.name: getattr(self, field.name) for field in fields(self)}
        del stored["intake"]
        return stored | {"covariates": list(map(asdict, self.covariates))} | self.intake.to_dict()

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> BenefitRule:
        covariates = [Covariate(**covariate) for covariate in stored["covariates"]]
        importance = stored["importance"]
        if isinstance(importance, list):
            # As in an R rule of format 1.
            importance = by_name(covariates, importance)
        return cls(
            expression=stored["expression"],
            labels=stored["labels"],
            covariates=covariates,
            models=[Model.from_lists(model) for model in stored["models"]],
            importance=importance,
            sign=stored["sign"],
            shadow_price=stored["shadow_price"],
            prices=stored["prices"],
            intake=Intake.from_dict(stored),
            tie_share=stored.get("tie_share", 0.0),
        )
