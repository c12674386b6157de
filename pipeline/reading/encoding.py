"""Detect a file's text encoding, and convert its bytes to UTF-8."""

import codecs
import re

import numpy as np
from charset_normalizer import from_bytes

from pipeline.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMON_HANGUL = (
    "[가각간강경고공관광구군기길남년다대도동로리마면명문민발방번부북사산상생서성센소수시신아안양"
    "역연영오용우울원월위유은을의이인일자장재전접정제종주중지진차천청출터평포하한해호화]"
)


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
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    encoding = marked or declared or detect_encoding(raw)
    if encoding == "utf-8" and raw.isascii():
        return raw, encoding
    try:
        return raw.decode(encoding).lstrip("\ufeff").encode(), encoding
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not valid {encoding} text. Save the file as UTF-8, or set `encoding`."
        ) from None


def detect_encoding(raw: bytes) -> str:
    """Return the likeliest encoding of text that has no byte-order mark."""
    head = raw[:4096]
    if head.count(0) > len(head) / 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if raw.isascii() or _try_decode(raw, "utf-8") is not None:
        return "utf-8"
    lenient = raw[:5_000_000].decode(errors="replace")
    if 4 * lenient.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f]", lenient)) > 0:
        return "utf-8"  # with a few broken bytes, which the caller will name
    # General detectors need more text than a header gives, so the usual code pages come first.
    first = re.search(rb"[\x80-\xff]", raw)
    start = raw.rfind(b"\n", 0, first.start() if first else 0) + 1
    sample = raw[start : raw.find(b"\n", start + 200_000) + 1 or None]
    if _is_japanese(sample):
        return "cp932"
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) == 1 for run in runs) > 0.5 * len(runs):
        return "cp1252" if _try_decode(raw, "cp1252") is not None else "latin-1"
    # Chinese bytes are often valid Korean too, but they make rare syllables.
    if (
        _script_share(sample, "euc-kr", "[가-힣]") > 0.9
        and _script_share(sample, "euc-kr", _COMMON_HANGUL) > 0.2
    ):
        return "cp949"
    if _script_share(sample, "gb2312", "[\u4e00-\u9fff\u3000-\u303f\uff00-\uffef°]") > 0.95:
        return "gb18030"
    guess = from_bytes(sample).best()
    return guess.encoding if guess else "cp1252"


def _is_japanese(sample: bytes) -> bool:
    """Return whether the bytes look like Shift JIS (cp932).

    Its second bytes are often ASCII, so it could pass for Western text with stray accents.
    """
    words = re.findall(r"[^\x00-\x7f]+", _try_decode(sample, "cp932") or "")
    leads = np.array([letter.encode("cp932", "replace")[0] for letter in "".join(words)[:5000]])
    # Kana and the common kanji begin with these bytes, and come several together.
    return bool(
        words and (leads <= 0x98).mean() > 0.8 and np.mean([len(word) > 1 for word in words]) > 0.5
    )


def _try_decode(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None


def _script_share(sample: bytes, encoding: str, script: str) -> float:
    """Return the share of the sample's non-ASCII characters that match the pattern `script`."""
    foreign = re.sub(r"[\x00-\x7f]", "", sample.decode(encoding, errors="replace"))
    return len(re.findall(script, foreign)) / max(len(foreign), 1)
