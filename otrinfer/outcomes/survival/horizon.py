"""Check that every arm was followed to the horizon, and that something happened before it."""

from collections.abc import Mapping

import numpy as np

from otrinfer.arrays import Integers
from otrinfer.errors import OTRError
from otrinfer.outcomes.survival.follow_up import FollowUp


def _out_of_reach(
    horizon: float | None, follow_up: FollowUp, arms: Mapping[str, Integers]
) -> OTRError:
    name = follow_up.time_name
    time = follow_up.time
    reach = min(np.quantile(time[rows], 0.8) for rows in arms.values())
    unit = 10.0 ** (np.floor(np.log10(reach)) - 1) if reach else 1
    advice = f"such as horizon={reach // unit * unit:g}, to which a fifth of each arm was followed"
    ends = ", ".join(f"{time[rows].max():g} with {arm}" for arm, rows in arms.items())
    if horizon is None:
        return OTRError(
            f"A time to an event needs a horizon, in the units of {name}. Follow-up ends at "
            f"{ends}. Choose one that matters clinically, {advice}."
        )
    return OTRError(
        f"The horizon {horizon:g} is past an arm's follow-up: {name} ends at {ends}. Use an "
        f"earlier one, {advice}."
    )


def checked_horizon(
    horizon: float | None, measure: str, follow_up: FollowUp, arms: Mapping[str, Integers]
) -> float:
    if horizon is None or any(follow_up.time[rows].max() < horizon for rows in arms.values()):
        raise _out_of_reach(horizon, follow_up, arms)
    event_times = follow_up.time[follow_up.counted]
    in_time = event_times <= horizon if measure in ("survival", "risk") else event_times < horizon
    if not in_time.any():
        first = f"the first is at {event_times.min():g}" if len(event_times) else "there are none"
        of_which = "" if (follow_up.counted == follow_up.event).all() else " of that cause"
        raise OTRError(
            f"There are no events{of_which} before the horizon {horizon:g}; {first}. Use a later "
            f"horizon, in the units of {follow_up.time_name}, or check how the event is coded."
        )
    return horizon
