"""Fit a table to a printed page."""

from collections.abc import Sequence

from otrinfer.results.printing import Facts, Grid

# In letters: the narrowest that a column of words gets, and the widest of a heading's.
_NARROWEST = 12
_WIDEST_HEADING = 14


def _letters(cells: Sequence[str]) -> int:
    return max(len(line) for cell in cells for line in cell.split("\n"))


def _widths(lines: Sequence[Sequence[str]], letter: float) -> list[float]:
    """Figures keep to their lines, and a long heading wraps."""
    columns = zip(*lines, strict=True)
    letters = [max(min(_letters([x[0]]), _WIDEST_HEADING), _letters(x[1:])) for x in columns]
    return [letter * (1 + count) for count in letters]


def laid_out(
    table: Grid | Facts, room: float, letter: float
) -> tuple[Sequence[Sequence[str]], list[float]]:
    """Its lines with any head, and the widths of its columns, which fit in the `room`.

    Where room is short, each interval goes under its estimate, and then the labels wrap.
    """
    if isinstance(table, Facts):
        labels = letter * (2 + _letters([label for label, _ in table.lines]))
        return table.lines, [labels, room - labels]
    lines = [table.head, *table.lines]
    if sum(_widths(lines, letter)) > room:
        lines = [[label, *(x.replace(" (", "\n(") for x in cells)] for label, *cells in lines]
    labels, *others = _widths(lines, letter)
    return lines, [min(labels, max(room - sum(others), letter * _NARROWEST)), *others]
