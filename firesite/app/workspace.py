"""One study folder as the app holds it: its open study, its jobs, and where it stands."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from firesite.app.drafts import Scenarios
from firesite.app.input_files import InputFiles
from firesite.app.jobs import Job
from firesite.app.open_study import OpenStudy
from firesite.app.runs import Run, needs_sync, start_run, what_a_run_sends
from pipeline.errors import InputError
from pipeline.files import write_text
from pipeline.scenarios.scenario import Scenario
from pipeline.study.api import DEPARTMENT_STAGES
from pipeline.study.folder import Paths, StudyFolder
from pipeline.study.freshness import Freshness, OutOfDateError
from pipeline.study.params_file import edited_text
from stages.workflow.stage_table import stage_table

State = Literal["new", "broken", "running", "failed", "stale", "unfinished", "behind", "finished"]


class NotReadyError(InputError):
    """The department has yet to be fitted, so no what-if can be answered."""


@dataclass(frozen=True)
class Standing:
    """Where a study stands.

    Attributes:
        state: The word for it.
        words: A sentence on it, if there is anything to say.
        sends: What a run would send to other computers.
    """

    state: State
    words: str = ""
    sends: tuple[str, ...] = ()


class Workspace:
    """A folder that is a study, or is to become one.

    Attributes:
        number: The number by which addresses name it.
        folder: The folder.
        paths: The paths of its files.
        lock: Held while the open study or the draft is in use, since neither is safe in threads.
        scenarios: The draft and the saved scenarios.
        inputs: The files that the user has chosen.
        run: The latest run of the stages.
        task: The latest search or download.
    """

    def __init__(self, number: int, folder: Path) -> None:
        """Hold a folder, which need not exist yet."""
        self.number, self.folder, self.paths = number, folder, Paths(folder)
        self.lock, self._run_lock = threading.RLock(), threading.RLock()
        self.scenarios, self.inputs = Scenarios(folder), InputFiles(folder)
        self.run: Run | None = None
        self.task: Job | None = None
        self._open: OpenStudy | None = None
        self._earlier_params = self.paths.app / "earlier_params.yaml"

    @property
    def is_study(self) -> bool:
        """Whether the folder has its params.yaml."""
        return self.paths.params.is_file()

    @property
    def name(self) -> str:
        """The study's name, or else its folder's."""
        with suppress(InputError):
            return self.study().params.study.name if self.is_study else self.inputs.name
        return self.folder.name

    def study(self) -> StudyFolder:
        """Return the folder with its params, as they now are."""
        return StudyFolder.open(self.folder)

    def opened(self) -> OpenStudy:
        """Return the open study, which is opened afresh after a rerun or a change of settings.

        Raises:
            InputError: The department is not fitted to the present settings and files.
        """
        paths = self.paths
        needed = (paths.params, paths.study, paths.network, paths.grid, paths.candidates)
        is_fitting = self.run is not None and self.run.is_fitting
        if is_fitting or not all(path.exists() for path in (*needed, paths.behaviour)):
            raise NotReadyError("This opens once the study has learnt how the units respond.")
        with self.lock:
            if self._open:
                with suppress(InputError):
                    self._open.freshness.require(*DEPARTMENT_STAGES)
                    return self._open
            self._open, fresh = None, OpenStudy(self.folder)
            fresh.freshness.require(*DEPARTMENT_STAGES)
            self._open = fresh
            return fresh

    @property
    def is_ready(self) -> bool:
        """Whether what-ifs can be answered."""
        with suppress(InputError):
            return bool(self.opened())
        return False

    def warm_up(self) -> None:
        """Do the slow part of the first what-if, while the browser is starting."""
        with self.lock, suppress(InputError):
            self.opened().evaluator.evaluate(Scenario())

    def has_current(self, stage: str, result: Path) -> bool:
        """Return whether a stage's result is there, and follows from the present settings."""
        with suppress(InputError):
            Freshness(self.study()).require(stage)
            is_being_made = (
                self.is_running and not (self.folder / Paths.made_from_of(stage)).exists()
            )
            return result.exists() and not is_being_made
        return False

    @property
    def is_running(self) -> bool:
        """Whether the stages are running."""
        return self.run is not None and self.run.job.is_running

    def standing(self) -> Standing:
        """Return where the study stands, against its files and settings as they now are."""
        if not self.is_study:
            return Standing("new")
        if self.is_running:
            return Standing("running")
        try:
            study = self.study()
            return Standing(*self._state_of(study), tuple(what_a_run_sends(study)))
        except InputError as error:
            return Standing("broken", str(error))

    def marks(self, standing: Standing) -> dict[str, Any]:
        """Return values that change whenever some page would have to be shown afresh."""
        return {
            "study": [self.is_study, self.is_ready],
            "running": standing.state == "running",
            "results": standing.state in ("finished", "behind"),
            "settings": str(self.paths.params.stat().st_mtime_ns) if self.is_study else "",
            "draft": self.scenarios.history.revision,
            "task": self.task and [str(id(self.task)), self.task.state],
        }

    def _state_of(self, study: StudyFolder) -> tuple[State, str]:
        freshness = Freshness(study)
        stages = stage_table(study.params, self.folder)
        try:
            freshness.require(*(name for name in stages if name not in ("report", "travel")))
            cause = ""
        except OutOfDateError as error:
            cause = error.args[0]
        is_whole = all(path.exists() for path in self._outputs(stages["report"].reads))
        is_behind = freshness.is_report_behind()
        if self.run and self.run.job.state == "failed" and (cause or is_behind or not is_whole):
            return "failed", self.run.job.error
        if cause:
            return "stale", f"The results are out of date, since {cause}."
        if not is_whole:
            has_begun = self.paths.study.exists()
            return "unfinished", f"The study has not {'run to its end' if has_begun else 'run'}."
        if needs_sync(study):
            return "behind", "Another version of firesite made these results."
        if is_behind:
            return "behind", "The report lacks the latest scenarios or settings."
        return "finished", ""

    def _outputs(self, reads: list[Path]) -> list[Path]:
        return [self.folder / path for path in (*reads, Paths.report)]

    def start_run(self) -> None:
        """Start the stages, unless they are running."""
        with self._run_lock:
            if not self.is_running:
                self.run = start_run(self.study(), self.is_ready)

    def stop_run(self) -> None:
        """Stop the stages, if they are running."""
        with self._run_lock:
            if self.run:
                self.run.job.stop()

    @contextmanager
    def changing_scenarios(self) -> Iterator[None]:
        """Hold the report back while a saved scenario changes, or DVC would think it had that."""
        with self._run_lock:
            if is_reporting := self.run is not None and self.run.is_reporting:
                self.stop_run()
            try:
                with self.lock:
                    yield
            finally:
                if is_reporting:
                    self.start_run()

    def change_settings(self, values: Mapping[str, Any]) -> None:
        """Set some dotted keys of params.yaml, and run the study unless that would send anything.

        Raises:
            InputError: The settings would not be valid. Nothing is then changed.
        """
        with self._run_lock:
            self._write_params(edited_text(self.paths.params, values))

    @property
    def has_earlier_settings(self) -> bool:
        """Whether `undo_settings` has anything to go back to."""
        return self._earlier_params.exists()

    def undo_settings(self) -> None:
        """Put params.yaml back as it was before the app last changed it."""
        with self._run_lock:
            if self.has_earlier_settings:
                self._write_params(edited_text(self._earlier_params, {}))

    def _write_params(self, text: str) -> None:
        self.stop_run()  # or DVC would record the new settings beside the old ones' results
        write_text(edited_text(self.paths.params, {}), self._earlier_params)
        write_text(text, self.paths.params)
        self.run = None
        self.run_if_nothing_is_sent()

    def run_if_nothing_is_sent(self) -> None:
        """Start the stages, unless the user must first be told what they would send."""
        if not what_a_run_sends(self.study()):
            self.start_run()

    def close(self) -> None:
        """Stop the study's run, and any search or download."""
        self.stop_run()
        if self.task:
            self.task.stop()


class Workspaces:
    """The folders that have been opened since the app started. Each tab keeps to its own."""

    def __init__(self) -> None:
        """Begin with no folder open."""
        self._by_folder: dict[Path, Workspace] = {}
        self._lock = threading.Lock()

    def add(self, folder: Path) -> Workspace:
        """Return the workspace of a folder.

        Raises:
            InputError: The path is that of a file.
        """
        folder = folder.expanduser().resolve()
        if folder.is_file():
            raise InputError(f"{folder} is a file. Give a study's folder, or one for a new study.")
        with self._lock:
            return self._by_folder.setdefault(folder, Workspace(len(self._by_folder) + 1, folder))

    def get(self, number: int) -> Workspace | None:
        """Return the workspace that has this number, if there is one."""
        return next((one for one in self._by_folder.values() if one.number == number), None)

    def close(self) -> None:
        """Stop the jobs of all."""
        for workspace in self._by_folder.values():
            workspace.close()
