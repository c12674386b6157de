"""Give a clone or a temporary copy of the study the input files that git does not carry."""

from contextlib import suppress
from pathlib import Path

from pipeline.errors import InputError
from pipeline.files import atomic, copy_path, write_text
from pipeline.messages import announce, listed
from pipeline.study.folder import Paths, StudyFolder
from stages.workflow.input_files import InputFiles


def run(study: StudyFolder) -> None:
    """Fetch each missing input from the study's real folder, or from the copies that were pulled.

    DVC never stores this stage's output, so it runs once in each clone and each temporary copy.
    No input that is there is touched.

    Raises:
        InputError: The incident records are nowhere to be had.
    """
    is_temporary = study.home != Path.cwd()
    sources = [study.home] if is_temporary else [Paths.input_copies, Paths.record_copies]
    for source in sources:
        files = InputFiles.of(study.params, source)  # a pattern's files can be listed only there
        for path in map(Path, (*files.records, *files.others)):
            if not path.exists() and (source / path).exists():
                _bring(source / path, path, may_link=is_temporary)
    records = InputFiles.of(study.params, Path()).records
    if absent := [path.as_posix() for path in records if not Path(path).exists()]:
        raise InputError(
            f"This study lacks its incident records, {listed(absent)}. Put them there by hand: "
            "they reach a clone only if the study's owner sets sharing.push_records."
        )
    write_text("The inputs were looked for in this copy of the study.\n", Paths.inputs_found)
    announce("The input files are in place.")


def _bring(source: Path, path: Path, may_link: bool) -> None:
    """Put a file or folder at `path`, as a link where that is allowed, and otherwise as a copy."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if may_link:
        with suppress(OSError):  # Windows allows links only in developer mode
            path.symlink_to(source, target_is_directory=source.is_dir())
            return
    with atomic(path) as draft:
        copy_path(source, draft)
