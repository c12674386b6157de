"""HTTP with timeouts and bounded retries. No message holds a query string, where keys travel."""

import logging
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests

from pipeline.errors import ServiceError

T = TypeVar("T")
log = logging.getLogger(__name__)

TIMEOUT_S = (15, 180)
ATTEMPTS = 6
USER_AGENT = "firesite (fire station planning)"
FIRST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 120


class PassingFault(ServiceError):
    """A fault that may be gone on another try."""

    def __init__(self, message: str, pause_s: float = 0, of_one_place: bool = False) -> None:
        super().__init__(message)
        self.pause_s, self.of_one_place = pause_s, of_one_place


class LastingFault(ServiceError):
    """One that did not go. If it is `of_one_place`, other questions may still be answered."""

    def __init__(self, message: str, of_one_place: bool = False) -> None:
        super().__init__(message)
        self.of_one_place = of_one_place


def _hide_query(record: logging.LogRecord) -> bool:
    record.msg, record.args = re.sub(r"\?\S+", "?...", record.getMessage()), None
    return True


logging.getLogger("urllib3.connectionpool").addFilter(_hide_query)
logging.getLogger("urllib3.connection").addFilter(_hide_query)


def address(url: str) -> str:
    """A URL without its password or query."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path[:80]}"


def retrying(attempt: Callable[[], T], advice: str) -> T:
    """Try again after each PassingFault, with doubling pauses; at last, fail with `advice`."""
    for number in range(1, ATTEMPTS + 1):
        try:
            return attempt()
        except PassingFault as fault:
            message, of_one_place = str(fault), fault.of_one_place
            pause = min(max(fault.pause_s, FIRST_PAUSE_S * 2 ** (number - 1)), _LONGEST_PAUSE_S)
        if number < ATTEMPTS:
            log.info(f"{message}; trying again in {pause:g} s")
            time.sleep(pause)
    raise LastingFault(f"{message}, {ATTEMPTS} times in a row. {advice}", of_one_place)


def guarded(url: str, action: Callable[[], T]) -> T:
    """Run `action`, replacing any exception of requests: its text would hold the whole URL."""
    try:
        return action()
    except requests.RequestException as error:
        kind = type(error).__name__
    raise PassingFault(f"{address(url)} gave no whole reply ({kind})")


def get(session: requests.Session, url: str, **options: Any) -> requests.Response:
    """A GET with timeouts, whose errors do not show the query."""
    return guarded(url, lambda: session.get(url, timeout=TIMEOUT_S, **options))


def raise_if_busy(response: requests.Response) -> None:
    """Raise PassingFault for HTTP 202 (still working), 429 or 5xx, with any pause that is asked."""
    if response.status_code in (202, 429) or response.status_code >= 500:
        retry_after = response.headers.get("Retry-After", "")
        message = f"{address(response.url)} answered HTTP {response.status_code}"
        raise PassingFault(message, float(retry_after) if retry_after.isdigit() else 0)


def json_body(response: requests.Response) -> Any:
    """The body as JSON whatever the status, since services explain their errors there."""
    try:
        return response.json()
    except ValueError:
        pass
    raise_if_busy(response)
    if response.status_code != 200:
        raise refusal(response)
    raise PassingFault(f"{address(response.url)} sent something that is not whole JSON")


def refusal(response: requests.Response) -> ServiceError:
    """The error for a reply that another try would not mend."""
    return ServiceError(
        f"{address(response.url)} answered HTTP {response.status_code}. Check the address. If the "
        "site serves only browsers, download the file by hand and give its path."
    )
