"""Make the files and repositories of a study folder."""

import shutil
import subprocess
import sys
from pathlib import Path

from pipeline.errors import InputError
from pipeline.files import write_text
from pipeline.study.folder import Paths
from pipeline.study.params import Params
from pipeline.study.params_file import params_text
from stages.workflow.dvc_yaml import workflow_text
from stages.workflow.user_files import track_user_files

_DVC_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"


def make_study(params: Params, folder: Path) -> None:
    """Write params.yaml and dvc.yaml, and start DVC's repository and, if it is installed, git's."""
    (folder / Paths.raw).mkdir(parents=True, exist_ok=True)
    is_new_repository = not (folder / ".git").exists() and shutil.which("git") is not None
    if is_new_repository:
        _run_command(folder, "git", "init", "--quiet")
    if not (folder / ".dvc").exists():
        _init_dvc(folder, has_git=is_new_repository or (folder / ".git").exists())
    write_text(workflow_text(params, folder), folder / Paths.workflow)
    write_text(params_text(params), folder / Paths.params)
    track_user_files(params, folder)
    if is_new_repository:
        _first_commit(folder)


def _run_command(folder: Path, *command: str, check: bool = True) -> str:
    """Run a program in `folder` and return its output. With `check`, a failure is an error."""
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if check and process.returncode:
        raise InputError(f"`{' '.join(command)}` failed in {folder}: {process.stderr.strip()}")
    return process.stdout.strip()


def _init_dvc(folder: Path, has_git: bool) -> None:
    # The API, unlike the command, sends no analytics before it can be told not to.
    start = f"from dvc.repo import Repo; Repo.init('.', no_scm={not has_git})"
    _run_command(folder, sys.executable, "-c", start)
    write_text(_DVC_CONFIG + ("" if has_git else "    no_scm = true\n"), folder / ".dvc/config")


def _first_commit(folder: Path) -> None:
    """Commit the new files, since `dvc exp run` and `dvc metrics diff` need a first commit."""
    identity = []
    for key, default in (("user.name", "firesite"), ("user.email", "firesite@localhost")):
        if not _run_command(folder, "git", "config", key, check=False):
            identity += ["-c", f"{key}={default}"]
    files = (".gitignore", ".gitattributes", ".dvcignore", ".dvc", "dvc.yaml", "params.yaml")
    _run_command(folder, "git", "add", *(name for name in files if (folder / name).exists()))
    _run_command(folder, "git", *identity, "commit", "--quiet", "--message", "Start the study")
