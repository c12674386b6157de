"""Read and write YAML 1.2, which is the version that DVC reads."""

import json
import logging
import re
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from pipeline.errors import InputError
from pipeline.reading.encoding import to_utf8

_KEYWORDS = ("null", "true", "false")
_NUMBER_SIGN = re.compile(r"(?<=[^\W\d_] )#(?=\d)")  # as in Station #7
_STAND_IN = "\ue000"  # a private-use character, which YAML takes as part of a name


def read_yaml(path: Path, keep_number_signs: bool = False) -> dict[str, Any]:
    """Read a file that holds a mapping, without checking its keys.

    Args:
        path: The file.
        keep_number_signs: Whether to read the # of `Station #7` as part of the name. YAML itself
            takes it for the start of a comment.

    Raises:
        InputError: The file is missing or is not valid YAML. The message gives the line.
    """
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the name.")
    try:
        data, encoding = to_utf8(path.read_bytes(), None)
        if not encoding.startswith("utf"):
            logging.getLogger(__name__).warning(
                f"{path} was taken for {encoding}. Save it as UTF-8."
            )
        text = data.decode().replace(":\xa0", ": ")
        if keep_number_signs:
            text = _NUMBER_SIGN.sub(_STAND_IN, text)
        content = deepcopy(_parsed(text))
    except (YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{path} is not valid YAML{f' at line {mark.line + 1}' if mark else ''}: "
            f"{getattr(error, 'problem', error)}. Indent with spaces, and put text that holds a "
            "colon, a # or a backslash in 'single quotes'."
        ) from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} must hold `key: value` lines.")
    return dict(_with_number_signs(content or {}) if keep_number_signs else content or {})


@lru_cache(maxsize=16)
def _parsed(text: str) -> Any:
    """Parse YAML 1.2, in which 1e6 is a number and `no` is a word. Every stage reads the params."""
    return YAML(typ="safe", pure=True).load(text)


def _with_number_signs(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_number_signs(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_with_number_signs, value))
    return value.replace(_STAND_IN, "#") if isinstance(value, str) else value


def yaml_line(value: Any) -> str:
    """Return numbers, text, lists and mappings as one line of YAML."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{yaml_line(k)}: {yaml_line(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(yaml_line, value)) + "]"
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z/][\w./-]*", value):
        return f'"{value}"' if value.lower() in _KEYWORDS else value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(value, ensure_ascii=False)
