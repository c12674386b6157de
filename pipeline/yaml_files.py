"""Read and write YAML 1.2, which is the version that DVC reads."""

import json
import logging
import re
from copy import deepcopy
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from pipeline.encoding import to_utf8
from pipeline.errors import InputError

_KEYWORDS = ("null", "true", "false")
_NUMBER_SIGN = re.compile(r"(?<=[^\W\d_] )#(?=\d)")  # as in Station #7
_STAND_IN = "\ufdd0"  # a code that is never text, and which YAML takes as part of a name
_MAX_BYTES = 1_000_000  # also of what a file comes to with its aliases written out
_MAX_DEPTH = 40


class _TooLargeError(Exception):
    """A file is past a limit. The message says which, as the end of a sentence."""


def read_yaml(path: Path, keep_number_signs: bool = False) -> dict[str, Any]:
    """Read a file that holds a mapping, without checking its keys.

    Args:
        path: The file.
        keep_number_signs: Whether to read the # of `Station #7` as part of the name. YAML itself
            takes it for the start of a comment.

    Raises:
        InputError: The file is missing, too large, or not valid YAML.
    """
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the name.")
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise _TooLargeError("is larger than 1 MB")
        data, encoding = to_utf8(path.read_bytes(), None)
        if not encoding.startswith("utf"):
            logging.getLogger(__name__).warning(
                f"{path} was taken for {encoding}. Save it as UTF-8."
            )
        text = data.decode().replace(":\xa0", ": ")
        if keep_number_signs:
            text = _NUMBER_SIGN.sub(_STAND_IN, text)
        content = deepcopy(_parsed(text))
    except _TooLargeError as error:
        raise InputError(
            f"{path} {error}, which no settings or scenario need. Check that it is the right file."
        ) from None
    except (YAMLError, ValueError, TypeError) as error:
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
    yaml = YAML(typ="safe", pure=True)
    try:
        root = yaml.compose(text)
    except RecursionError:
        raise _TooLargeError(f"is nested more than {_MAX_DEPTH} deep") from None
    if root is None:
        return None
    _check_expansion(root)
    return yaml.constructor.construct_document(root)


def _check_expansion(root: Node) -> None:
    """Refuse a document that is too deep or too large once each alias stands for its content."""
    level, size = [root], 0
    for _ in range(_MAX_DEPTH):
        below: list[Node] = []
        for node in level:
            size += len(node.value)
            if size > _MAX_BYTES:
                raise _TooLargeError("repeats itself through aliases to more than 1 MB")
            if isinstance(node, MappingNode):
                below += chain.from_iterable(node.value)
            elif isinstance(node, SequenceNode):
                below += node.value
        level = below
    if level:
        raise _TooLargeError(f"is nested more than {_MAX_DEPTH} deep")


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
    # YAML refuses some characters that JSON leaves as they are, and folds others into spaces.
    text = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)


def yaml_comment(text: str) -> str:
    """Return any text as a comment of one line, without the characters that YAML refuses."""
    return "# " + "".join(filter(str.isprintable, " ".join(text.split())))
