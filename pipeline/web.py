"""Make HTTP requests with timeouts and a bounded number of retries.

No error or log message holds a URL's query string, since API keys are sent there.
"""

import logging
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast
from urllib.parse import urlsplit

import requests
import tenacity

from pipeline.errors import ServiceError
from pipeline.messages import announce
from pipeline.url_secrets import with_secrets

T = TypeVar("T")
log = logging.getLogger(__name__)

TIMEOUT_S = (15, 180)  # to connect, and to wait for data
ATTEMPTS = 6
USER_AGENT = "firesite (fire station planning)"
FIRST_PAUSE_S = 1.0
_LONGEST_PAUSE_S = 120


class TransientError(ServiceError):
    """A temporary failure of a web service, which `retrying` tries again.

    Attributes:
        pause_s: The seconds that the server asked us to wait, or 0.
        location_specific: Whether the failure may concern only the places in this request, and not
            the whole service.
    """

    def __init__(self, message: str, pause_s: float = 0, location_specific: bool = False) -> None:
        super().__init__(message)
        self.pause_s, self.location_specific = pause_s, location_specific


class RetriesExhausted(ServiceError):
    """A failure of a web service that persisted through every retry.

    Attributes:
        location_specific: Whether it may concern only the places in this request, so that other
            requests may still be answered.
    """

    def __init__(self, message: str, location_specific: bool = False) -> None:
        super().__init__(message)
        self.location_specific = location_specific


def _hide_query(record: logging.LogRecord) -> bool:
    """Remove query strings from one of urllib3's log records."""
    record.msg, record.args = re.sub(r"\?\S+", "?...", record.getMessage()), None
    return True


logging.getLogger("urllib3.connectionpool").addFilter(_hide_query)
logging.getLogger("urllib3.connection").addFilter(_hide_query)


def redact_url(url: str) -> str:
    """Return a URL that is safe to show: without its user name, password or query string."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path[:80]}"


def retrying(attempt: Callable[[], T], advice: str) -> T:
    """Call a function until it succeeds, at most `ATTEMPTS` times, with doubling pauses.

    Args:
        attempt: The function. It raises `TransientError` to ask for another try.
        advice: What to tell the user if every try fails.

    Returns:
        What `attempt` returns.

    Raises:
        RetriesExhausted: Every try raised `TransientError`.
    """

    def fault_of(state: tenacity.RetryCallState) -> TransientError:
        assert state.outcome is not None
        return cast(TransientError, state.outcome.exception())

    doubling = tenacity.wait_exponential(FIRST_PAUSE_S)
    tries = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(TransientError),
        stop=tenacity.stop_after_attempt(ATTEMPTS),
        wait=lambda state: min(max(fault_of(state).pause_s, doubling(state)), _LONGEST_PAUSE_S),
        before_sleep=lambda state: announce(
            f"{fault_of(state)}. Trying again in {state.upcoming_sleep:g} s."
        ),
        reraise=True,
    )
    try:
        return tries(attempt)
    except TransientError as fault:
        message, location_specific = str(fault), fault.location_specific
    raise RetriesExhausted(f"{message}, {ATTEMPTS} times in a row. {advice}", location_specific)


def hide_request_errors(url: str, action: Callable[[], T]) -> T:
    """Run a network action, hiding the text of its errors, which would hold the whole URL.

    Args:
        url: The URL to name in an error, without its query string.
        action: A function that uses `requests`.

    Returns:
        What `action` returns.

    Raises:
        TransientError: `requests` raised an exception.
    """
    try:
        return action()
    except requests.RequestException as error:
        kind = type(error).__name__
    raise TransientError(f"{redact_url(url)} gave no whole reply ({kind})")


def get(session: requests.Session, url: str, **options: Any) -> requests.Response:
    """Send one GET request with timeouts.

    Args:
        session: The session to send it in.
        url: The URL, in which variables may stand for secrets.
        **options: Further arguments of `session.get`, such as `params`.

    Returns:
        The response, whatever its status.

    Raises:
        TransientError: The connection failed or timed out.
    """
    filled = with_secrets(url)
    return hide_request_errors(url, lambda: session.get(filled, timeout=TIMEOUT_S, **options))


def raise_if_busy(response: requests.Response) -> None:
    """Check that a response does not ask for another try.

    Raises:
        TransientError: The status is 202 (still working), 429 or 5xx. It carries any pause that the
            server asked for.
    """
    if response.status_code in (202, 429) or response.status_code >= 500:
        retry_after = response.headers.get("Retry-After", "")
        message = f"{redact_url(response.url)} answered HTTP {response.status_code}"
        raise TransientError(message, float(retry_after) if retry_after.isdigit() else 0)


def json_body(response: requests.Response) -> Any:
    """Return a response's JSON whatever its status, since services explain their errors there.

    Raises:
        TransientError: The body is not JSON, and the status is 200 or says that the server is busy.
        ServiceError: The body is not JSON, and the status is any other.
    """
    try:
        return response.json()
    except ValueError:
        pass
    raise_if_busy(response)
    if response.status_code != 200:
        raise refusal(response)
    raise TransientError(f"{redact_url(response.url)} sent something that is not whole JSON")


def refusal(response: requests.Response) -> ServiceError:
    """Return the error to raise for a response that another try would not change."""
    return ServiceError(
        f"{redact_url(response.url)} answered HTTP {response.status_code}. Check the address. "
        "If the site serves only browsers, download the file by hand and give its path."
    )
