"""Let in only this computer's browser, with the secret that is in the app's address."""

import secrets
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.utils import redirect
from werkzeug.wrappers import Response

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    """Wraps the app, and refuses any request with another host, another origin or no secret.

    The secret is the first part of every path. A cookie would also go to every other server on
    this computer, since cookies know no ports.

    Attributes:
        address: The address to open, with the secret.
        first_address: An address that leads there once. The browser is started with this, since
            other users of the computer can read its command line.
    """

    def __init__(self, app: WSGIApplication, port: int) -> None:
        """Guard an app that listens on this port of 127.0.0.1."""
        self._app, self._secret = app, secrets.token_urlsafe(24)
        self._tickets = [secrets.token_urlsafe(24)]
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}
        self.address = f"http://127.0.0.1:{port}/{self._secret}/"
        self.first_address = f"http://127.0.0.1:{port}/{self._tickets[0]}/"

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Pass a request on to the app, or refuse it if its host, origin or secret is wrong."""
        host = environ.get("HTTP_HOST")
        key, _, path = environ.get("PATH_INFO", "").removeprefix("/").partition("/")
        answer: WSGIApplication = self._app
        if host not in self._hosts:
            answer = _refusal("firesite answers only at the address that it printed.")
        elif environ.get("HTTP_ORIGIN", f"http://{host}") != f"http://{host}":
            answer = _refusal("firesite answers only its own pages.")
        elif any(_is_same(key, ticket) for ticket in self._tickets):
            self._tickets.clear()
            answer = redirect(self.address)
        elif not _is_same(key, self._secret):
            answer = _refusal(
                "Open the whole address that `firesite app` printed. It is new at every start."
            )
        environ |= {"SCRIPT_NAME": f"/{key}", "PATH_INFO": f"/{path}"}
        return answer(environ, start_response)


def _is_same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(), secret.encode())


def _refusal(sentence: str) -> Response:
    return Response(sentence, 403, HEADERS, mimetype="text/plain")
