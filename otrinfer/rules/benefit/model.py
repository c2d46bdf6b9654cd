"""Each arm's merit as a sum of terms. It holds nothing about any row."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.rules.benefit.covariates import Covariate, Part
from otrinfer.rules.benefit.dictionary import Dictionary
from otrinfer.rules.benefit.fitting import Fitted


def written(parts: Sequence[Part], covariates: Sequence[Covariate]) -> str:
    """A product of parts, in the user's names and units."""
    texts = [part.written(covariates[part.covariate]) for part in parts]
    if all(part.is_condition for part in parts):
        return " & ".join(texts)
    pairs = zip(texts, parts, strict=True)
    return " * ".join(f"({text})" if part.is_condition else text for text, part in pairs)


class Term(NamedTuple):
    """The product of some `parts`, less its `mean`, times a slope for each arm."""

    parts: tuple[Part, ...]
    part_means: tuple[float, ...]
    mean: float
    slopes: tuple[float, ...]

    def centred(self, values: Floats) -> Floats:
        return np.prod([part.of(values) for part in self.parts], axis=0) - self.mean

    def shares(self, person: Floats) -> Floats:
        """`centred` for one person, split between the parts by their Shapley values."""
        own = np.array([part.of(person[:, None])[0] for part in self.parts], dtype=float)
        means = np.array(self.part_means)
        if len(self.parts) == 1:
            return own - self.mean
        halfway = (own + means) / 2
        covariance = self.mean - means.prod()
        return (own - means) * halfway[::-1] - covariance / 2


class Model(NamedTuple):
    """For the people who have the choice of just these `arms`.

    `centre` is each arm's merit for the mean person. Only differences of merit have a meaning.
    """

    arms: tuple[int, ...]
    centre: tuple[float, ...]
    terms: tuple[Term, ...]

    def merits(self, values: Floats) -> Floats:
        """Its arms by the rows, from covariates by the rows."""
        merits = np.outer(self.centre, np.ones(values.shape[1]))
        for term in self.terms:
            merits += np.outer(term.slopes, term.centred(values))
        return merits

    def shares(self, person: Floats) -> Floats:
        """Covariates by arms: what each adds to the centre."""
        shares = np.zeros((len(person), len(self.arms)))
        for term in self.terms:
            for part, share in zip(term.parts, term.shares(person), strict=True):
                shares[part.covariate] += share * np.array(term.slopes)
        return shares

    def along(self, covariate: int, grid: Floats) -> Floats:
        """The mean merits, if everybody had each value of one covariate in turn."""
        values = np.broadcast_to(grid, (covariate + 1, len(grid)))
        merits = np.outer(self.centre, np.ones(len(grid)))
        for term in self.terms:
            if all(part.covariate != covariate for part in term.parts):
                continue
            product = np.ones(len(grid))
            for part, mean in zip(term.parts, term.part_means, strict=True):
                product *= part.of(values) if part.covariate == covariate else mean
            merits += np.outer(term.slopes, product - term.mean)
        return merits

    @property
    def covariates(self) -> set[int]:
        return {part.covariate for term in self.terms for part in term.parts}

    def among(self, used: Sequence[int]) -> Model:
        """For a list that has just the covariates which were at these places."""

        def moved(part: Part) -> Part:
            return part._replace(covariate=used.index(part.covariate))

        terms = (term._replace(parts=tuple(map(moved, term.parts))) for term in self.terms)
        return self._replace(terms=tuple(terms))

    @classmethod
    def from_lists(cls, stored: Sequence[Any]) -> Model:
        """As JSON gives it back. An R rule of format 1 has a share of people after the arms."""
        arms, *_, centre, terms = stored
        read = [
            Term(tuple(Part(*part) for part in parts), tuple(means), mean, tuple(slopes))
            for parts, means, mean, slopes in terms
        ]
        return cls(tuple(arms), tuple(centre), tuple(read))


def terms_of(
    fitted: Fitted, dictionary: Dictionary, to_arms: Floats, weights: Floats
) -> tuple[Term, ...]:
    """`to_arms` is arms by contrasts."""
    terms = []
    for shape, mean, slopes in zip(fitted.shapes, fitted.means, fitted.slopes, strict=True):
        parts = dictionary.parts_of(shape)
        means = [float(part.of(dictionary.values) @ weights / weights.sum()) for part in parts]
        terms.append(Term(parts, tuple(means), float(mean), tuple((to_arms @ slopes).tolist())))
    return tuple(terms)
