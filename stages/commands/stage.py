"""`firesite stage`: run one stage in the current study."""

from argparse import Namespace
from importlib import import_module
from pathlib import Path

from pipeline.errors import InputError
from stages.study import Study, require
from stages.workflow import interim_inputs, refresh


def run(options: Namespace) -> None:
    study = Study.here()
    if (options.name == "travel") != (options.period is not None):
        raise InputError(
            "The stage travel takes a period, as in `travel weekday_morning`; no other does."
        )
    refresh(study.params, Path.cwd())
    require(*interim_inputs(study.params, options.name))
    import_module(f"stages.{options.name}").run(study, *filter(None, [options.period]))
