"""Put the app's pages together, and serve them on this computer alone."""

import logging
import mimetypes
import socket
import threading
import webbrowser
from argparse import Namespace

import waitress
from flask import Blueprint, Flask, Response, abort, g, request
from werkzeug.exceptions import HTTPException
from xstatic.pkg import leaflet

from firesite.app.guard import HEADERS, Guard
from firesite.app.pages import (
    compare,
    department,
    files,
    home,
    results,
    runs,
    service,
    settings,
    what_if,
)
from firesite.app.pages.replies import failure
from firesite.app.uploads import PIECE_BYTES
from firesite.app.workspace import Workspaces
from pipeline.errors import FiresiteError, InputError
from pipeline.messages import log

_THREADS = 8
_LARGEST_PORT = 65_535
_LARGEST_REPLY_BYTES = 256_000_000


def run(options: Namespace) -> None:
    """Print the app's address, and serve it until the user presses Ctrl-C."""
    workspaces, listener = Workspaces(), _listen(options.port)
    if options.folder:
        threading.Thread(target=workspaces.add(options.folder).warm_up, daemon=True).start()
    guard = Guard(create_app(workspaces), listener.getsockname()[1])
    print(f"firesite is at {guard.address}", flush=True)
    log.info("Keep this window open while you use it, and press Ctrl-C here to stop it.")
    if not options.no_browser:
        threading.Thread(target=webbrowser.open, args=[guard.first_address], daemon=True).start()
    logging.getLogger("waitress").setLevel(logging.CRITICAL)  # its messages hold the secret
    try:
        # No request or reply is large enough to spill into a temporary file outside the study.
        waitress.create_server(
            guard,
            sockets=[listener],
            threads=_THREADS,
            max_request_body_size=PIECE_BYTES + 1,
            inbuf_overflow=2 * PIECE_BYTES,
            outbuf_overflow=_LARGEST_REPLY_BYTES,
        ).run()
    finally:
        workspaces.close()


def _listen(port: int) -> socket.socket:
    if not 0 <= port <= _LARGEST_PORT:
        raise InputError(f"A port is a number up to {_LARGEST_PORT}, not {port}.")
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used ({error.strerror}). Leave out --port to take a free one."
        ) from None


def create_app(workspaces: Workspaces) -> Flask:
    """Return the app, without its guard. A study's pages are under /study/NUMBER."""
    mimetypes.add_type("text/javascript", ".js")  # the registry of Windows may say plain text
    app = Flask("firesite.app")
    app.config["MAX_FORM_PARTS"] = 20_000
    app.register_blueprint(
        Blueprint("leaflet", __name__, static_folder=leaflet.BASE_DIR, static_url_path="/leaflet")
    )
    app.register_blueprint(home.pages)
    for module in (what_if, compare, service, files, department, settings, results, runs):
        app.register_blueprint(module.pages, url_prefix="/study/<int:study>")

    @app.url_value_preprocessor
    def find_the_study(_: str | None, values: dict[str, int] | None) -> None:
        g.workspaces, g.workspace = workspaces, None
        if values and "study" in values:
            g.workspace = workspaces.get(values.pop("study")) or abort(404)

    @app.url_defaults
    def stay_in_the_study(endpoint: str, values: dict[str, int]) -> None:
        if g.get("workspace") and app.url_map.is_endpoint_expecting(endpoint, "study"):
            values.setdefault("study", g.workspace.number)

    @app.before_request
    def note_the_marks() -> None:
        # They are taken before the page is made, so that nothing can change unseen in between.
        if g.workspace and request.accept_mimetypes.best == "text/html":
            g.marks = g.workspace.marks(g.workspace.standing())

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(HEADERS | g.get("headers", {}))
        return response

    for kind in (FiresiteError, OSError, HTTPException):
        app.register_error_handler(kind, failure)
    return app
