"""One HTML file, which holds its own figures and style."""

import base64
import html
from collections.abc import Sequence

from otrinfer.results.manuscript.parts import Caption, Heading, Lines, Note, Part, Picture, writable
from otrinfer.results.printing import Facts, Grid

_STYLE = """
body { font: 16px/1.5 Georgia, serif; max-width: 64em; margin: 2em auto; padding: 0 1em }
p, th, td, figcaption { white-space: pre-wrap }
table { border-collapse: collapse; margin: 0.5em 0; font-size: 0.88em; border-block: 2px solid }
thead { border-bottom: 1px solid }
th, td { padding: 0.25em 0.6em; text-align: right; vertical-align: top }
th:first-child, .facts td { text-align: left }
table:not(.facts) td { white-space: pre }
tbody th { font-weight: normal }
.caption { font-weight: bold; margin-bottom: 0 }
.note { font-size: 0.85em; margin-top: 0 }
figure { margin: 2em 0 }
img { max-width: 100% }
"""


def _element(tag: str, text: str, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{html.escape(writable(text), quote=False)}</{tag}>"


def _table(table: Grid | Facts) -> str:
    rows = "\n".join(
        "<tr>"
        + _element("th", label, ' scope="row"')
        + "".join(_element("td", x) for x in cells)
        + "</tr>"
        for label, *cells in table.lines
    )
    if isinstance(table, Facts):
        return f'<table class="facts"><tbody>\n{rows}\n</tbody></table>'
    head = "".join(_element("th", text, ' scope="col"') for text in table.head)
    return f"<table><thead><tr>{head}</tr></thead><tbody>\n{rows}\n</tbody></table>"


def _figure(picture: Picture) -> str:
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    described = html.escape(writable(picture.caption))
    image = f'<img src="{source}" alt="{described}" style="width: {picture.inches:.1f}in">'
    return f"<figure>{image}{_element('figcaption', picture.caption)}</figure>"


def _part(part: Part) -> str:
    match part:
        case Heading(text, level):
            return _element(f"h{level}", text)
        case Caption(text):
            return _element("p", text, ' class="caption"')
        case Note(text):
            return _element("p", text, ' class="note"')
        case Lines(text):
            return _element("pre", text)
        case Picture():
            return _figure(part)
        case Grid() | Facts():
            return _table(part)
    return _element("p", part)


def as_html(parts: Sequence[Part]) -> bytes:
    title = next(part.text for part in parts if isinstance(part, Heading))
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_element('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>",
        *map(_part, parts),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines).encode()
