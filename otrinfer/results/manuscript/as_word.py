"""A Word file, through python-docx."""

import io
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import Any

from otrinfer.errors import OTRError
from otrinfer.results.manuscript.parts import Caption, Heading, Lines, Note, Part, Picture, writable
from otrinfer.results.manuscript.pictures import how_to_install
from otrinfer.results.manuscript.widths import laid_out
from otrinfer.results.printing import Facts, Grid

# In points: the margins, the room between them, and small print with its letters and gaps.
_MARGIN = 54
_PAGE = 504
_TALLEST = 600
_SMALL = 8.5
_LETTER = 4.7
_GAP = 11


def require_docx() -> None:
    try:
        import docx  # noqa: F401
    except ImportError:
        raise OTRError(f"A Word file needs python-docx. {how_to_install('python-docx')}") from None


def _table(document: Any, table: Grid | Facts) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Pt

    is_grid = isinstance(table, Grid)
    lines, widths = laid_out(table, _PAGE - _GAP * len(table.lines[0]), _LETTER)
    made = document.add_table(0, len(widths), "Table Grid")
    made.autofit = False
    for column, width in zip(made.columns, widths, strict=True):
        column.width = Pt(width + _GAP)
    for number, line in enumerate(lines):
        row = made.add_row()
        properties = row._tr.get_or_add_trPr()
        properties.append(OxmlElement("w:cantSplit"))
        if is_grid and number == 0:
            properties.append(OxmlElement("w:tblHeader"))
        for place, (cell, text) in enumerate(zip(row.cells, line, strict=True)):
            (paragraph,) = cell.paragraphs
            run = paragraph.add_run(writable(text))
            run.font.size = Pt(_SMALL)
            run.bold = is_grid and number == 0
            paragraph.paragraph_format.keep_with_next = number < min(len(lines) - 1, 12)
            if is_grid and place:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _figure(document: Any, picture: Picture) -> None:
    from docx.shared import Pt

    shape = document.add_picture(io.BytesIO(picture.png), Pt(min(72 * picture.inches, _PAGE)))
    shrink = min(Pt(_TALLEST) / shape.height, 1)
    shape.width, shape.height = int(shape.width * shrink), int(shape.height * shrink)
    shape._inline.docPr.set("descr", writable(picture.caption))
    document.paragraphs[-1].paragraph_format.keep_with_next = True
    document.add_paragraph(writable(picture.caption), "Caption")


def _add(document: Any, part: Part) -> None:
    from docx.shared import Pt

    match part:
        case Heading(text, level):
            document.add_heading(writable(text), level)
        case Caption(text):
            document.add_paragraph(writable(text), "Caption").paragraph_format.keep_with_next = True
        case Note(text):
            document.add_paragraph().add_run(writable(text)).font.size = Pt(_SMALL)
        case Lines(text):
            document.add_paragraph().add_run(writable(text)).font.name = "Courier New"
        case Picture():
            _figure(document, part)
        case Grid() | Facts():
            _table(document, part)
        case _:
            document.add_paragraph(writable(part))


def as_word(parts: Sequence[Part]) -> bytes:
    import docx
    from docx.shared import Pt, RGBColor

    document = docx.Document()
    properties = document.core_properties
    properties.author = properties.comments = ""
    properties.created = properties.modified = datetime.now(timezone.utc)
    document.sections[0].left_margin = document.sections[0].right_margin = Pt(_MARGIN)
    for name in ("Heading 1", "Heading 2", "Caption"):
        document.styles[name].font.color.rgb = RGBColor(0, 0, 0)
        document.styles[name].paragraph_format.space_before = Pt(10)
    for part in parts:
        _add(document, part)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()
