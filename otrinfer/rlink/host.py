"""Answer every call from the R package of 0.2.0 with what to install."""

from typing import Any

from otrinfer.r import wire
from otrinfer.r.versions import mismatch

# That package goes on only if it finds this number.
PROTOCOL = 2


def call(action: str, arguments: Any) -> dict[str, Any]:
    return {"refusal": wire.encode(mismatch("0.2.0")), "warnings": None}
