"""`firesite init` makes a study folder in which `dvc repro` runs."""

import os
from argparse import Namespace
from pathlib import Path

from pipeline.errors import FiresiteError, InputError
from pipeline.messages import log
from pipeline.study.first_params import new_params
from pipeline.study.folder import Paths
from pipeline.study.params import Params
from pipeline.url_secrets import secrets_in
from pipeline.yaml_files import read_yaml
from stages.workflow.dvc_yaml import warn_if_off_path
from stages.workflow.new_study import make_study
from stages.workflow.stored_secrets import variables_of
from stages.workflow.user_files import exclude_for_good, rule_for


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
    params = new_params(options)
    make_study(params, folder)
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
