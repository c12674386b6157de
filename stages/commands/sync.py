"""`firesite sync`: make the study's two control files fit this installation."""

import shutil
from argparse import Namespace
from pathlib import Path

from pipeline.files import write_text
from stages.params import is_complete
from stages.params_text import params_text
from stages.study import Paths, Study, log
from stages.workflow import is_edited, workflow_text


def run(_: Namespace) -> None:
    params = Study.here().params
    if not is_complete(Paths.params, params):
        _keep_copy(Paths.params)
        write_text(params_text(params), Paths.params)
    if Paths.workflow.exists() and is_edited(Paths.workflow.read_text(encoding="utf-8")):
        _keep_copy(Paths.workflow)
    write_text(workflow_text(params, Path.cwd()), Paths.workflow)
    log.info("params.yaml is valid and complete, and dvc.yaml is up to date")


def _keep_copy(path: Path) -> None:
    number = 1
    while (copy := path.with_name(f"{path.name}.old{number}")).exists():
        number += 1
    shutil.copy2(path, copy)
    log.info(f"Your {path} is kept as {copy}")
