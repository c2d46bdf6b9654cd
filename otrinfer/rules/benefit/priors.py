"""The parts that each covariate offers, alone and in a pair, with their prior masses."""

from collections.abc import Sequence

import numpy as np

from otrinfer.arrays import Floats
from otrinfer.rules.benefit.covariates import Covariate, Part, round_cut

QUARTILES = 0.25, 0.5, 0.75
DECILES = tuple(np.arange(1, 10) / 10)
_TWENTIETHS = tuple(np.arange(1, 20) / 20)
_OPPOSITES = {"above": "at most", "is": "is not"}
# A normal variable's first and last deciles are this many standard deviations apart.
_DECILE_RANGE = 2.56

Masses = dict[Part, float]


def _share(masses: Masses, mass: float, parts: Sequence[Part]) -> None:
    for part in parts:
        masses[part] = masses.get(part, 0) + mass / len(parts)


def _two_digits(number: float) -> float:
    return float(f"{number:.2g}")


def _between(knots: Sequence[float], gaps: Sequence[int]) -> list[tuple[float, float]]:
    """The pairs of knots that lie some `gaps` apart."""
    return [pair for gap in gaps for pair in zip(knots, knots[gap:], strict=False)]


class Offerings:
    """Of the covariate at some `place`, from its `values`."""

    def __init__(self, place: int, covariate: Covariate, values: Floats) -> None:
        self.place = place
        self.covariate = covariate
        self.sorted = np.sort(values[~np.isnan(values)])
        self.distinct = np.unique(self.sorted)
        low, *_, high = self._cuts((0.1, 0.9)) or (0, 0)
        self.spread = (high - low or covariate.high - covariate.low) / _DECILE_RANGE

    def _cuts(self, shares: Sequence[float]) -> list[float]:
        if len(self.distinct) < 2:
            return []
        places = (np.array(shares) * (len(self.sorted) - 1)).astype(int)
        return [round_cut(self.distinct, near) for near in self.sorted[places]]

    def _at_the_middle(self, form: str) -> list[Part]:
        return [Part(self.place, form, self.covariate.typical)]

    def _steps(self, shares: Sequence[float]) -> list[Part]:
        return [Part(self.place, "above", cut) for cut in self._cuts(shares)]

    def _curves(self, form: str, shares: Sequence[float], widths: Sequence[float]) -> list[Part]:
        """Centred on some quantiles, with `widths` in standard deviations."""
        return [
            Part(self.place, form, centre, _two_digits(width * self.spread))
            for centre in self._cuts(shares)
            for width in widths
        ]

    def _waves(self) -> list[Part]:
        """Of three lengths, each in four phases."""
        digits = 2 - int(np.floor(np.log10(self.spread)))
        widths = [_two_digits(width * self.spread) for width in (0.4, 0.55, 0.75)]
        return [
            Part(self.place, "wave", round(self.covariate.typical + phase * width, digits), width)
            for width in widths
            for phase in (np.arange(4) * np.pi / 4).tolist()
        ]

    def _spans(self, form: str, ends: Sequence[tuple[float, float]]) -> list[Part]:
        return [Part(self.place, form, a, b) for a, b in ends if a < b]

    def _of_a_number(self, coarse: bool) -> Masses:
        masses: Masses = {}
        _share(masses, 0.42, self._at_the_middle("line"))
        _share(masses, 0.08, self._at_the_middle("parabola"))
        _share(masses, 0.25, self._steps(DECILES if coarse else _TWENTIETHS))
        _share(masses, 0.08, self._curves("bell", DECILES[1:-1], (0.6, 1.1)))
        _share(masses, 0.08, self._waves())
        if coarse:
            return masses
        knots = self._cuts(DECILES)
        hinges = [(self.covariate.low, knot) for knot in knots[1:-1]]
        hinges += [(knot, self.covariate.high) for knot in knots[1:-1]]
        _share(masses, 0.18, self._curves("soft step", DECILES[1:-1], (0.2, 0.5)))
        _share(masses, 0.09, self._spans("ramp", hinges))
        _share(masses, 0.04, [Part(self.place, "vee", knot) for knot in knots[2:-2]])
        _share(masses, 0.03, self._spans("band", _between(knots, (3, 5))))
        return masses

    def _levels(self) -> list[Part]:
        count = len(self.covariate.levels or [])
        if self.covariate.ordered and count > 2:
            return [Part(self.place, "above", level) for level in range(count - 1)]
        # Without gaps, the second of two levels says all.
        first = 1 if count <= 2 and not self.covariate.has_gaps else 0
        return [Part(self.place, "is", level) for level in range(first, count)]

    def alone(self, coarse: bool) -> Masses:
        masses: Masses = {}
        if self.covariate.levels is None:
            masses = self._of_a_number(coarse)
        else:
            _share(masses, 1, self._levels())
        if self.covariate.has_gaps:
            masses[Part(self.place, "gap")] = 0.1
        return masses

    def in_pairs(self, shares: Sequence[float], curves: bool) -> Masses:
        """The steps are at some `shares` of the rows."""
        masses: Masses = {}
        is_number = self.covariate.levels is None
        conditions = self._steps(shares) if is_number else self._levels()
        opposites = [part._replace(form=_OPPOSITES[part.form]) for part in conditions]
        if is_number:
            _share(masses, 0.45, self._at_the_middle("line"))
        _share(masses, 0.3 if curves else 0.55, conditions + opposites)
        if is_number and curves:
            _share(masses, 0.3, self._curves("soft step", (0.3, 0.5, 0.7), (0.2, -0.2)))
            _share(masses, 0.1, self._curves("bell", (0.5,), (1.1,)))
        return masses


def normalised(by_covariate: Sequence[Masses]) -> Masses:
    """Each covariate has a mass of 1."""
    totals = [sum(masses.values()) for masses in by_covariate]
    return {
        part: mass / total
        for masses, total in zip(by_covariate, totals, strict=True)
        for part, mass in masses.items()
    }
