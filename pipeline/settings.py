"""The base class of all settings, which are immutable and report a user's mistakes clearly."""

import ast
import difflib
import inspect
import re
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from pipeline.errors import InputError
from pipeline.url_secrets import without_secrets

AnySettings = TypeVar("AnySettings", bound="Settings")


def suggest_choice(word: object, choices: list[str]) -> str:
    """Return text for an error message that suggests the closest choice and lists the valid ones.

    Args:
        word: What the user wrote. Case is ignored.
        choices: The valid values. The first 40 are listed.
    """
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.5)
    listed = ", ".join(choices[:40]) + (", ..." if len(choices) > 40 else "")
    guess = f"Did you mean '{by_lower[close[0]]}'? " if close else ""
    return f"{guess}The choices are: {listed}."


def _check_url(url: str) -> str:
    if not re.match(r"https?://[^/\s]", url):
        raise ValueError("give an address that begins with http:// or https://")
    return without_secrets(url)


# Settings are written to files, so an address in them never holds a token or a password.
Url = Annotated[str, AfterValidator(_check_url)]


class Settings(BaseModel):
    """A group of settings. Each field's docstring is its description in the manual."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        defer_build=True,  # built once, inside Params, and not class by class at import
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys_and_choices(cls, raw: Any) -> Any:
        """Reject an unknown key, an invalid choice or a misplaced boolean, in plain words."""
        if raw is None:
            return {}
        if not isinstance(raw, dict):
            return raw
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key, value in raw.items():
            if key not in fields:
                raise ValueError(f"unknown key '{key}'. {suggest_choice(key, list(fields))}")
            annotation = fields[key].annotation
            if get_origin(annotation) is Literal and value not in get_args(annotation):
                choices = [str(choice) for choice in get_args(annotation)]
                raise ValueError(f"{key} cannot be {value!r}. {suggest_choice(value, choices)}")
            # YAML's true would otherwise pass for the number 1.
            if isinstance(value, bool) and bool not in (annotation, *get_args(annotation)):
                raise ValueError(f"{key} cannot be {str(value).lower()}")
        return raw


@cache
def descriptions(kind: type[Settings]) -> dict[str, str]:
    """Return the docstring of each field of a group of settings.

    pydantic could read them, but would do so at every start, which takes a tenth of a second.
    """
    found = {}
    for parent in reversed(kind.__mro__[: kind.__mro__.index(Settings)]):
        (source,) = ast.parse(inspect.getsource(parent)).body
        for field, below in pairwise(getattr(source, "body", [])):
            match field, below:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = " ".join(text.split())
    return found


def parse_settings(kind: type[AnySettings], given: object, source: str) -> AnySettings:
    """Validate what a user wrote, and return it as settings.

    Args:
        kind: The class of the settings.
        given: The keys and values, as read from YAML or passed from Python.
        source: Where they came from, such as a file's path, for the error message.

    Raises:
        InputError: They are not valid. The message lists the mistakes, one on each line.
    """
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        lines = dict.fromkeys(_describe_error(detail) for detail in error.errors())
        raise InputError("\n  ".join([f"{source} needs correcting:", *lines])) from None


def _describe_error(detail: ErrorDetails) -> str:
    """Return one of pydantic's errors as a line that starts with the dotted key."""
    place = ".".join(str(part) for part in detail["loc"]) or "top level"
    if detail["type"] == "value_error":
        return f"{place}: {detail['msg'].removeprefix('Value error, ')}"
    if detail["type"] == "missing":
        return f"{place}: this key is required"
    if detail["type"] == "model_type":
        return f"{place}: expected indented `key: value` lines, not {detail['input']!r}"
    if detail["type"].startswith("date_"):
        return f"{place}: give the day with its year first, as 2026-07-01, not {detail['input']!r}"
    is_number = detail["type"] in ("int_parsing", "float_parsing")
    if is_number and re.search(r"\d[,\s]\d", str(detail["input"])):
        return f"{place}: write the number with no comma or space, not {detail['input']!r}"
    return f"{place}: {detail['msg']}, not {detail['input']!r}"
