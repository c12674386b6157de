"""`firesite sync` brings params.yaml and dvc.yaml up to date with this installation."""

import shutil
from argparse import Namespace
from pathlib import Path

from pipeline.files import write_text
from pipeline.messages import log
from pipeline.study.folder import Paths, StudyFolder, path_from_study
from pipeline.study.params_file import is_complete, params_text
from stages import __version__
from stages.workflow.dvc_yaml import all_stages, is_edited, warn_if_off_path, workflow_text
from stages.workflow.old_results import retire_old_stages
from stages.workflow.saved_places import secure_earlier_sites
from stages.workflow.stored_secrets import remove_secrets
from stages.workflow.user_files import track_user_files


def run(_: Namespace) -> None:
    """Migrate the params and pin the study to this firesite, keeping a copy of the user's edits."""
    remove_secrets()  # first, so that no copy keeps one
    params = StudyFolder.open().params
    if not is_complete(Paths.params):
        _keep_copy(Paths.params)
        write_text(params_text(params), Paths.params)
    for file, scenario in secure_earlier_sites():
        _keep_copy(file)
        scenario.write(file)
    if Paths.workflow.exists() and is_edited(Paths.workflow.read_text(encoding="utf-8")):
        _keep_copy(Paths.workflow)
    write_text(workflow_text(params, Path.cwd()), Paths.workflow)
    track_user_files(params, Path.cwd())
    retire_old_stages(all_stages(params, Path.cwd()))
    log.info(
        f"params.yaml is valid and complete, and dvc.yaml is pinned to firesite {__version__}."
    )
    for key, path in params.input_paths():
        if Path(path).is_absolute():
            relative = path_from_study(Path(path), Path())
            if not Path(relative).is_absolute():
                log.info(f"So that the study can be moved, write inputs.{key}.path as {relative}.")
    warn_if_off_path()


def _keep_copy(path: Path) -> None:
    """Copy a file to the first free name of NAME.old1, NAME.old2 and so on."""
    number = 1
    while (copy := path.with_name(f"{path.name}.old{number}")).exists():
        number += 1
    shutil.copy2(path, copy)
    log.info(f"Your {path} is kept as {copy}.")
