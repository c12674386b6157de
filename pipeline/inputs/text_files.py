"""Unpack a file, and read CSV and other delimited text with every cell kept as text."""

import csv
import gzip
import io
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, cast

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from pipeline.errors import InputError, check_limit
from pipeline.inputs.headers import is_known_header

SPLIT_ADVICE = "Export only the years and columns that you need."
_CHUNK = 1 << 24
_HARMLESS_BYTES = 1 << 26
_MAX_GZIP_RATIO = 1032  # the highest compression ratio that the format allows
OVERFLOW = "(more cells than the header)"
_SEPARATORS = ",;\t|^"
_ROWS_SEARCHED = 60
_DATE_OR_TIME = r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}([ T]\d.*)?|\d\d?:\d\d(:\d\d)?( ?[AP]M)?"
csv.field_size_limit(2**31 - 1)  # a WKT polygon can fill megabytes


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


def read_delimited(data: bytes) -> pd.DataFrame:
    """Parse delimited text, detecting its separator and its header row.

    Args:
        data: The file's contents in UTF-8, as `to_utf8` gives them.

    Returns:
        The rows below the header, as strings. If the rows are irregular, a further column named
        `OVERFLOW` holds any cells beyond the header's width.

    Raises:
        InputError: The data is empty, is not text, has too many columns or has an unclosed quote.
    """
    data = data.rstrip(b"\x1a\x00")
    stated = re.match(rb'"?sep=(.)"?[^\r\n]*[\r\n]+', data, re.IGNORECASE)
    data = data[stated.end() :] if stated else data
    if data[:100_000].count(b"\0") > max(3, len(data[:100_000]) / 500):
        raise InputError("this is not a text table. Export it as CSV, Excel or GeoPackage.")
    data = data.replace(b"\0", b"")
    head = data[:500_000].decode(errors="ignore")
    _check_width(head)
    separator = (
        stated[1].decode() if stated else max(_SEPARATORS, key=lambda s: _separator_score(head, s))
    )
    stream = io.StringIO(head, newline="")
    reader, rows, ends = _reader(stream, separator), [], []
    for row in itertools.islice(reader, _ROWS_SEARCHED):
        rows.append(row)
        ends.append(stream.tell())
    header_row = find_header(rows)
    if _is_a_row_of_data(rows[header_row]):
        raise InputError(
            f"the first row ({separator.join(rows[header_row])[:60]}) holds data, and not the "
            "names of the columns. Add a header row, such as name,latitude,longitude."
        )
    names, body = column_names(rows[header_row]), data[len(head[: ends[header_row]].encode()) :]
    if body.count(b'"') % 2 == 0 and f'{separator} "' not in head:
        try:
            return _read_regular(body, names, separator)
        except pa.ArrowInvalid:
            pass
    return _read_ragged(body.decode(), names, separator)


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """Return the index of the row that names the columns, below any titles and empty rows."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows[:_ROWS_SEARCHED]]
    if not any(filled):
        raise InputError("the file is empty. Export it again with a header and rows.")
    usual = Counter(len(row) for row in filled if row).most_common()
    width = max(length for length, count in usual if count >= usual[0][1] / 2)
    wide = [index for index, row in enumerate(filled) if len(row) > width / 2]

    def score(index: int) -> int:
        return sum(is_known_header(cell) - _looks_like_data(cell) for cell in filled[index])

    # The header is above the data, so look no further than the first row of numbers.
    above = list(itertools.takewhile(lambda index: score(index) >= 0, wide[:6])) or wide[:1]
    best = max(above, key=lambda index: (score(index), -index))
    return best if score(best) >= 2 else wide[0]


def _is_a_row_of_data(row: Sequence[str]) -> bool:
    """Return whether a row has coordinates or a time, and nothing that reads like a header.

    A row of little but dates may be a header, since a table may have a column for each day.
    """
    decimals = sum(bool(re.fullmatch(r"\s*-?\d+[.,]\d{2,}\s*", cell)) for cell in row)
    times = sum(bool(re.fullmatch(_DATE_OR_TIME, cell.strip())) for cell in row)
    has_values = decimals > 1 or 0 < times < len(row) - 1
    return has_values and sum(map(is_known_header, row)) < 2


def _looks_like_data(cell: str) -> bool:
    return bool(re.match(r"[-+(]?\d", cell))


def column_names(header: Sequence[str]) -> list[str]:
    """Return trimmed column names, with blank and repeated ones told apart by their position."""
    check_limit("columns in a file", len(header), SPLIT_ADVICE)
    names: list[str] = []
    for index, cell in enumerate(header):
        name = " ".join(cell.replace("\ufeff", "").split()) or f"column {index + 1}"
        names.append(f"{name} ({index + 1})" if name in names else name)
    return names


def _check_width(head: str) -> None:
    """Refuse a file with too many columns, before any cell is parsed.

    Quoted cells and polygons are skipped, since they may hold any number of commas.
    """
    lines = re.sub(r'"[^"]*(?:"|$)|\([^)]*(?:\)|$)', "", head).splitlines()[:_ROWS_SEARCHED]
    widest = max((line.count(mark) + 1 for line in lines for mark in _SEPARATORS), default=0)
    check_limit("columns in a file", widest, SPLIT_ADVICE)


def _reader(stream: io.StringIO, separator: str, strict: bool = False) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator_score(head: str, separator: str) -> tuple[bool, float]:
    """Score a separator: whether it gives a header as wide as the rows, then their regularity."""
    rows = list(itertools.islice(_reader(io.StringIO(head, newline=""), separator), _ROWS_SEARCHED))
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return False, 0
    width, count = widths.most_common(1)[0]
    headed = any(
        len(row) > 1 and abs(len(row) - width) <= 1 and not any(map(_looks_like_data, row[:2]))
        for row in rows[:12]
    )
    named = max(sum(map(is_known_header, row)) for row in rows[:12])
    return headed or named > 1, count + min(named, 4) * len(rows) / 4 + width / 1000


def _read_regular(body: bytes, names: list[str], separator: str) -> pd.DataFrame:
    """Parse rows that are all as wide as the header, with Arrow's fast reader."""
    table = arrow_csv.read_csv(
        pa.BufferReader(body),
        arrow_csv.ReadOptions(column_names=names, block_size=1 << 24),
        arrow_csv.ParseOptions(delimiter=separator, newlines_in_values=True),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    return table.to_pandas()


def _read_ragged(body: str, names: list[str], separator: str) -> pd.DataFrame:
    """Parse rows of any width. Pad short ones, and mark long ones, whose cells may be shifted."""
    _check_quotes(body, separator)
    reader, width, parts = _reader(io.StringIO(body, newline=""), separator), len(names), []
    while rows := list(itertools.islice(reader, 100_000)):
        padded = [
            [*row[:width], *[""] * (width - len(row)), "".join(row[width:]).strip()] for row in rows
        ]
        parts.append(pd.DataFrame(padded, columns=[*names, OVERFLOW], dtype=str))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=names, dtype=str)


def _check_quotes(body: str, separator: str) -> None:
    """Refuse a quote that is never closed, since it would swallow the rows below it."""
    reader, start = _reader(io.StringIO(body, newline=""), separator, strict=True), 0
    while True:
        try:
            for _ in reader:
                start = reader.line_num
            return
        except csv.Error as error:
            if reader.line_num > start + 1 or "end of data" in str(error):
                raise InputError(
                    f'a quote (") on line {start + 1} below the header is never closed. Close or '
                    "remove it, or export the file again if it was cut short."
                ) from None
            start = reader.line_num
