"""Keep the tokens and passwords of web addresses out of files.

A stored address names an environment variable in place of each secret, as in
`https://example.org/calls.csv?token=$FIRESITE_TOKEN`. It is filled in only to send a request.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote

from pipeline.errors import InputError

# Only firesite's own variables are filled in, so a colleague's params cannot send off any other.
_VARIABLE = re.compile(r"\$(FIRESITE_[A-Z0-9_]+)")
_LOGIN = re.compile(r"(?i)https?://([^/?#]+)@")
_QUERY_ITEM = re.compile(r"(?<=[?&#])(?:([^=&#?]*)=)?([^&#]+)")
_SECRET_NAME = re.compile(
    r"token|secret|passw|pwd|credential|signature|session|jwt|bearer|ticket|hmac|api_?key"
    r"|auth(?!or(?!iz))|key(_?id)?$|(^|[^a-z])(sig|pass|pw|sas|ak|tk)$"
)
# Whatever its name, a long run of both cases and digits is a key, unless it is an id or a file.
_RANDOM_TEXT = re.compile(r"(?=.*[a-z])(?=.*[A-Z])(?=.*\d)[\w+/=.~-]{24,}|[0-9a-f]{32,}")
_PLAIN_NAME = re.compile(r"ids?$|file|name|path|fields|select|order|layer|dataset|resource")


@dataclass(frozen=True)
class Secret:
    """A token or password in a web address.

    Attributes:
        variable: The environment variable that stands for it.
        value: The secret, as the address spells it.
        written: The part of the address that holds it, such as `token=abc`.
        stand_in: That part with the variable in the secret's place.
    """

    variable: str
    value: str
    written: str
    stand_in: str


def secrets_in(content: Any) -> Iterator[Secret]:
    """Yield the secrets of a web address, or of every address in nested mappings and lists."""
    if isinstance(content, dict | list):
        for entry in content.values() if isinstance(content, dict) else content:
            yield from secrets_in(entry)
    if not isinstance(content, str) or not content.lower().startswith(("http://", "https://")):
        return
    login = _LOGIN.match(content)
    if login and not _VARIABLE.fullmatch(login[1]):
        yield Secret("FIRESITE_LOGIN", login[1], f"//{login[1]}@", "//$FIRESITE_LOGIN@")
    for item in _QUERY_ITEM.finditer(content, max(content.find("?"), 0)):
        name, value = item[1] or "", item[2]
        if _is_secret(unquote(name).lower(), value):
            words = re.findall("[A-Z0-9]+", unquote(name).upper()) or ["TOKEN"]
            variable = "_".join(["FIRESITE", *words])
            yield Secret(variable, value, item[0], f"{item[0].removesuffix(value)}${variable}")


def _is_secret(name: str, value: str) -> bool:
    if _VARIABLE.fullmatch(value):
        return False
    looks_random = _RANDOM_TEXT.fullmatch(unquote(value)) and not _PLAIN_NAME.search(name)
    return bool(_SECRET_NAME.search(name) or looks_random)


def without_secrets(url: str) -> str:
    """Return an address with a variable in place of each of its secrets."""
    return replace_secrets(url, list(secrets_in(url)))


def replace_secrets(text: str, secrets: list[Secret]) -> str:
    """Return a text with a variable wherever it holds one of these secrets."""
    for secret in sorted(secrets, key=lambda secret: -len(secret.written)):
        text = text.replace(secret.written, secret.stand_in)
    return text


def with_secrets(url: str) -> str:
    """Return an address with its variables filled in from the environment, to send a request.

    Raises:
        InputError: A variable is not set.
    """

    def value(variable: re.Match[str]) -> str:
        if not (secret := os.environ.get(variable[1], "").strip()):
            raise InputError(
                "An address in params.yaml needs a token or login, which no file holds. Put it in "
                f"the environment variable {variable[1]}, and run this again."
            )
        return quote(secret, safe="%:")

    return _VARIABLE.sub(value, url)
