"""Charts as PNG images, drawn without a window."""

import io
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from otrinfer.errors import OTRError, warn
from otrinfer.results.manuscript.parts import Picture
from otrinfer.results.plots import drawing
from otrinfer.results.plots.layers import Chart
from otrinfer.spelling import either

_DOTS_PER_INCH = 200
_USUAL_FONT = "DejaVu Sans"


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise OTRError(f"The figures need matplotlib. {how_to_install('matplotlib')}") from None


def how_to_install(package: str) -> str:
    command = either(f"pip install {package}", f'setup_python(packages = "{package}")')
    return f"Install it with: {command}"


def _letters(value: Any) -> set[str]:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return set().union(*map(_letters, value))
    return set(value) if isinstance(value, str) else set()


def _font_files() -> Iterator[str]:
    """The usual font, and then the system's, with the plain ones first."""
    from matplotlib import font_manager

    yield font_manager.findfont(_USUAL_FONT)
    system = font_manager.findSystemFonts()
    yield from sorted(system, key=lambda path: ("Regular" not in path, "Sans" not in path, path))


def _fonts(letters: set[str]) -> tuple[list[str], set[str]]:
    """Installed fonts that between them have the letters, and the letters that none has."""
    from matplotlib import font_manager

    lacking = {x for x in letters if x.isprintable() and not x.isascii()}
    names = [_USUAL_FONT]
    for path in _font_files():
        with suppress(OSError, RuntimeError):
            font = font_manager.get_font(path)
            known = font.get_charmap()
            if found := {letter for letter in lacking if ord(letter) in known}:
                # It may have been installed since matplotlib last looked.
                font_manager.fontManager.addfont(path)
                names.append(font.family_name)
                lacking -= found
        if not lacking:
            break
    return names, lacking


def picture(caption: str, chart: Chart) -> Picture:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    fonts, lacking = _fonts(_letters(asdict(chart)))
    if lacking:
        some = "".join(sorted(lacking)[:10])
        warn([f"No installed font has the letters {some}, so the figures lack them. Install one."])
    image = io.BytesIO()
    with rc_context({"font.family": fonts}), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently does not support|constrained_layout"
        )
        figure = Figure(drawing.size_of(chart), layout="constrained")
        drawing.draw(chart, figure.subplots())
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, bbox_inches="tight")
    return Picture(caption, image.getvalue(), figure.get_figwidth())
