"""Show the report's blocks as text, for the log and the commands."""

from collections.abc import Iterable, Iterator

from tabulate import tabulate

from pipeline.messages import log
from pipeline.report.content import Block, Items, Paragraph, Section, Table, has_content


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
