"""Note each stage's code, so that an edit in the checkout reruns what it affects."""

from pathlib import Path

from pipeline.files import write_text
from pipeline.study.folder import StudyFolder
from stages.workflow.code_pins import pin
from stages.workflow.stage_table import stage_table


def run(study: StudyFolder) -> None:
    """Write each stage's pin to a file of its own, on which that stage depends."""
    for name in stage_table(study.params, Path()):
        write_text(pin(name) + "\n", study.paths.code_pins / name)
