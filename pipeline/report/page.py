"""Show the report as one HTML file that needs no network."""

import base64
import re

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from pipeline.report.canvas import data_uri
from pipeline.report.content import CODE_SPAN, Report
from pipeline.report.findings import Findings
from pipeline.report.whatif import map_data

_XLSX_MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def render_page(report: Report, findings: Findings, workbook: bytes) -> str:
    """Return the whole report as HTML, with its pictures, data and scripts embedded.

    Args:
        report: The content, from `outline.as_page`.
        findings: The study's results, for the what-if map.
        workbook: The bytes of report.xlsx, which the page offers as a download.
    """
    templates = Environment(
        loader=PackageLoader("pipeline.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {
        "uri": data_uri,
        "text": _with_code_tags,
        "kind": lambda block: type(block).__name__,
    }
    return templates.get_template("report.html").render(
        report=report,
        workbook=f"data:{_XLSX_MEDIA_TYPE};base64,{base64.b64encode(workbook).decode()}",
        data=map_data(findings),
    )


def _with_code_tags(text: str) -> Markup:
    """Escape text for HTML, and turn each span in backticks into a <code> element."""
    return Markup(re.sub(CODE_SPAN, r"<code>\1</code>", str(escape(text))))
