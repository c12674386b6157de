"""Read and write JSON, text and table files.

Every write is atomic, so a file is either complete or unchanged. It is also reproducible: the same
content gives the same bytes.
"""

import hashlib
import io
import json
import os
import platform
import shutil
import sqlite3
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.errors import FiresiteError, InputError

if TYPE_CHECKING:
    import pandas as pd

# How a cell's text begins if a spreadsheet would run it as a formula.
_FORMULA_START = r"\s*[=+\-@]|[\t\r]"
_DRAFT = ".writing-"
_LONGEST_WRITE_S = 24 * 3600
# Arrow raises ValueError or OSError, GDAL raises RuntimeError, and NumPy the last two.
_DAMAGE = (
    *(ValueError, LookupError, TypeError, RuntimeError, OSError, sqlite3.Error),
    *(EOFError, zipfile.BadZipFile),
)


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Yield a new temporary folder in `parent`, and remove it with its contents afterwards."""
    # Not mkdtemp: it closes its folder to other users, and on Windows files that are moved out
    # stay closed, which locks colleagues out on a shared drive.
    clear_abandoned_drafts(parent)
    folder = parent / f"{_DRAFT}{_this_machine()}-{os.getpid()}-{os.urandom(3).hex()}"
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned_drafts(parent: Path) -> None:
    """Remove the temporary folders in `parent` that a killed run left, and no running one's."""
    for folder in parent.glob(f"{_DRAFT}*"):
        if _is_abandoned(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _is_abandoned(folder: Path) -> bool:
    machine, _, process = folder.name.removeprefix(_DRAFT).rpartition("-")[0].partition("-")
    if not process.isdigit():  # release 0.2.0 named no owner
        return True
    if machine != _this_machine():  # a colleague's run, on a shared drive
        return folder.exists() and time.time() - folder.stat().st_mtime > _LONGEST_WRITE_S
    if int(process) == os.getpid():
        return False
    import psutil

    return not psutil.pid_exists(int(process))


def _this_machine() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


@contextmanager
def reading_stored(path: Path) -> Iterator[None]:
    """Turn a failure to read a file that firesite wrote into an InputError that names the file."""
    try:
        yield
    except (FiresiteError, FileNotFoundError, PermissionError):
        raise
    except _DAMAGE as error:
        state = "is damaged or cut off" if path.exists() else "is not there"
        raise InputError(
            f"{path} {state}. Delete whatever is left of it, and run `dvc repro` (or the command "
            "that wrote it) to make it again."
        ) from error


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the `with` block succeeds.

    Args:
        path: The file or folder to write. Missing parent folders are made.

    Yields:
        A path of the same name in a temporary folder, at which the block must create its output.
    """
    # A folder of its own also catches the side files that GDAL and SQLite make.
    with draft_folder(path.parent) as folder:
        draft = folder / path.name
        yield draft
        try:
            _swap(draft, path, folder / ".replaced")
        except PermissionError:
            check_not_in_use(path)
            raise _in_use(path) from None


def _swap(new: Path, path: Path, aside: Path) -> None:
    """Put a file or folder at `path` by renaming alone, so that a failure leaves the old whole."""
    if not (new.is_dir() and path.is_dir()):
        new.replace(path)
        return
    path.rename(aside)
    try:
        new.rename(path)
    except BaseException:
        aside.rename(path)
        raise


def files_in(path: Path) -> list[Path]:
    """Return the files in and below a folder, or the path itself if it is a file."""
    return [file for file in (path, *sorted(path.rglob("*"))) if file.is_file()]


def copy_path(source: Path, target: Path) -> None:
    """Copy the content of a file or folder to a new path, making any missing parent folders."""
    for file in files_in(source):
        copy = target / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)


def check_not_in_use(path: Path) -> None:
    """Raise InputError if a file, or any file in a folder, is held open by another program."""
    for file in files_in(path):
        if file.name.startswith("~$"):  # Office holds this open too, beside the user's file
            continue
        try:
            file.rename(file)  # this changes nothing, and Windows refuses it for an open file
        except PermissionError:
            raise _in_use(file) from None


def _in_use(path: Path) -> InputError:
    return InputError(
        f"{path} cannot be replaced, because it is open in another program, such as Excel, Word or "
        "QGIS, or is write-protected. Close it and run this again. The old results are unchanged."
    )


def file_md5(path: Path) -> str:
    """Return the MD5 of a file's content, which is also how DVC knows the file."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


def write_text(text: str, path: Path) -> None:
    """Write `text` to `path` as UTF-8, with Unix line ends on every system."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_json(content: Any, path: Path) -> None:
    """Write `content` to `path` as JSON, indented so that diffs are readable.

    Raises:
        ValueError: The content holds NaN or infinity, which JSON cannot represent.
    """
    write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", path)


def read_json(path: Path) -> Any:
    """Return the content of a JSON file that firesite wrote, and so is in UTF-8."""
    with reading_stored(path):
        return json.loads(path.read_text(encoding="utf-8"))


def read_table(path: Path) -> "pd.DataFrame":
    """Return the table in a Parquet file that `write_table` wrote."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with reading_stored(path), pq.ParquetFile(path) as file:
        table = file.read().to_pandas()
    pa.default_memory_pool().release_unused()  # or Arrow keeps as much again as the table takes
    return table


def write_table(table: "pd.DataFrame", path: Path) -> None:
    """Write a table for programs to read back, with its values exactly as they are.

    Args:
        table: The table. Its index is not written.
        path: The file to write: Parquet if it ends in `.parquet`, and otherwise CSV.
    """
    with atomic(path) as draft:
        if path.suffix == ".parquet":
            # Measurements seldom repeat, and trying a dictionary on them doubles the time.
            repeating = list(table.select_dtypes(exclude="float"))
            table.to_parquet(draft, index=False, use_dictionary=repeating)
        else:
            table.to_csv(draft, index=False, lineterminator="\n")


def write_spreadsheet(table: "pd.DataFrame", path: Path, bom: bool = True) -> None:
    """Write a table as a CSV file that is safe to open in Excel.

    Text that Excel would run as a formula is prefixed with an apostrophe.

    Args:
        table: The table. Its index is not written.
        path: The file to write.
        bom: Whether to begin with the byte order mark by which Excel recognises UTF-8.
    """
    safe = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        text = table[column].astype("string")
        safe[column] = text.mask(text.str.contains(f"^(?:{_FORMULA_START})", na=False), "'" + text)
    with atomic(path) as draft:
        safe.to_csv(
            draft, index=False, encoding="utf-8-sig" if bom else "utf-8", lineterminator="\r\n"
        )


def read_spreadsheet(path: Path, text: list[str]) -> "pd.DataFrame":
    """Return the table in a CSV file that `write_spreadsheet` wrote.

    Args:
        path: The file.
        text: The columns to read as strings, without the apostrophes that guard against formulas.
    """
    import pandas as pd

    with reading_stored(path):
        if not (content := path.read_bytes()).endswith(b"\n"):
            raise ValueError("the last row is not whole")
        kinds = dict.fromkeys(text, str)
        table = pd.read_csv(io.BytesIO(content), dtype=kinds, keep_default_na=False, na_values=[""])
    for column in table.columns.intersection(text):
        table[column] = table[column].str.replace(rf"^'({_FORMULA_START})", r"\1", regex=True)
    return table
