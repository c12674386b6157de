"""Convert a file's bytes to UTF-8 text."""

import io
import re
from itertools import islice

import chardet

from pipeline.errors import InputError

_WITH_BYTE_ORDER_MARK = ("utf-8-sig", "utf-16", "utf-32")
# What Windows saves in. Thai's and Vietnamese's are left out, as Western files get taken for them.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-16-le", "utf-16-be", *_WITH_BYTE_ORDER_MARK),
    *("cp932", "gb18030", "cp949", "big5hkscs", *(f"cp{page}" for page in range(1250, 1258))),
)
_LINES_READ = 1000


def detect_encoding(raw: bytes) -> str:
    """Return the name of the likeliest encoding of some text. Plain ASCII counts as UTF-8."""
    # Cells of plain ASCII would drown the few that tell. UTF-16 has zeros, and no such cells.
    lines = islice((line for line in io.BytesIO(raw) if not line.isascii()), _LINES_READ)
    cells = (cell for cell in re.split(rb"[\r\n\t,;]", b"".join(lines)) if not cell.isascii())
    sample = raw if b"\0" in raw else b" ".join(cells)
    found = chardet.detect(sample, include_encodings=_ENCODINGS, compat_names=False)
    return (found["encoding"] or "utf-8").replace("ascii", "utf-8")


def to_utf8(raw: bytes, declared: str | None) -> tuple[bytes, str]:
    """Convert a file's text to UTF-8.

    Args:
        raw: The file's contents.
        declared: The encoding that the user named, or None to detect it. A byte-order mark
            overrides it.

    Returns:
        The text in UTF-8 with no byte-order mark, and the name of the encoding that it had.

    Raises:
        InputError: The bytes are not valid in that encoding.
    """
    detected = detect_encoding(raw)
    encoding = declared if declared and detected not in _WITH_BYTE_ORDER_MARK else detected
    try:
        return raw.decode(encoding).lstrip("\ufeff").encode(), encoding
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not valid {encoding} text. Save the file as UTF-8, or set `encoding`."
        ) from None
