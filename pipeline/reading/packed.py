"""Unpack compressed files, after checking them against the size limits in little memory."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, cast

from pipeline.size_limits import check_limit

SPLIT_ADVICE = "Export only the years and columns that you need."
_CHUNK = 1 << 24
_HARMLESS_BYTES = 1 << 26
_MAX_GZIP_RATIO = 1032  # the highest compression ratio that the format allows


def read_gzip(path: Path) -> bytes:
    """Return the contents of a gzip file, if they are within the size limits.

    The size that such a file states cannot be trusted, so a first pass only counts the bytes.
    """
    if path.stat().st_size * _MAX_GZIP_RATIO > _HARMLESS_BYTES:
        with path.open("rb") as packed, gzip.open(packed) as stream:
            while stream.read(_CHUNK):
                _check_size(stream.tell(), packed.tell())
    return gzip.decompress(path.read_bytes())


@contextmanager
def open_stream(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    """Open a plain or gzip file, or a zip file's only or named member, to read it piece by piece.

    It may be of any size. The stream is empty if there is no such file or member.
    """
    if not path.is_file():
        yield io.BytesIO()
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            files = [info for info in archive.infolist() if not info.is_dir()]
            named = [
                f for f in files if PurePosixPath(f.filename).stem.lower() == str(member).lower()
            ]
            if len(chosen := named or files) != 1:
                yield io.BytesIO()
                return
            _check_swelling(chosen[0].file_size, chosen[0].compress_size)
            with archive.open(chosen[0]) as stream:
                yield stream
    else:
        with gzip.open(path) if is_gzip(path) else path.open("rb") as file:
            yield cast("IO[bytes]", file)


def is_gzip(path: Path) -> bool:
    """Return whether a file is packed with gzip, whatever its name."""
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def check_members(members: list[zipfile.ZipInfo]) -> None:
    """Refuse zip members whose stated sizes are past the limits. Python reads no more than that."""
    _check_size(
        sum(member.file_size for member in members), sum(member.compress_size for member in members)
    )


def _check_size(unpacked: int, packed: int) -> None:
    check_limit("bytes in a file", unpacked, SPLIT_ADVICE)
    _check_swelling(unpacked, packed)


def _check_swelling(unpacked: int, packed: int) -> None:
    if unpacked > _HARMLESS_BYTES:
        advice = "No table of records packs so well; check that it is the right file."
        check_limit("times that a packed file swells", unpacked / max(packed, 1), advice)
