"""A LaTeX article. Any engine compiles Latin text, and XeLaTeX other scripts too."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence

from otrinfer.results.manuscript.parts import Caption, Heading, Lines, Note, Part, Picture, writable
from otrinfer.results.manuscript.widths import laid_out
from otrinfer.results.printing import Facts, Grid

_PREAMBLE = r"""% !TeX program = xelatex
\documentclass[a4paper,10pt]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{iftex,array,booktabs,graphicx,longtable}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \usepackage{lmodern}
  \newcommand\otherscript[3]{#3}
\else
  \usepackage{fontspec}
  % Text in another script takes the first of two fonts that is installed.
  \newcommand\otherscript[3]{{%
    \IfFontExistsTF{#1}{\fontspec{#1}}{\IfFontExistsTF{#2}{\fontspec{#2}}{}}#3}}
  % A letter that no font has stops the run, and does not vanish.
  \tracinglostchars=3
\fi
\setlength\parindent{0pt}
\setlength\parskip{6pt}
\setlength\tabcolsep{4pt}
\setlength\LTleft{0pt}
\setlength\LTpre{4pt}
\setlength\LTpost{2pt}
\sloppy
"""
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
# Symbols that are common in labels. pdfLaTeX stops on them unless they are written as mathematics.
_SYMBOLS = {
    "\u2265": r"\geq",
    "\u2a7e": r"\geq",
    "\u2264": r"\leq",
    "\u2a7d": r"\leq",
    "\u2260": r"\neq",
    "\u2248": r"\approx",
    "\u2212": "-",
    "\u221e": r"\infty",
    "\u207a": "^{+}",
    "\u207b": "^{-}",
    **{chr(0x2080 + digit): f"_{{{digit}}}" for digit in range(10)},
    **{chr(0x2070 + digit): f"^{{{digit}}}" for digit in (0, *range(4, 10))},
}
# Unicode spells the name of lambda without its b.
_GREEK_LETTERS = {
    unicodedata.lookup(
        f"GREEK {'CAPITAL' if name.istitle() else 'SMALL'} LETTER {name.upper()}".replace(
            "MBD", "MD"
        )
    ): rf"\ensuremath{{\{name}}}"
    for name in _GREEK.split()
}
_SPELT = {
    **{mark: f"\\{mark}" for mark in "#$%&_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "\n": r"\newline{}",
    **{mark: rf"\ensuremath{{{command}}}" for mark, command in _SYMBOLS.items()},
}
_LIGATURE = re.compile(r"([-,])(?=\1)")
_EAST_ASIAN = "Noto Sans CJK SC", "Arial Unicode MS"
_WIDELY_HELD = "DejaVu Sans", "Arial"
_OF_THEIR_OWN = {
    *("ARMENIAN", "BENGALI", "DEVANAGARI", "ETHIOPIC", "GEORGIAN", "GUJARATI", "GURMUKHI"),
    *("KANNADA", "KHMER", "LAO", "MALAYALAM", "MYANMAR", "SINHALA", "TAMIL", "TELUGU", "THAI"),
}
# The width of the text, and that of a small letter and of the gap between columns, in points.
_PAGE = 480
_LETTER = 4.1
_GAP = 8


def _fonts(letter: str) -> tuple[str, str] | None:
    if letter <= "\xff" or letter in _SYMBOLS:
        return None
    if unicodedata.east_asian_width(letter) in "WFH":
        return _EAST_ASIAN
    script = unicodedata.name(letter, "?").split()[0]
    return (
        (f"Noto Sans {script.title()}", _EAST_ASIAN[1]) if script in _OF_THEIR_OWN else _WIDELY_HELD
    )


def _text(text: str) -> str:
    runs = []
    for fonts, letters in itertools.groupby(writable(text), _fonts):
        run = "".join(_SPELT.get(letter, letter) for letter in letters)
        runs.append(rf"\otherscript{{{fonts[0]}}}{{{fonts[1]}}}{{{run}}}" if fonts else run)
    return _LIGATURE.sub(r"\1\\kern0pt{}", "".join(runs))


def _cell(text: str) -> str:
    return r" \par ".join(map(_text, text.split("\n")))


def _table(table: Grid | Facts) -> str:
    lines, widths = laid_out(table, _PAGE - _GAP * len(table.lines[0]), _LETTER)
    sides = ["right", *["left" if isinstance(table, Grid) else "right"] * (len(widths) - 1)]
    pairs = zip(sides, widths, strict=True)
    columns = "".join(rf">{{\ragged{side}\arraybackslash}}p{{{x:.0f}pt}}" for side, x in pairs)
    rows = [" & ".join(map(_cell, line)) + r" \\" for line in lines]
    if isinstance(table, Grid):
        rows.insert(1, r"\midrule\endhead")
    opening = rf"{{\footnotesize\begin{{longtable}}{{{columns}}}\toprule"
    return "\n".join([opening, *rows, r"\bottomrule\end{longtable}}"])


def _indented(line: str) -> str:
    text = line.lstrip(" ")
    return rf"\hspace*{{{(len(line) - len(text)) / 2:g}em}}{_text(text)}"


def _figure(picture: Picture, file: str) -> str:
    size = f"width={min(72 * picture.inches, _PAGE):.0f}pt,height=0.85\\textheight,keepaspectratio"
    image = rf"\includegraphics[{size}]{{{file}}}"
    return rf"\begin{{minipage}}{{\linewidth}}{image}\par {_text(picture.caption)}\end{{minipage}}"


def _part(part: Part, file_of: Callable[[Picture], str]) -> str:
    match part:
        case Heading(text, level):
            return rf"\{'sub' * (level - 1)}section*{{{_text(text)}}}"
        case Caption(text):
            return rf"\subsubsection*{{{_text(text)}}}"
        case Note(text):
            return rf"{{\footnotesize {_text(text)}\par}}"
        case Lines(text):
            return "\\newline\n".join(map(_indented, text.split("\n")))
        case Picture():
            return _figure(part, file_of(part))
        case Grid() | Facts():
            return _table(part)
    return _text(part)


def _greek_for_pdflatex(body: str) -> str:
    """Return declarations of the Greek letters that the text uses, as in TNF-alpha."""
    lines = [
        rf"  \DeclareUnicodeCharacter{{{ord(letter):04X}}}{{{command}}}"
        for letter, command in _GREEK_LETTERS.items()
        if letter in body
    ]
    return "\n".join([r"\ifPDFTeX", *lines, r"\fi", ""]) if lines else ""


def as_latex(parts: Sequence[Part], file_of: Callable[[Picture], str]) -> bytes:
    body = "\n\n".join(_part(part, file_of) for part in parts)
    preamble = _PREAMBLE + _greek_for_pdflatex(body) + r"\begin{document}"
    return "\n\n".join([preamble, body, "\\end{document}\n"]).encode()
