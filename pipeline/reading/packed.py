"""Unpack a file only if it stays within the limits, and refuse it in little memory if not."""

import gzip
import zipfile
from pathlib import Path

from pipeline.size_limits import check_limit

SPLIT_ADVICE = "Export only the years and columns that you need."
_CHUNK = 1 << 24
_HARMLESS_BYTES = 1 << 26
_MAX_GZIP_RATIO = 1032  # the highest compression ratio that the format allows


def _check_size(unpacked: int, packed: int) -> None:
    check_limit("bytes in a file", unpacked, SPLIT_ADVICE)
    if unpacked > _HARMLESS_BYTES:
        advice = "No table of records packs so well; check that it is the right file."
        check_limit("times that a packed file swells", unpacked / max(packed, 1), advice)


def read_gzip(path: Path) -> bytes:
    """A gzip file's own note of its size cannot be trusted, so a first pass only counts."""
    if path.stat().st_size * _MAX_GZIP_RATIO > _HARMLESS_BYTES:
        with path.open("rb") as packed, gzip.open(packed) as stream:
            while stream.read(_CHUNK):
                _check_size(stream.tell(), packed.tell())
    return gzip.decompress(path.read_bytes())


def check_members(members: list[zipfile.ZipInfo]) -> None:
    """By their stated sizes, past which Python reads nothing."""
    _check_size(
        sum(member.file_size for member in members), sum(member.compress_size for member in members)
    )
