"""`firesite init` makes a study folder in which `dvc repro` runs."""

import os
import shutil
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

from pipeline.errors import FiresiteError, InputError
from pipeline.files import write_text
from pipeline.messages import log
from pipeline.study.first_params import new_params
from pipeline.study.folder import Paths
from pipeline.study.params import Params
from pipeline.study.params_file import params_text
from pipeline.url_secrets import secrets_in
from pipeline.yaml_files import read_yaml
from stages.workflow.dvc_yaml import warn_if_off_path, workflow_text
from stages.workflow.stored_secrets import variables_of
from stages.workflow.user_files import exclude_for_good, rule_for, track_user_files

_DVC_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"


def run(options: Namespace) -> None:
    """Make the folder, with its params.yaml, its dvc.yaml and its git and DVC repositories.

    The params and files are checked first, so that a mistake leaves no folder behind.
    """
    folder: Path = options.folder
    for name in (
        Paths.params,
        Paths.workflow,
        "dvc.lock",
        Paths.study.parent,
        Paths.processed,
        Paths.acquired,
    ):
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} exists, and init overwrites nothing. Choose a new folder."
            )
    if shutil.which("git") is None:
        raise InputError("DVC needs git, which is not on the PATH. Install git and try again.")
    params = new_params(options)
    (folder / "data/raw").mkdir(parents=True, exist_ok=True)
    is_new_repository = not (folder / ".git").exists()
    if is_new_repository:
        _run_command(folder, "git", "init", "--quiet")
    if not (folder / ".dvc").exists():
        _init_dvc(folder)
    write_text(workflow_text(params, folder), folder / Paths.workflow)
    write_text(params_text(params), folder / Paths.params)
    track_user_files(params, folder)
    if is_new_repository:
        _first_commit(folder)
    _use_secrets_once(options, params)
    log.info(f"Made a study of {params.study.name}. Look over params.yaml, then:")
    log.info(f'  cd "{folder}"\n  dvc repro')
    warn_if_off_path()


def _use_secrets_once(options: Namespace, params: Params) -> None:
    """Make the downloads now if their addresses came with secrets, since no file keeps those."""
    typed = read_yaml(options.params) if options.params else {}
    secrets = list(secrets_in([typed, options.incidents]))
    if not secrets:
        return
    if options.params and options.params.resolve().is_relative_to(options.folder.resolve()):
        inside = options.params.resolve().relative_to(options.folder.resolve())
        exclude_for_good(options.folder, [rule_for(inside)])
    log.info(
        f"No file keeps the token or password. Later requests take it from {variables_of(secrets)}."
    )
    if for_downloads := list(secrets_in([typed.get("acquire"), options.incidents])):
        from pipeline.inputs.downloads import download_missing

        os.environ.update({secret.variable: secret.value for secret in for_downloads})
        try:
            download_missing(params.acquire, options.folder / Paths.acquired)
        except FiresiteError as error:
            log.warning(f"{error} Set {variables_of(for_downloads)}, and `dvc repro` tries again.")


def _run_command(folder: Path, *command: str, check: bool = True) -> str:
    """Run a program in `folder` and return its output. With `check`, a failure is an error."""
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if check and process.returncode:
        raise InputError(f"`{' '.join(command)}` failed in {folder}: {process.stderr.strip()}")
    return process.stdout.strip()


def _init_dvc(folder: Path) -> None:
    # The API, unlike the command, sends no analytics before it can be told not to.
    _run_command(folder, sys.executable, "-c", "from dvc.repo import Repo; Repo.init('.')")
    write_text(_DVC_CONFIG, folder / ".dvc/config")


def _first_commit(folder: Path) -> None:
    """Commit the new files, since `dvc exp run` and `dvc metrics diff` need a first commit."""
    identity = []
    for key, default in (("user.name", "firesite"), ("user.email", "firesite@localhost")):
        if not _run_command(folder, "git", "config", key, check=False):
            identity += ["-c", f"{key}={default}"]
    files = (".gitignore", ".gitattributes", ".dvcignore", ".dvc", "dvc.yaml", "params.yaml")
    _run_command(folder, "git", "add", *(name for name in files if (folder / name).exists()))
    _run_command(folder, "git", *identity, "commit", "--quiet", "--message", "Start the study")
