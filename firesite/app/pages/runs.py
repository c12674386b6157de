"""The strip under the menu, which says where the study stands and starts or stops its run."""

from flask import Blueprint, Response

from firesite.app.pages.replies import page_of, parts, render, workspace

pages = Blueprint("runs", __name__)


@pages.get("/status")
def status() -> Response:
    """Reply with the strip, and with the marks by which a page knows that it is behind."""
    study = workspace()
    standing, task = study.standing(), study.task
    is_busy = study.is_running or bool(task and task.is_running)
    strip = render("strip.html", standing=standing, run=study.run, task=task)
    return parts({"marks": study.marks(standing), "busy": is_busy}, strip=strip)


@pages.post("/run")
def start() -> Response:
    """Start the study's stages, and reply with its status."""
    workspace().start_run()
    return status()


@pages.post("/run/stop")
def stop() -> Response:
    """Stop the study's stages, and reply with its status."""
    workspace().stop_run()
    return status()


@pages.post("/run/undo")
def undo() -> Response:
    """Put back the settings as they were before the latest change, and run again."""
    workspace().undo_settings()
    return status()


@pages.post("/task/stop")
def stop_task() -> Response:
    """Stop the search or the download, or clear away its error."""
    if task := workspace().task:
        task.stop()
    workspace().task = None
    return status()


@pages.get("/log")
def log() -> str:
    """Show what the latest run printed."""
    run = workspace().run
    return page_of("log.html", lines=list(run.job.lines) if run else [])
