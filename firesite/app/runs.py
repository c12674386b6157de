"""Run a study's stages through DVC, and say where the study stands."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from firesite.app.jobs import Command, Job
from pipeline.inputs.settings import AcquireSettings
from pipeline.messages import listed
from pipeline.study.folder import Paths, StudyFolder
from pipeline.study.params_file import is_complete
from stages.workflow.dvc_yaml import all_stages, description, is_pinned_elsewhere, refresh_workflow

FIT_STAGE = "behaviour"
_STAGE_LINE = re.compile(r"(?:Running stage|Stage) '(\w+)")
_ERRANDS = dict.fromkeys(("find_inputs", "copy_inputs", "acquire"), "Gather the input files.")
# Where an error is mended, by the words in it.
_PLACES_TO_MEND = {
    "department.fleet": r"inputs\.fleet|fleet\w*[./\\]",
    "department.stations": r"stations_corrected",
    "settings.prices": r"\bcosts\.|\bbudget",
    "settings.standard": r"\bstandards\b|model\.(question|count)",
    "files.page": r"",
}


@dataclass(frozen=True)
class Run:
    """A `dvc repro` in two steps, so that what-ifs can open after the first.

    Attributes:
        job: Its commands.
        fit_step: The position of the command that ends with the fit, or -1 if that is up to date.
    """

    job: Job
    fit_step: int

    @property
    def is_fitting(self) -> bool:
        """Whether the files that what-ifs rest on are being written."""
        return self.job.is_running and self.job.step <= self.fit_step

    @property
    def is_reporting(self) -> bool:
        """Whether the report, which reads the saved scenarios, is being written."""
        return self.job.is_running and self.job.doing == description("report")

    @property
    def place_to_mend(self) -> str:
        """The page on which the cause of a failure is likeliest to be mended."""
        error = self.job.error
        return next(page for page, words in _PLACES_TO_MEND.items() if re.search(words, error))


def start_run(study: StudyFolder, has_fit: bool) -> Run:
    """Bring dvc.yaml up to date, and start the stages.

    Args:
        study: The study.
        has_fit: Whether the department is fitted to the study's present settings and files.
    """
    commands: list[Command] = [["dvc", "repro", FIT_STAGE], ["dvc", "repro"]]
    if needs_sync(study):
        commands.insert(0, ["stages", "sync"])
    else:
        refresh_workflow(study.params, study.root)
        commands = commands[has_fit:]
    job = Job("Running the study", study.root, commands)
    stages, begun = all_stages(study.params, study.root), set[str]()

    def follow(line: str) -> None:
        if (match := _STAGE_LINE.match(line)) and match[1] in stages:
            begun.add(match[1])
            job.share = (len(begun) - 1) / len(stages)
            if line.startswith("Running"):
                job.doing = _ERRANDS.get(match[1]) or description(match[1])

    job.start(follow)
    return Run(job, len(commands) - 2)


def needs_sync(study: StudyFolder) -> bool:
    """Return whether another version of firesite made the study."""
    paths = study.paths
    is_elsewhere = is_pinned_elsewhere(study.params, study.root)
    return is_elsewhere or not (paths.workflow.exists() and is_complete(paths.params))


def what_a_run_sends(study: StudyFolder) -> list[str]:
    """Return a sentence on each request that a run may make of another computer."""
    params, travel = study.params, study.params.travel
    sent = what_downloads_send(params.acquire, study.root)
    if travel.provider in ("osrm", "amap"):
        addresses = [period.base_url or travel.base_url for period in travel.periods.values()]
        servers = listed(dict.fromkeys(_host(address, "Amap") for address in addresses))
        sent.append(
            f"For any travel time that is not stored yet, it sends {servers} the positions of the "
            "sites and of the grid's cells, and any key. It sends no call."
        )
    if params.replay.scheduler:
        sent.append(f"It sends the calls to the Dask cluster at {params.replay.scheduler}.")
    return sent


def what_downloads_send(settings: AcquireSettings, folder: Path) -> list[str]:
    """Return a sentence on each download that has yet to be made."""
    if not (settings.osm or settings.incidents):
        return []
    from pipeline.inputs.downloads import missing_downloads  # few studies need it

    missing, sent = missing_downloads(settings, folder / Paths.acquired), []
    if settings.incidents and "incidents" in missing:
        sent.append(f"It asks {_host(settings.incidents.url, '')} for the calls, with any token.")
    if (osm := settings.osm) and set(missing) - {"incidents"}:
        sent.append(
            f"It sends the name “{osm.place}” to {_host(osm.nominatim_url, 'Nominatim')}, and that "
            f"place's outline to {_host(osm.overpass_url, 'Overpass')}, to search OpenStreetMap. "
            "It sends no call."
        )
    return sent


def _host(address: str | None, default: str) -> str:
    return (urlsplit(address).hostname if address else None) or default
