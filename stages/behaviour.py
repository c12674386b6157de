"""Find the fleet, and fit how its units respond, from the training calls."""

from collections import Counter

from pipeline.files import write_spreadsheet
from pipeline.messages import counted, log, warn
from pipeline.replay.fleet_file import fleet_table
from pipeline.study_folder.analysis import Analysis
from pipeline.study_folder.folder import StudyFolder

_MAX_NAMES_SHOWN = 12


def run(study: StudyFolder) -> None:
    """Write behaviour.json, and the fleet as a spreadsheet that the user can correct."""
    analysis = Analysis.of(study)
    fitted, stations, paths = analysis.fit_behaviour(), analysis.stations, analysis.paths
    behaviour, fleet = fitted.behaviour, fitted.behaviour.fleet
    behaviour.write(paths.behaviour)
    write_spreadsheet(fleet_table(fleet, stations), paths.fleet)

    source = {"file": "given", "records": "inferred", "assumed": "assumed"}[behaviour.fleet_source]
    types = dict(Counter(unit.type for unit in fleet).most_common())
    log.info(
        f"Fitted to {behaviour.calls:,} training calls. The fleet is {source}: {counted(types)}"
    )
    if fleet and not analysis.params.inputs.fleet:
        log.info(f"To correct it, copy {paths.fleet} to data/raw and name it in inputs.fleet")
    for sentence in behaviour.assumptions:
        log.info(sentence)
    empty_stations = stations.loc[
        ~stations["site_id"].isin([unit.site_id for unit in fleet]), "name"
    ]
    _warn_about_fleet("no unit stands in", list(empty_stations))
    _warn_about_fleet("left out as spare or retired:", fitted.left_out)


def _warn_about_fleet(problem: str, names: list[str]) -> None:
    """Log a warning that lists the first few names, if there are any."""
    if names:
        rest = f" and {len(names) - _MAX_NAMES_SHOWN} more" if len(names) > _MAX_NAMES_SHOWN else ""
        warn("fleet", [f"{problem} {', '.join(names[:_MAX_NAMES_SHOWN])}{rest}"])
