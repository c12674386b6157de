"""Show the blocks of `content` as HTML, for the report and the app. Users' text stays text."""

import base64
import re
from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from pipeline.report.content import CODE_SPAN


@cache
def html_templates(package: str) -> Environment:
    """Return the templates of a package, which may use the macros of the report's blocks.html."""
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("pipeline.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {
        "uri": lambda png: f"data:image/png;base64,{base64.b64encode(png).decode()}",
        "text": _with_code_tags,
        "kind": lambda block: type(block).__name__,
    }
    return templates


def _with_code_tags(text: str) -> Markup:
    """Escape text for HTML, and turn each span in backticks into a <code> element."""
    return Markup(re.sub(CODE_SPAN, r"<code>\1</code>", str(escape(text))))
