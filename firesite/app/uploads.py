"""Take files from the browser into data/raw, piece by piece, and refuse wrong ones at once."""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from secrets import token_hex

from firesite.app.drafts import free_path
from pipeline.errors import InputError, check_limit
from pipeline.inputs.file_lists import DATA_SUFFIXES, TAGGED_SUFFIXES
from pipeline.messages import listed
from pipeline.study.folder import Paths

PIECE_BYTES = 8 * 2**20
_MOST_FILES, _LONGEST_NAME = 500, 120
# These come with a shapefile or a MapInfo table, and are never read alone.
_SIDE_SUFFIXES = (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".shp.xml", ".map", ".id")
_KINDS_OF_FILE = "a CSV file, a workbook, a GeoPackage, a shapefile, GeoJSON or a zip of one"


def safe_name(name: str) -> str:
    """Return a file's name without its folders, or any sign that Windows, DVC or a glob reads."""
    plain = re.sub(r"[^\w .,()+-]", "_", PureWindowsPath(name).name).strip(" .")[-_LONGEST_NAME:]
    return f"_{plain}" if PureWindowsPath(plain).is_reserved() else plain


def begin_upload(folder: Path, kind: str, names: Sequence[str], sizes: Sequence[int]) -> str:
    """Check some files by their names and sizes, before any of them is sent.

    Args:
        folder: The study folder.
        kind: The input that they are for, such as "incidents".
        names: The files' names.
        sizes: Their sizes in bytes.

    Returns:
        The name of the upload, for `add_piece` and `finish_upload`.

    Raises:
        InputError: A file is of no kind that firesite reads, is empty, or is too large.
    """
    if len(names) > _MOST_FILES:
        raise InputError(f"Choose up to {_MOST_FILES} files at a time, or join them first.")
    own = [safe_name(name) for name in names]
    if len({name.casefold() for name in own}) < len(own):
        raise InputError("Two of the files have the same name. Rename one.")
    suffixes = (*DATA_SUFFIXES, *_SIDE_SUFFIXES, *(TAGGED_SUFFIXES if kind == "roads" else ()))
    for name, size in zip(own, sizes, strict=True):
        if not name.lower().endswith(suffixes):
            raise InputError(
                f"“{name}” is no kind of file that firesite reads. Give {_KINDS_OF_FILE}."
            )
        if size <= 0 and name in _main_files(own):
            raise InputError(f"“{name}” is empty. Export it again.")
        check_limit("bytes in a file", size, f"Split “{name}”, as by year.")
    _check_the_set(kind, own)
    uploads = folder / Paths.app / "uploads"
    uploads.mkdir(parents=True, exist_ok=True)
    for unfinished in uploads.glob(f"{kind}_*"):
        shutil.rmtree(unfinished, ignore_errors=True)
    if sum(sizes) > shutil.disk_usage(uploads).free:
        raise InputError("The study's disk has no room for that. Free some space.")
    (upload := uploads / f"{kind}_{token_hex(8)}").mkdir()
    for name in own:
        (upload / name).touch()
    return upload.name


def _main_files(names: Sequence[str]) -> list[str]:
    has_table = any(name.lower().endswith(".tab") for name in names)
    sides = (*_SIDE_SUFFIXES, *([".dat"] if has_table else []))
    return sorted(name for name in names if not name.lower().endswith(sides))


def _check_the_set(kind: str, names: Sequence[str]) -> None:
    mains, lower = _main_files(names), {name.lower() for name in names}
    if not mains:
        raise InputError("Choose the .shp file too, together with all the files of the same name.")
    if len(mains) > 1 and kind != "incidents":
        raise InputError(f"Choose one file here, and not {listed(mains[:3])}.")
    for stem in (name[:-4] for name in mains if name.lower().endswith(".shp")):
        if lacking := [end for end in (".shx", ".dbf") if f"{stem.lower()}{end}" not in lower]:
            raise InputError(
                f"A shapefile is several files. Choose {stem}.shp together with its "
                f"{listed([*lacking, 'any .prj'])}, or a zip of them all."
            )


def add_piece(folder: Path, upload: str, name: str, offset: int, piece: bytes) -> None:
    """Add the next piece to one of an upload's files.

    Raises:
        InputError: There is no such upload, the piece is out of turn, or the file is too large.
    """
    file = _upload_folder(folder, upload) / safe_name(name)
    if not file.is_file() or file.stat().st_size != offset:
        raise InputError("The upload was broken off. Choose the file again.")
    check_limit("bytes in a file", offset + len(piece), "Split it, as by year.")
    with file.open("ab") as stream:
        stream.write(piece)


def finish_upload(folder: Path, upload: str) -> list[str]:
    """Move an upload to a new folder in data/raw. Return its main files' paths from the study."""
    source = _upload_folder(folder, upload)
    target = free_path(folder / Paths.raw / upload.rpartition("_")[0])
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)
    names = _main_files([file.name for file in target.iterdir()])
    return [(target / name).relative_to(folder).as_posix() for name in names]


def _upload_folder(folder: Path, upload: str) -> Path:
    path = folder / Paths.app / "uploads" / upload
    if not (re.fullmatch(r"[a-z]+_[0-9a-f]{16}", upload) and path.is_dir()):
        raise InputError("The upload was broken off. Choose the file again.")
    return path
