"""Show the report as a Word document, with Word's own styles so that it can be edited."""

import io
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.image.image import Image
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Emu, Inches, Mm, Pt, RGBColor
from docx.table import Table as WordTable
from docx.text.paragraph import Paragraph as WordParagraph

from pipeline.files import atomic
from pipeline.messages import listed
from pipeline.report.content import (
    CODE_SPAN,
    Block,
    Card,
    Figures,
    FirstPage,
    Items,
    Paragraph,
    Picture,
    Report,
    Section,
    Table,
    has_content,
)

_INK, _SOFT, _BLUE = "1C2430", "566170", "00639C"
_WASH, _CAUTION = "F4F6F8", "FFF5E0"
_CHARACTER_PT, _CELL_MARGIN_PT = 5.4, 3  # a bold digit, with some room for a wider font
_LONGEST_WORD = 30
# Each style's size, colour, and space before and after, in points.
_STYLES = {
    "Normal": (10.5, _INK, 0, 6),
    "Title": (14, _INK, 0, 4),
    "Heading 1": (17, _BLUE, 22, 6),
    "Heading 2": (13, _INK, 12, 3),
    "Heading 3": (11, _INK, 10, 2),
    "Heading 4": (10.5, _SOFT, 8, 2),
    "Caption": (9, _SOFT, 6, 4),
    "List Number": (10.5, _INK, 0, 2),
    "List Bullet": (10.5, _INK, 0, 2),
    "Footer": (8.5, _SOFT, 0, 0),
    "Lead": (13, _INK, 0, 8),
    "Note": (9, _SOFT, 4, 6),
    "Caution": (10.5, _INK, 0, 8),
    "Table Text": (9, _INK, 2, 2),
    "Key Figure": (15, _INK, 0, 0),
    "TOC Heading": (17, _BLUE, 0, 6),
    "toc 1": (10.5, _INK, 0, 3),
}
_PARAGRAPH_STYLES = {"body": "Normal", "lead": "Lead", "note": "Note", "caution": "Caution"}
_NOT_ALLOWED_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MOST_ROWS_KEPT_TOGETHER = 14
_NO_DATE = datetime(2000, 1, 1)  # so that the same study always gives the same bytes


def write_document(report: Report, path: Path, is_letter: bool) -> None:
    """Write the report as a .docx file, whole or not at all.

    Args:
        report: The content, from `outline.as_standards_of_cover`.
        path: The file to write.
        is_letter: Whether the paper is US Letter, and not A4.
    """
    writer = _Writer(report.title, is_letter)
    chapters = [*report.chapters, report.appendix]
    writer.add_first_page(report.title, report.first)
    writer.add_contents([chapter.title for chapter in chapters])
    for number, chapter in enumerate(chapters, 1):
        writer.add_chapter(chapter, number, starts_a_page=number in (1, len(chapters)))
    writer.add_paragraph(report.credit, "Note")
    writer.save(path)


class _Writer:
    """A document that is being filled, from its first page on."""

    def __init__(self, title: str, is_letter: bool) -> None:
        self.document = docx.Document()
        self.captions: Counter[str] = Counter()
        page = self.document.sections[0]
        page.page_width, page.page_height = (
            (Inches(8.5), Inches(11)) if is_letter else (Mm(210), Mm(297))
        )
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = margin = Mm(
            22
        )
        self.width = page.page_width - 2 * margin
        properties = self.document.core_properties
        properties.title = _allowed(title)[:255]
        properties.author = properties.comments = ""
        properties.created = properties.modified = _NO_DATE
        self._set_styles()
        # python-docx is slow to look up a style by its name.
        self.style_ids = {name: self.document.styles[name].style_id for name in _STYLES}
        footer = page.footer.paragraphs[0]
        _add_text(footer, f"{title}. Page ")
        _add_field(footer, "PAGE", "1")

    def add_first_page(self, title: str, first: FirstPage) -> None:
        """Add the summary, with the map last so that the words fit on one page."""
        self.add_paragraph(title, "Title")
        headline = self.add_paragraph(first.headline, "Heading 1")
        headline.paragraph_format.space_before, headline.runs[0].font.size = Pt(0), Pt(22)
        self.add_paragraph(first.lead, "Lead")
        self.add_blocks(first.doubts, 2)
        self._add_cards(first.cards)
        self.add_blocks(first.sections, 2)
        self._add_picture(first.map, Inches(5))

    def add_contents(self, titles: list[str]) -> None:
        """Add a table of contents with links. Only Word knows the pages, so it gives none."""
        self.add_paragraph("Contents", "TOC Heading").paragraph_format.space_before = Pt(14)
        entries = []
        for number, title in enumerate(titles, 1):
            entry = self.add_paragraph(title, "toc 1")
            entries.append(entry)
            link = _element("hyperlink", anchor=f"_Toc{number}")
            link.extend(run._r for run in entry.runs)
            entry._p.append(link)
        opening = _field_runs(entries[0], r'TOC \o "1-1" \n \h')
        entries[0]._p[1:1] = opening
        entries[-1].add_run()._r.append(_element("fldChar", fldCharType="end"))

    def add_chapter(self, chapter: Section, number: int, starts_a_page: bool) -> None:
        """Add a chapter, with the bookmark that its line in the contents links to."""
        heading = self.add_paragraph(chapter.title, "Heading 1")
        heading.paragraph_format.page_break_before = starts_a_page or None
        heading._p.insert(1, _element("bookmarkStart", id=str(number), name=f"_Toc{number}"))
        heading._p.append(_element("bookmarkEnd", id=str(number)))
        self.add_blocks(chapter.blocks, 2)

    def add_blocks(self, blocks: Iterable[Block], level: int) -> None:
        """Add those of the blocks that have content. A section's heading takes this level."""
        left_out = defaultdict(list)
        for block in filter(has_content, blocks):
            match block:
                case Paragraph():
                    self.add_paragraph(block.text, _PARAGRAPH_STYLES[block.style])
                case Items():
                    self._add_items(block)
                case Table():
                    self._add_table(block)
                case Figures():
                    for picture in block.pictures:
                        self._add_picture(picture, self.width if block.is_wide else Inches(3.8))
                case Section() if block.also_in:
                    left_out[block.also_in].append(block.title[0].lower() + block.title[1:])
                case Section():
                    self.add_paragraph(block.title, f"Heading {min(level, 4)}")
                    self.add_blocks(block.blocks, level + 1)
        for file, titles in left_out.items():
            self.add_paragraph(f"The file {file} also gives {listed(titles)}.", "Note")

    def add_paragraph(self, text: str, style: str) -> WordParagraph:
        """Add a paragraph in one of `_STYLES`."""
        body = self.document.element.body
        follows_a_table = len(body) > 1 and body[-2].tag == qn("w:tbl")
        paragraph = self.document.add_paragraph()
        paragraph._p.style = self.style_ids[style]
        if follows_a_table and not style.startswith("Heading"):
            paragraph.paragraph_format.space_before = Pt(8)
        _add_text(paragraph, text)
        return paragraph

    def save(self, path: Path) -> None:
        """Write the file, without the clock's time on its parts."""
        stream = io.BytesIO()
        self.document.save(stream)
        with (
            atomic(path) as draft,
            zipfile.ZipFile(stream) as source,
            zipfile.ZipFile(draft, "w") as target,
        ):
            for name in source.namelist():
                method = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
                target.writestr(zipfile.ZipInfo(name), source.read(name), method)

    def _set_styles(self) -> None:
        styles = self.document.styles
        for name, (size, colour, before, after) in _STYLES.items():
            if name not in styles:
                styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
            style = styles[name]
            for themed in style.element.xpath(".//w:rFonts | .//w:pBdr | .//w:contextualSpacing"):
                themed.getparent().remove(themed)
            font, form = style.font, style.paragraph_format
            if name == "Caution":  # the schema wants the shading before the spacing
                style.element.get_or_add_pPr().append(_shading(_CAUTION))
            font.name, font.size, font.color.rgb = "Calibri", Pt(size), RGBColor.from_string(colour)
            font.bold = "Heading" in name or name in ("Title", "Key Figure")
            font.italic = False
            form.space_before, form.space_after, form.line_spacing = Pt(before), Pt(after), 1
        styles["TOC Heading"].paragraph_format.keep_with_next = True

    def _add_cards(self, cards: list[Card]) -> None:
        table = self._new_table(1, [1] * len(cards))
        for cell, card in zip(table.rows[0].cells, cards, strict=True):
            cell._tc.get_or_add_tcPr().append(_shading(_WASH))
            label = cell.paragraphs[0]
            label.style = "Table Text"
            _add_text(label, card.label, is_bold=True)
            figure = f"{card.before} → {card.figure}" if card.before else card.figure
            _add_text(cell.add_paragraph(style="Key Figure"), figure)
            _add_text(cell.add_paragraph(style="Table Text"), card.note)

    def _add_items(self, items: Items) -> None:
        # A numbered list needs a numbering of its own, or it counts on from the one before.
        numbering = self.document.part.numbering_part.element
        style = "List Number" if items.is_numbered else "List Bullet"
        shared = numbering.num_having_numId(self.document.styles[style].element.pPr.numPr.numId.val)
        own = numbering.add_num(shared.abstractNumId.val)
        own.add_lvlOverride(0).add_startOverride(1)
        for item in items.items:
            paragraph = self.add_paragraph(item.text, style)
            paragraph._p.get_or_add_pPr().get_or_add_numPr().get_or_add_numId().val = own.numId
            _add_detail(paragraph, item.detail)

    def _add_table(self, table: Table) -> None:
        if table.title:
            self._add_caption("Table", table.title).paragraph_format.keep_with_next = True
        word_table = self._new_table(len(table.rows) + 1, _column_widths(table, Emu(self.width).pt))
        heads, *rows = word_table.rows
        heads._tr.get_or_add_trPr().append(_element("tblHeader"))
        is_short = len(rows) <= _MOST_ROWS_KEPT_TOGETHER
        lines = [([column.head for column in table.columns], "", True)]
        lines += [(list(row.cells), row.detail, row.stands_out) for row in table.rows]
        for number, (word_row, (texts, detail, is_bold)) in enumerate(
            zip([heads, *rows], lines, strict=True)
        ):
            for cell, column, text in zip(word_row.cells, table.columns, texts, strict=True):
                paragraph = cell.paragraphs[0]
                paragraph._p.style = self.style_ids["Table Text"]
                _add_text(paragraph, text, is_bold)
                _add_detail(paragraph, detail if column is table.columns[0] else "")
                paragraph.alignment = None if column.is_text else WD_ALIGN_PARAGRAPH.RIGHT
                if number < (len(rows) if is_short else 2):
                    paragraph.paragraph_format.keep_with_next = True
                if is_bold:
                    cell._tc.get_or_add_tcPr().append(_shading(_WASH))

    def _new_table(self, rows: int, weights: Sequence[float]) -> WordTable:
        """Add a table across the page, with lines between its rows and columns of these weights."""
        table: WordTable = self.document.add_table(rows, len(weights))
        borders = _element("tblBorders")
        for side in ("top", "bottom", "insideH"):
            borders.append(_element(side, val="single", sz="4", color="C8CED6"))
        table._tbl.tblPr.xpath("w:tblW")[0].addnext(borders)
        table.autofit = False
        margins = _element("tblCellMar")
        for side in ("left", "right"):
            margins.append(_element(side, w=str(Pt(_CELL_MARGIN_PT).twips), type="dxa"))
        table._tbl.tblPr.xpath("w:tblLayout")[0].addnext(margins)
        widths = [Emu(int(self.width * weight / sum(weights))) for weight in weights]
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width
        for row in table.rows:
            row._tr.get_or_add_trPr().append(_element("cantSplit"))
            for cell, width in zip(row.cells, widths, strict=True):
                cell.width = width
        return table

    def _add_picture(self, picture: Picture, widest: int) -> None:
        image, paragraph = Image.from_blob(picture.png), self.add_paragraph("", "Normal")
        paragraph.paragraph_format.keep_with_next = True
        width = min(widest, Inches(5.5) * image.px_width // image.px_height)
        shape = paragraph.add_run().add_picture(io.BytesIO(picture.png), Emu(width))
        shape._inline.docPr.set("descr", _allowed(picture.caption))
        self._add_caption("Figure", picture.caption)

    def _add_caption(self, kind: str, text: str) -> WordParagraph:
        self.captions[kind] += 1
        caption = self.add_paragraph(f"{kind} ", "Caption")
        _add_field(caption, rf"SEQ {kind} \* ARABIC", str(self.captions[kind]))
        _add_text(caption, f". {text}")
        return caption


def _column_widths(table: Table, width_pt: float) -> list[float]:
    """Return each column's width in points, so that text wraps and no word or number is split.

    Each column gets room for its longest word, and the rest goes where the texts are longest.
    """
    least, further = [], []
    for number, column in enumerate(table.columns):
        texts = [row.cells[number] for row in table.rows]
        texts += [row.detail for row in table.rows if number == 0]
        words = " ".join([column.head, *texts]).split()
        word = min(max(map(len, words), default=0), _LONGEST_WORD)
        whole = min(max(map(len, texts), default=0), 60 if column.is_text else 16)
        least.append(_CHARACTER_PT * (word + 0.5) + 2 * _CELL_MARGIN_PT)
        further.append(max(whole - word, 1))
    spare = max(width_pt - sum(least), 0)
    return [own + spare * more / sum(further) for own, more in zip(least, further, strict=True)]


def _add_text(paragraph: WordParagraph, text: str, is_bold: bool = False) -> None:
    for number, part in enumerate(re.split(CODE_SPAN, _allowed(text))):
        if part:
            run = paragraph.add_run(part)
            if is_bold:
                run.bold = True
            if number % 2:
                run.font.name, run.font.size = "Consolas", Pt(8)


def _add_detail(paragraph: WordParagraph, detail: str) -> None:
    if detail:
        font = paragraph.add_run(f"\n{_allowed(detail)}").font
        font.size, font.color.rgb = Pt(8.5), RGBColor.from_string(_SOFT)


def _add_field(paragraph: WordParagraph, instruction: str, value: str) -> None:
    """Add a value that Word keeps up to date, such as a page's or a table's number."""
    _field_runs(paragraph, instruction)
    paragraph.add_run(value)
    paragraph.add_run()._r.append(_element("fldChar", fldCharType="end"))


def _field_runs(paragraph: WordParagraph, instruction: str) -> list[BaseOxmlElement]:
    """Add the runs that open a field, and return them."""
    code = _element("instrText")
    code.text = instruction
    marks = [_element("fldChar", fldCharType=kind) for kind in ("begin", "separate")]
    runs: list[BaseOxmlElement] = []
    for part in (marks[0], code, marks[1]):
        runs.append(paragraph.add_run()._r)
        runs[-1].append(part)
    return runs


def _shading(colour: str) -> BaseOxmlElement:
    return _element("shd", val="clear", color="auto", fill=colour)


def _element(tag: str, **attributes: str) -> BaseOxmlElement:
    qualified = {qn(f"w:{name}"): value for name, value in attributes.items()}
    element: BaseOxmlElement = OxmlElement(f"w:{tag}", qualified)
    return element


def _allowed(text: str) -> str:
    return _NOT_ALLOWED_IN_XML.sub(" ", text)
