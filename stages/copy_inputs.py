"""Copy the input files that git does not carry, for `dvc push` to upload."""

from pathlib import Path

from pipeline.files import atomic, copy_path
from pipeline.messages import announce, listed
from pipeline.study.folder import StudyFolder
from stages.workflow.input_files import InputFiles


def run(study: StudyFolder) -> None:
    """Copy the inputs. DVC owns only the copies, so none of its commands can remove an original."""
    copies = InputFiles.of(study.params, Path()).copies(study.params.sharing.push_records)
    for folder, paths in copies.items():
        with atomic(folder) as draft:
            for path in paths:
                copy_path(Path(path), draft / path)
        announce(f"`dvc push` will upload a copy of {listed([path.as_posix() for path in paths])}.")
