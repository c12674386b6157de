"""What every page uses: the request's study, the templates, and the forms that a reply takes."""

import re
from functools import cache
from typing import Any

from flask import Response, g, jsonify, request, url_for
from jinja2 import Environment
from werkzeug.exceptions import HTTPException

from firesite.app.workspace import Workspace
from pipeline.messages import capitalised
from pipeline.report.content import has_content
from pipeline.report.markup import html_templates
from pipeline.report.topics import words

_CANNOT_BE_DONE = 422


def workspace() -> Workspace:
    """Return the study that the request's address names."""
    found: Workspace = g.workspace
    return found


@cache
def _templates() -> Environment:
    templates = html_templates("firesite.app")
    templates.globals |= {"url": url_for, "words": words}
    templates.tests["shown"] = has_content
    return templates


def render(template: str, **values: Any) -> str:
    """Return a template's HTML, in which all text is escaped."""
    shared = {"workspace": g.get("workspace"), "here": request.endpoint or ""}
    return _templates().get_template(template).render(shared | values)


def page_of(template: str, **values: Any) -> str:
    """Return a whole page, with the marks by which it will know that the study has moved on."""
    return render(template, marks=g.get("marks", {}), **values)


def parts(extra: dict[str, Any] | None = None, **html: str) -> Response:
    """Reply with new HTML for the elements that have these ids, and any data for the scripts."""
    return jsonify({"parts": html} | (extra or {}))


def go(endpoint: str, **values: Any) -> Response:
    """Reply by sending the browser to another page."""
    return jsonify(go=url_for(endpoint, **values))


def failure(error: Exception) -> tuple[Response | str, int]:
    """Reply with an error, which the page shows beside the form or the row that caused it."""
    message, status = capitalised(str(error)), _CANNOT_BE_DONE
    if isinstance(error, HTTPException):
        message, status = str(error.description), error.code or 500
    elif isinstance(error, OSError):
        message += ". Check the folder's permissions and the free space, and close the file."
    if request.accept_mimetypes.best == "text/html":
        return page_of("failure.html", message=message), status
    row = re.search(r"(?i)\brow (\d+)", message)
    return jsonify(error=message, row=row and int(row[1])), status
