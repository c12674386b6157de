"""Keep the places that saved scenarios and plans mean: in git, and through an upgrade."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd

from pipeline.errors import InputError
from pipeline.files import read_spreadsheet
from pipeline.messages import log
from pipeline.network.candidates import SiteNumbers
from pipeline.scenarios.scenario import SUFFIXES, Scenario
from pipeline.study.folder import Paths


def save_site_numbers(numbers: SiteNumbers, sites: gpd.GeoDataFrame) -> None:
    """Add the sites to site_numbers.json. A new file goes into git, for clones and experiments."""
    if (updated := numbers.with_sites(sites)) == numbers:
        return
    updated.write(Paths.site_numbers)
    if not numbers.sites and Path(".git").exists():
        subprocess.run(["git", "add", Paths.site_numbers], capture_output=True)


def secure_earlier_sites() -> Iterator[tuple[Path, Scenario]]:
    """Keep the site numbers of a study of 0.3.0 or before, which gave them afresh in each run.

    Yields:
        Each scenario file that names a site, and the same scenario with its sites by position.
    """
    from pipeline.scenarios.lookup import with_positions
    from pipeline.study.files import StudyFiles

    if Paths.site_numbers.exists():
        return
    if not Paths.candidates.exists():
        if Paths.lock.exists():
            log.warning(
                f"{Paths.candidates} is not here, so the sites' numbers cannot be kept. If a "
                "scenario names a site, run `dvc pull` and then `firesite sync` again."
            )
        return
    sites = StudyFiles.open().sites_by_id
    files = [*Paths.scenarios.rglob("*"), *Paths.evaluated.glob("*/scenario.yaml")]
    for file in sorted(file for file in files if file.suffix.lower() in SUFFIXES):
        try:
            scenario = Scenario.read(file)
        except InputError:  # it is no scenario, or `dvc repro` will say what is wrong with it
            continue
        secured = with_positions(scenario, _sites_beside(file, sites))
        if secured != scenario:
            _warn_if_renumbered(file, secured)
            yield file, secured
    save_site_numbers(SiteNumbers.open(Paths.site_numbers), sites)


def _sites_beside(file: Path, sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return the sites as they were when a result was written, if its table of them is there."""
    table_file = file.with_name("stations.csv")
    if file.name != "scenario.yaml" or not table_file.exists():
        return sites
    table = read_spreadsheet(table_file, ["place"])
    if not {"site_id", "place", "longitude", "latitude"} <= set(table):
        return sites
    points = gpd.points_from_xy(table["longitude"], table["latitude"], crs=4326)
    then = gpd.GeoDataFrame({"name": table["place"]}, geometry=points)
    return then.set_axis(table["site_id"].to_numpy())


def _warn_if_renumbered(file: Path, secured: Scenario) -> None:
    """Warn where the comments that firesite wrote name another place than the number now does."""
    text = file.read_text(encoding="utf-8", errors="replace")
    if "# Open a station at " not in text and " km away" not in text:
        return
    for change in secured.changes:
        place = change["move"]["to"] if "move" in change else change.get("open")
        if isinstance(place, dict) and " ".join(place.get("name", "").split()) not in text:
            log.warning(
                f"In {file}, a site's number now means {place['name']}, but the file's comments "
                "name another place. The sites were numbered afresh after it was saved. Correct "
                "its `at`."
            )
