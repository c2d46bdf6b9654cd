"""The learnt rule as a value: the arm with the best predicted merit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from otrinfer.arrays import Flags, Floats, Integers
from otrinfer.design.amounts import amounts_for
from otrinfer.design.offers import Offer
from otrinfer.errors import OTRError
from otrinfer.formulas.coding import Coding
from otrinfer.formulas.expressions import Evaluator
from otrinfer.formulas.table import Table
from otrinfer.inference.recursion import hard_rule
from otrinfer.rules.benefit.covariates import Covariate
from otrinfer.rules.benefit.model import Model
from otrinfer.rules.intake import conformed, offer_from_dict, offer_to_dict
from otrinfer.rules.rationing import evened
from otrinfer.rules.rule import Rule


@dataclass(frozen=True)
class BenefitRule(Rule):
    """Its `expression` is a digest, by which it is known again.

    Attributes
    ----------
    models : one for each set of open arms that offers a choice, the commonest first.
    importance : a chance for each covariate, and then for the risk score and the diffuse part.
    sign : 1 where higher is better, and else -1.
    shadow_price, prices : under a budget, an arm's merit is less the product of these.
    codings, with_gaps, states, offer : as for a tree.
    """

    covariates: Sequence[Covariate]
    models: Sequence[Model]
    importance: Sequence[float]
    sign: float
    shadow_price: float
    prices: Sequence[float | str]
    codings: Sequence[Coding]
    with_gaps: Sequence[str]
    states: dict[str, Any]
    offer: Offer | None

    @property
    def reads_gaps(self) -> bool:
        return bool(self.with_gaps)

    @property
    def columns(self) -> list[str]:
        priced = [price for price in self.prices if isinstance(price, str)]
        return [*(coding.column for coding in self.codings), *priced]

    def values(self, table: Table) -> Floats:
        """Covariates by rows."""
        evaluate = Evaluator(conformed(table, self.codings, self.with_gaps), self.states)
        return np.array([covariate.values(evaluate) for covariate in self.covariates])

    def open_to(self, table: Table) -> Flags:
        if self.offer is None:
            return np.ones((len(self.labels), len(table)), dtype=bool)
        return self.offer.open_to(table)

    def served_by(self, model: Model, is_open: Flags) -> Flags:
        offered = np.isin(np.arange(len(self.labels)), model.arms)
        return (is_open == offered[:, None]).all(axis=0)

    def merits(self, table: Table) -> Floats:
        """K by n, on the outcome's own scale, and NaN for a closed arm."""
        values = self.values(table)
        is_open = self.open_to(table)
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
        merits = self.merits(table)
        worth = self.sign * np.nan_to_num(merits)
        if self.shadow_price:
            worth -= self.shadow_price * evened(amounts_for("prices", self.prices, table))
        return hard_rule(worth, 1, ~np.isnan(merits))

    def to_dict(self) -> dict[str, Any]:
        """The R package stores this as JSON, as part of its rule's format."""
        stored = {field.name: getattr(self, field.name) for field in fields(self)}
        return stored | {
            "covariates": list(map(asdict, self.covariates)),
            "codings": list(map(asdict, self.codings)),
            "offer": offer_to_dict(self.offer),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> BenefitRule:
        return replace(
            cls(**stored),
            covariates=[Covariate(**covariate) for covariate in stored["covariates"]],
            models=[Model.from_lists(model) for model in stored["models"]],
            codings=[Coding(**coding) for coding in stored["codings"]],
            offer=offer_from_dict(stored["offer"]),
        )
