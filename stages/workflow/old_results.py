"""Guard the results that a stage replaces: keep the user's edits, and lose nothing on a failure.

DVC is told to leave data/processed alone before a stage runs, so that this can look at it first.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import chain, count
from pathlib import Path

from ruamel.yaml import YAML

from pipeline.errors import InputError
from pipeline.files import (
    atomic,
    check_not_in_use,
    copy_path,
    draft_folder,
    file_md5,
    files_in,
    read_json,
    write_json,
)
from pipeline.messages import listed, log
from pipeline.study.folder import Paths, StudyFolder
from stages.workflow.stage_table import Stage

# Office, QGIS and file managers leave these beside the files that they show.
_LITTER = (
    "~$*",
    ".~lock.*",
    ".DS_Store",
    "Thumbs.db",
    "desktop.ini",
    "*-wal",
    "*-shm",
    "*.aux.xml",
)


@contextmanager
def guarding_stage(
    study: StudyFolder, stages: dict[str, Stage], name: str, report_follows: bool
) -> Iterator[None]:
    """Guard the results of the stage that runs within the block.

    Args:
        study: The study, which is the working directory.
        stages: Its stage table.
        name: The stage's name.
        report_follows: Whether the run goes on to the report. It then stops at once if a later
            stage's result is open, and not when half of the results are new.
    """
    if name not in stages or study.home != Path.cwd():  # nobody edits a temporary copy
        yield
        return
    if report_follows:
        for path in _results_made_from(stages, name):
            check_not_in_use(path)
    with replacing(stages[name].results):
        yield


@contextmanager
def replacing(results: list[Path]) -> Iterator[None]:
    """Guard some files and folders of data/processed, which the block is about to replace.

    Any file that the user has edited or added is first copied to data/edited. If the block fails,
    the old results are all put back.

    Raises:
        InputError: One of the files is open in another program.
    """
    old = {path: _identity(path) for path in results if path.exists()}
    for path in old:
        check_not_in_use(path)
    _keep_edits([file for path in old for file in _edited_files(path)])
    with draft_folder(Paths.processed.parent) as spare:
        for path in old:
            copy_path(path, spare / path)
        try:
            yield
        except BaseException:
            for path, identity in old.items():
                if not path.exists() or _identity(path) != identity:
                    with atomic(path) as draft:
                        (spare / path).rename(draft)
            raise
    for path in results:
        write_json({file.as_posix(): file_md5(file) for file in files_in(path)}, _digests_of(path))


def retire_old_stages(stages: dict[str, Stage]) -> None:
    """Move aside the results that an earlier release wrote and no stage writes now.

    They would pass for a second answer. The stages that are gone are also taken out of dvc.lock.
    """
    if not Paths.lock.is_file():
        return
    yaml = YAML()
    lock = yaml.load(Paths.lock)
    locked = lock.get("stages", {})
    current = {path for stage in stages.values() for path in stage.outputs}
    written = {Path(out["path"]) for stage in locked.values() for out in stage.get("outs", [])}
    retired = [
        path
        for path in sorted(written - current)
        if path.is_relative_to(Paths.processed) and path.exists()
    ]
    for path in retired:
        check_not_in_use(path)
    for path in retired:
        target = Paths.earlier_results / path.relative_to(Paths.processed)
        names = chain([target], (target.with_stem(f"{target.stem}_{n}") for n in count(2)))
        target.parent.mkdir(parents=True, exist_ok=True)
        path.rename(next(name for name in names if not name.exists()))
    if retired:
        log.info(f"Results that this version does not write are now in {Paths.earlier_results}.")
    gone = [name for name in locked if _is_gone(name, stages)]
    for name in gone:
        del locked[name]
    if gone:
        with atomic(Paths.lock) as draft:
            yaml.dump(lock, draft)


def _is_gone(locked_name: str, stages: dict[str, Stage]) -> bool:
    name, _, period = locked_name.partition("@")
    return name not in stages or bool(period) != bool(stages[name].foreach)


def _results_made_from(stages: dict[str, Stage], name: str) -> list[Path]:
    """Return the results of a stage, and of every stage that depends on it."""
    affected = [stages[name]]
    for stage in stages.values():
        written = [path for earlier in affected for path in earlier.outputs]
        if any(output.is_relative_to(path) for path in stage.reads for output in written):
            affected.append(stage)
    return [path for stage in affected for path in stage.results]


def _identity(path: Path) -> tuple[int, int]:
    return path.stat().st_ino, path.stat().st_mtime_ns


def _digests_of(result: Path) -> Path:
    """Return the file that says what firesite last wrote to a result on this computer."""
    return Paths.written / f"{result.relative_to(Paths.processed)}.json"


def _edited_files(result: Path) -> Iterator[Path]:
    """Yield the files of a result that neither firesite nor `dvc checkout` put there."""
    written = {}
    with suppress(InputError, FileNotFoundError):
        written = read_json(_digests_of(result))
    for file in files_in(result):
        digest = file_md5(file)
        if written.get(file.as_posix()) == digest or any(map(file.match, _LITTER)):
            continue
        if not (_dvc_cache(Path.cwd()) / "files/md5" / digest[:2] / digest[2:]).exists():
            yield file


@cache
def _dvc_cache(folder: Path) -> Path:
    from dvc.config import Config

    configured = Config(str(folder / ".dvc")).get("cache", {}).get("dir")
    return Path(configured or folder / ".dvc/cache")


def _keep_edits(files: list[Path]) -> None:
    """Copy files to a new folder of data/edited, and tell the user."""
    if not files:
        return
    names = (f"{time.strftime('%Y-%m-%d')}_{number}" for number in count(1))
    folder = next(Paths.edited / name for name in names if not (Paths.edited / name).exists())
    kept = [file.relative_to(Paths.processed) for file in files]
    with atomic(folder) as draft:
        for file, name in zip(files, kept, strict=True):
            copy_path(file, draft / name)
    shown = [(folder / name).as_posix() for name in kept]
    advice = "Carry on with the kept copy, since each run writes the results anew."
    if Paths.fleet in files:
        advice = "For the study to use that fleet, move it to data/raw and name it in inputs.fleet."
    log.warning(f"Your edits are kept in {listed(shown) if len(shown) < 4 else folder}. {advice}")
