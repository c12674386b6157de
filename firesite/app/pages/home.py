"""The first screen: open a study, or make one."""

import os
from contextlib import suppress
from pathlib import Path

from flask import Blueprint, Response, g, redirect, request, url_for
from werkzeug.wrappers import Response as Redirect

from firesite.app.drafts import file_stem, free_path
from firesite.app.pages.replies import go, page_of
from firesite.app.workspace import Workspace
from pipeline.errors import InputError
from pipeline.study.first_params import demo_params
from pipeline.study.folder import Paths
from stages.workflow.new_study import make_study

pages = Blueprint("home", __name__)
_MOST_LISTED = 300


@pages.get("/")
def first() -> Redirect:
    """Lead to the study that the command named, or else to the choice of one."""
    if (study := g.workspaces.get(1)) is None:
        return redirect(url_for("home.studies"))
    return redirect(url_for(_first_page(study), study=study.number))


def _first_page(study: Workspace) -> str:
    return "what_if.page" if study.is_study else "files.page"


@pages.get("/studies")
def studies() -> str:
    """List the studies and the other folders within a folder."""
    folder = Path(request.args.get("in") or ".").expanduser().resolve()
    inside, error = [], ""
    try:
        inside = sorted(
            (p for p in folder.iterdir() if _is_listed(p)), key=lambda p: p.name.lower()
        )
    except OSError as failure:
        error = f"That folder cannot be opened: {failure.strerror}."
    found = [path for path in (folder, *inside) if os.path.isfile(path / Paths.params)]  # noqa: PTH113
    others = [path for path in inside if path not in found][:_MOST_LISTED]
    return page_of("home.html", folder=folder, studies=found, others=others, error_text=error)


def _is_listed(path: Path) -> bool:
    with suppress(OSError):
        return path.is_dir() and not path.name.startswith((".", "$"))
    return False


@pages.post("/studies/open")
def open_one() -> Response:
    """Send the browser to the study in the folder that the form names."""
    study = g.workspaces.add(Path(request.form["folder"]))
    return go(_first_page(study), study=study.number)


@pages.post("/studies/new")
def new() -> Response:
    """Make a folder for a new study, and go on to its files."""
    if not (name := " ".join(request.form["name"].split())):
        raise InputError("Give the name of the town or the department.")
    folder = Path(request.form["in"]) / file_stem(name)
    study = g.workspaces.add(folder)
    if study.is_study:
        raise InputError(f"{folder} is a study already. Open it, or choose another name.")
    if folder.exists() and any(folder.iterdir()) and not study.paths.app.exists():
        study = g.workspaces.add(free_path(folder))
    study.inputs.remember(name=name)
    return go("files.page", study=study.number)


@pages.post("/studies/demo")
def demo() -> Response:
    """Make and run a study of the simulated city."""
    study = g.workspaces.add(free_path(Path(request.form["in"]) / "demo_city"))
    make_study(demo_params(), study.folder)
    study.start_run()
    return go("what_if.page", study=study.number)
