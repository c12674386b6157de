"""Unpack a file only if it stays within the limits, and refuse it in little memory if not."""

import gzip
import zipfile
from pathlib import Path

from pipeline.size_limits import check_limit

SPLIT_ADVICE = "Export only the years and columns that you need."
_CHUNK = 1 << 24
_HARMLESS_BYTES = 1 << 26
_MOST_SWELLING = 1032  # that gzip is able to


def _check(unpacked: int, packed: int) -> None:
    check_limit("bytes in a file", unpacked, SPLIT_ADVICE)
    if unpacked > _HARMLESS_BYTES:
        advice = "No table of records packs so well; check that it is the right file."
        check_limit("times that a packed file swells", unpacked / max(packed, 1), advice)


def gunzipped(path: Path) -> bytes:
    """A gzip file's own note of its size cannot be trusted, so a first pass only counts."""
    if path.stat().st_size * _MOST_SWELLING > _HARMLESS_BYTES:
        with path.open("rb") as packed, gzip.open(packed) as stream:
            while stream.read(_CHUNK):
                _check(stream.tell(), packed.tell())
    return gzip.decompress(path.read_bytes())


def check_members(members: list[zipfile.ZipInfo]) -> None:
    """By their stated sizes, past which Python reads nothing."""
    _check(sum(own.file_size for own in members), sum(own.compress_size for own in members))
