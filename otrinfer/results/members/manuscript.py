"""From a fit to a paper: its main table, and the written report."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import pandas as pd

from otrinfer import arguments
from otrinfer.results.paper_table import paper_table

if TYPE_CHECKING:
    from otrinfer.results.result import OTRResult


def table(self: OTRResult, level: float = 0.95, digits: int | None = None) -> pd.DataFrame:
    """The main table of a paper, as text.

    Each arm has its rows, events and crude figure, its adjusted estimate, and its difference from
    the reference and, where that has a meaning, its ratio. The optimal rule and the gain follow.

    Parameters
    ----------
    level : float
    digits : int, optional
        Decimal places. By default they show three figures of the standard error, as in `report`,
        and two for a ratio.

    Examples
    --------
    >>> from otrinfer.simulation import scenario
    >>> scenario("D").fit(seed=1).table(digits=1).loc["optimal rule", "Adjusted (95% CI)"]
    '1.8 (1.6 to 1.9)'
    """
    return paper_table(self._source, self._record, level).frame(digits)


def write(
    self: OTRResult,
    path: str | os.PathLike[str],
    *,
    rule: Any = None,
    subgroups: Any = None,
    level: float = 0.95,
) -> None:
    """Write the methods, tables, figures, warnings and references of this analysis.

    If the write fails, any earlier file is left whole.

    Parameters
    ----------
    path : str or path
        Ending in ``.docx``, ``.html``, ``.tex`` or ``.md``. The last two have their figures as PNG
        files in the same folder. All need the extra ``plot``, and the first the extra ``word``.
    rule : Rule or Tree, optional
        One from this fit comes with its honest figures. Any other is judged as by `validate`.
    subgroups : optional
        The variables of `subgroup_effects`, or its table, for another scale or reference.
    level : float

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from otrinfer.simulation import scenario
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "results.md")
    ...     scenario("D").fit(repeats=2, seed=1).write(path, subgroups="x1")
    ...     "## Methods" in path.read_text()
    True
    """
    from otrinfer.results.manuscript import files
    from otrinfer.results.manuscript.contents import contents

    level = arguments.between("level", level, 0, 1)
    target = files.checked_path(path)
    files.write_document(target, contents(self, rule, subgroups, level))
