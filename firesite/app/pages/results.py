"""The screen that hands over the report, the document, the workbooks and the GeoPackages."""

from flask import Blueprint, Response, abort, g, send_file

from firesite.app.pages.replies import page_of, workspace
from pipeline.study.folder import Paths

pages = Blueprint("results", __name__)
_FILES = {
    "For the council": {
        Paths.report: "The report, with the advice and your saved scenarios",
        Paths.report_document: "The same as a Word document, to edit",
        Paths.report_workbook: "Every option and district, for Excel",
    },
    "For the analyst": {
        Paths.workbook: "Today's service, from the records alone",
        Paths.annex: "The solver's own plan and its proof",
    },
    "For QGIS": {
        Paths.recommended / "recommended.gpkg": "The advice: stations, districts and drive times",
        Paths.plan_layers: "The solver's plan",
        Paths.demand: "The density of the calls",
        Paths.candidates: "The sites on offer",
        Paths.network: "The roads",
    },
}
# A page in the study folder could have come from anyone, so it runs apart from the app.
_SANDBOX = (
    "sandbox allow-scripts allow-downloads allow-forms allow-modals; default-src 'none'; "
    "script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:; "
    "form-action 'none'"
)


@pages.get("/results")
def page() -> str:
    """List the files that there are."""
    study = workspace()
    groups = {
        title: {path: words for path, words in files.items() if (study.folder / path).is_file()}
        for title, files in _FILES.items()
    }
    return page_of("results.html", groups=groups, standing=study.standing())


@pages.get("/results/<name>")
def file(name: str) -> Response:
    """Show a page, or hand over any other file."""
    paths = {path.name: workspace().folder / path for files in _FILES.values() for path in files}
    if name not in paths or not paths[name].is_file():
        abort(404)
    g.headers = {"Content-Security-Policy": _SANDBOX, "Referrer-Policy": "no-referrer"}
    return send_file(paths[name], as_attachment=not name.endswith(".html"))
