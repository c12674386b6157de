"""Write outputs whole or not at all, with bytes that repeat."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

# How a cell's text begins if a spreadsheet would run it as a formula.
_FORMULA_START = r"\s*[=+\-@]|[\t\r]"


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A new folder in `parent`, removed afterwards with whatever is left in it."""
    # Not mkdtemp: it closes its folder to other users, and on Windows files that are moved out
    # stay closed, which locks colleagues out on a shared drive.
    folder = parent / f".writing-{os.urandom(6).hex()}"
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a fresh path that replaces `path` only if the block succeeds."""
    # A folder of its own also catches the side files that GDAL and SQLite make.
    with draft_folder(path.parent) as folder:
        draft = folder / path.name
        yield draft
        if draft.is_dir() and path.is_dir():
            shutil.move(path, folder / ".replaced")
        draft.replace(path)


def write_text(text: str, path: Path) -> None:
    """As UTF-8 with Unix line ends, on every system."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_json(content: Any, path: Path) -> None:
    """Indented, for diffs. NaN is refused, since JSON has none."""
    write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", path)


def read_json(path: Path) -> Any:
    """One of our own files, which are UTF-8."""
    return json.loads(path.read_text(encoding="utf-8"))


def write_table(table: "pd.DataFrame", path: Path) -> None:
    """Parquet, or CSV for programs to read back: values are written exactly as they are."""
    with atomic(path) as draft:
        if path.suffix == ".parquet":
            # Measurements seldom repeat, and trying a dictionary on them doubles the time.
            repeating = list(table.select_dtypes(exclude="float"))
            table.to_parquet(draft, index=False, use_dictionary=repeating)
        else:
            table.to_csv(draft, index=False, lineterminator="\n")


def write_spreadsheet(table: "pd.DataFrame", path: Path, mark: bool = True) -> None:
    """CSV for Excel: marked as UTF-8, and with no text that it would run as a formula."""
    safe = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        text = table[column].astype("string")
        safe[column] = text.mask(text.str.contains(f"^(?:{_FORMULA_START})", na=False), "'" + text)
    with atomic(path) as draft:
        safe.to_csv(
            draft, index=False, encoding="utf-8-sig" if mark else "utf-8", lineterminator="\r\n"
        )


def read_spreadsheet(path: Path, text: list[str]) -> "pd.DataFrame":
    """Read back what `write_spreadsheet` wrote, with the `text` columns as they were."""
    import pandas as pd

    table = pd.read_csv(path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=[""])
    for column in table.columns.intersection(text):
        table[column] = table[column].str.replace(rf"^'({_FORMULA_START})", r"\1", regex=True)
    return table
