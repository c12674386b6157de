"""Define the blocks that the report is made of, and show them as text for the log.

All text is plain, and none is markup. Only a span in backticks is set apart, as a setting's name.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

from tabulate import tabulate

from pipeline.messages import log

CODE_SPAN = r"`([^`]+)`"
ParagraphStyle = Literal["body", "lead", "note", "caution"]


@dataclass(frozen=True)
class Paragraph:
    """Some sentences. A paragraph with no text is not shown.

    Attributes:
        text: The sentences.
        style: How much they stand out.
        for_the_analyst: A fuller form that names settings, which the appendix gives.
    """

    text: str
    style: ParagraphStyle = "body"
    for_the_analyst: str = ""


@dataclass(frozen=True)
class Item:
    """An entry of a list.

    Attributes:
        text: The entry.
        detail: A line in smaller type below it.
    """

    text: str
    detail: str = ""


@dataclass(frozen=True)
class Items:
    """A list.

    Attributes:
        items: Its entries.
        is_numbered: Whether they have numbers, and not bullets.
    """

    items: list[Item]
    is_numbered: bool = False


@dataclass(frozen=True)
class Row:
    """A row of a table.

    Attributes:
        cells: The text of each cell. The first names the row.
        detail: A line in smaller type below that name.
        stands_out: Whether it is the advice or a total, and so is in bold.
    """

    cells: Sequence[str]
    detail: str = ""
    stands_out: bool = False


@dataclass(frozen=True)
class Column:
    """A column of a table.

    Attributes:
        head: Its heading.
        is_text: Whether it holds words, which are aligned left, and not figures.
        is_minor: Whether a phone's narrow screen may leave it out.
    """

    head: str
    is_text: bool = False
    is_minor: bool = False


Columns = Sequence[Column | str]  # a string is the heading of a column of figures


@dataclass(frozen=True)
class Table:
    """A table. One with no rows is not shown.

    Attributes:
        title: Its caption.
        columns: Its columns.
        rows: Its rows.
    """

    title: str
    columns: list[Column]
    rows: list[Row]

    @classmethod
    def of(cls, title: str, columns: Columns, rows: Iterable[Row]) -> Self:
        """Make a table without the columns that are blank in every row. The first is of words."""
        rows = list(rows)
        first, *others = (Column(c) if isinstance(c, str) else c for c in columns)
        every = [replace(first, is_text=True), *others]
        kept = [n for n in range(len(every)) if n == 0 or any(row.cells[n] for row in rows)]
        return cls(
            title,
            [every[n] for n in kept],
            [replace(row, cells=[row.cells[n] for n in kept]) for row in rows],
        )


@dataclass(frozen=True)
class Picture:
    """A finished map or chart.

    Attributes:
        png: The bytes of its PNG file.
        caption: The text that says what it shows or how to read it.
    """

    png: bytes
    caption: str


@dataclass(frozen=True)
class Figures:
    """Pictures that stand side by side where there is room.

    Attributes:
        pictures: The pictures.
        is_wide: Whether each takes the whole width.
    """

    pictures: list[Picture]
    is_wide: bool = False

    @classmethod
    def of(cls, pictures: dict[str, Picture], *names: str, is_wide: bool = False) -> Self:
        """Take those of the named pictures that the study has."""
        return cls([pictures[name] for name in names if name in pictures], is_wide)


@dataclass(frozen=True)
class Card:
    """A box on the first page that shows one key figure.

    Attributes:
        label: What the figure measures.
        figure: Its value, as text.
        note: A sentence or two below it.
        before: Today's value, where the figure is the advice's.
    """

    label: str
    figure: str
    note: str = ""
    before: str = ""


@dataclass(frozen=True)
class Section:
    """A heading with what stands under it. One with nothing to show is left out.

    Attributes:
        title: The heading.
        blocks: Its content, which may include further sections.
        key: The id by which the page links to it, if any.
        is_folded: Whether the page shows only the heading, until the reader opens it.
        also_in: For a long table that the Word document leaves out, the file that it points to.
    """

    title: str
    blocks: Sequence["Block"]
    key: str = ""
    is_folded: bool = False
    also_in: str = ""

    @property
    def shown(self) -> list["Block"]:
        """The blocks that have something to show."""
        return [block for block in self.blocks if has_content(block)]


Block = Paragraph | Items | Table | Figures | Section


@dataclass(frozen=True)
class FirstPage:
    """What is recommended, on one page.

    Attributes:
        headline: The advice in a few words.
        lead: What it would do.
        doubts: What makes it provisional.
        cards: The key figures.
        map: The map of the advice.
        changes: The list of every change.
        has_many_changes: Whether that list needs the page's whole width.
        essentials: What one must know to sign it, which stands beside the map.
        answers: Short answers to a reader's next questions.
    """

    headline: str
    lead: str
    doubts: list[Paragraph]
    cards: list[Card]
    map: Picture
    changes: Section
    has_many_changes: bool
    essentials: list[Section]
    answers: list[Section]

    @property
    def sections(self) -> list[Section]:
        """All its sections, in order."""
        return [self.changes, *self.essentials, *self.answers]


@dataclass(frozen=True)
class Report:
    """The whole content, in the order of one of its forms.

    Attributes:
        title: What the report is, with the place's name if the study has one.
        first: The first page.
        chapters: The rest of the council's pages.
        appendix: The analyst's pages.
        credit: The sources of the method and the roads.
    """

    title: str
    first: FirstPage
    chapters: list[Section]
    appendix: Section
    credit: str


def has_content(block: Block) -> bool:
    """Return whether a block has anything to show."""
    match block:
        case Paragraph():
            return bool(block.text)
        case Items():
            return bool(block.items)
        case Table():
            return bool(block.rows)
        case Figures():
            return bool(block.pictures)
        case Section():
            return bool(block.shown)


def walk(blocks: Iterable[Block]) -> Iterator[Block]:
    """Yield each block and then those within it, whether or not they are shown."""
    for block in blocks:
        yield block
        if isinstance(block, Section):
            yield from walk(block.blocks)


def as_text(*blocks: Block) -> str:
    """Return blocks as lines of text, with what they tell the analyst. Pictures are left out."""
    return "\n".join(_lines(blocks)).strip("\n")


def log_details(*blocks: Block) -> None:
    """Add blocks to the verbose log."""
    if text := as_text(*blocks):
        log.info(text)


def _lines(blocks: Iterable[Block]) -> Iterator[str]:
    for block in blocks:
        match block:
            case Paragraph() if block.text or block.for_the_analyst:
                yield block.for_the_analyst or block.text
            case Items():
                for number, item in enumerate(block.items, 1):
                    mark = f"{number}." if block.is_numbered else "-"
                    yield f"{mark} {item.text} {item.detail}".rstrip()
            case Table() if block.rows:
                yield from _table_lines(block)
            case Section() if has_content(block):
                yield from ("", block.title)
                yield from (f"  {line}".rstrip() for line in _lines(block.blocks))


def _table_lines(table: Table) -> Iterator[str]:
    if table.title:
        yield f"{table.title}:"
    yield from tabulate(
        [list(row.cells) for row in table.rows],
        [column.head for column in table.columns],
        disable_numparse=True,
        colalign=["left" if column.is_text else "right" for column in table.columns],
    ).splitlines()
    yield from (f"{row.cells[0]}: {row.detail}" for row in table.rows if row.detail)
