"""The gain from tailoring, as a user gets it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from otrinfer import arguments
from otrinfer.errors import OTRError
from otrinfer.questions.gain import Standing, TailoringGain
from otrinfer.record import Record
from otrinfer.results import figures, information, notes
from otrinfer.results.printing import as_text
from otrinfer.results.reading import NamedStanding
from otrinfer.rules.fixed import all_on
from otrinfer.spelling import call


@dataclass(frozen=True)
class Gain:
    """How much better the optimal rule does than the best single arm. It is never negative.

    Attributes
    ----------
    estimate, std_error : float
        The sharpened estimate less the best arm's, and its paired standard error. The interval
        does not come from that error alone.
    p_value : float
        One-sided, against no gain.
    best_arm
        The label of the arm with the best estimated mean. With several stages, the words for the
        best fixed sequence of arms.
    level : float

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("K3").fit(seed=1).gain().p_value < 0.001
    True
    """

    estimate: float
    std_error: float
    p_value: float
    best_arm: Any
    level: float
    _standings: list[Standing] = field(repr=False, compare=False)
    _notes: Sequence[str] = field(default=(), repr=False, compare=False)
    _can_tailor: bool = field(default=True, repr=False, compare=False)

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The interval, as (lower, upper), by default at the level that was asked for.

        Examples
        --------
        >>> from otrinfer.simulation import scenario
        >>> lower, upper = scenario("D").fit(seed=1).gain().conf_int()
        >>> round(lower, 2), round(upper, 2)
        (0.42, 0.56)
        """
        level = self.level if level is None else arguments.between("level", level, 0, 1)
        return TailoringGain(self._standings).limits(level) if self._can_tailor else (0.0, 0.0)

    def __repr__(self) -> str:
        se = max(standing.value.std_error for standing in self._standings)
        estimate = figures.number(self.estimate, se)
        lines = [
            f"Gain from tailoring over {all_on(self.best_arm)}: {estimate}",
            f"{figures.percent(self.level)} interval {figures.span(self.conf_int(), se)}; "
            f"one-sided p-value {figures.p_value(self.p_value)}",
        ]
        return "\n".join(lines + [as_text([note]) for note in self._notes])


def has_gain(standings: Sequence[NamedStanding]) -> bool:
    return any(isinstance(x.standing, Standing) and x.standing.gain for x in standings)


def gain_of(record: Record, standings: Sequence[NamedStanding], level: float) -> Gain:
    level = arguments.between("level", level, 0, 1)
    if record["sharpened_estimate"] is None:
        raise OTRError(f"Only method={call('Smoothing')} gives the gain from tailoring. Use it.")
    if not has_gain(standings):
        raise OTRError(
            "No arm is open to everybody, so there is no single arm to gain over. Pass a rule that "
            "gives each row an open arm to compare."
        )
    open_regimes = [named for named in standings if isinstance(named.standing, Standing)]
    valued = [named.standing for named in standings if isinstance(named.standing, Standing)]
    gain = TailoringGain(valued)
    best = open_regimes[gain.best]
    if best.arm is None:
        best_arm = best.name.removeprefix(all_on(""))
    else:
        best_arm = record["stages"][0]["arms"][best.arm]
    # If every allowed rule is a fixed regime, the best of them gains exactly nothing.
    can_tailor = not notes.no_tailoring(record)
    return Gain(
        _can_tailor=can_tailor,
        estimate=gain.estimate.value if can_tailor else 0.0,
        std_error=gain.estimate.std_error if can_tailor else 0.0,
        p_value=gain.p_value if can_tailor else 1.0,
        best_arm=best_arm,
        level=level,
        _standings=valued,
        _notes=[*notes.scope_of_the_gain(record), *information.note([gain.estimate])],
    )


def shows_no_gain(record: Record, standings: Sequence[NamedStanding], level: float) -> bool:
    """Whether there is a gain to estimate, and its interval reaches 0."""
    if record["sharpened_estimate"] is None or not has_gain(standings):
        return False
    return gain_of(record, standings, level).conf_int()[0] <= 0
