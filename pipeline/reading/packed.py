"""Check compressed files against the size limits, in little memory, before they are unpacked."""

import gzip
import zipfile
from pathlib import Path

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


def check_members(members: list[zipfile.ZipInfo]) -> None:
    """Refuse zip members whose stated sizes are past the limits. Python reads no more than that."""
    _check_size(
        sum(member.file_size for member in members), sum(member.compress_size for member in members)
    )


def _check_size(unpacked: int, packed: int) -> None:
    check_limit("bytes in a file", unpacked, SPLIT_ADVICE)
    if unpacked > _HARMLESS_BYTES:
        advice = "No table of records packs so well; check that it is the right file."
        check_limit("times that a packed file swells", unpacked / max(packed, 1), advice)
