"""Import all that the stages need, for the fork server."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from pipeline.study.folder import StudyFolder
from stages.workflow.code_pins import pin
from stages.workflow.stage_table import stage_table

# The stages import these only when they come to need them, and nearly every study does.
_IMPORTED_LATE = (
    "networkx",
    "pipeline.network.calibration",
    "pyarrow.dataset",
    "pyarrow.parquet",
    "sklearn.model_selection",
)


def preload() -> Iterator[None]:
    """Import the study's stages, work out their pins, and load the compiled code.

    It yields between its steps, so that the server can end as soon as DVC has.
    """
    params = StudyFolder.open().params
    stages = list(stage_table(params, Path()))
    for module in ("stages.commands.stage", *(f"stages.{s}" for s in stages), *_IMPORTED_LATE):
        import_module(module)
        yield
    for stage in stages:
        pin(stage)
    if any(".graphml" in path.lower() for path in params.inputs.roads.paths):
        import_module("osmnx")
    for module in ("pipeline.replay.engine", "pipeline.model.warm_up"):
        yield
        import_module(module).warm_up()
