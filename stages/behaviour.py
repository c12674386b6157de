"""Find the fleet, and fit how its units respond, from the training calls."""

from collections import Counter

from pipeline.files import write_spreadsheet
from pipeline.messages import counted, log, warn
from pipeline.replay.fleet_file import fleet_table
from pipeline.study_folder.folder import StudyFolder
from stages.study.load_department import fitted, load_sites

_MOST_NAMED = 12


def run(study: StudyFolder) -> None:
    """Write behaviour.json, and the fleet as a file to correct."""
    stations, found = load_sites(study).loc[lambda sites: sites["existing"]], fitted(study)
    behaviour, fleet = found.behaviour, found.behaviour.fleet
    behaviour.write(study.paths.behaviour)
    write_spreadsheet(fleet_table(fleet, stations), study.paths.fleet)

    source = {"file": "given", "records": "inferred", "assumed": "assumed"}[behaviour.fleet_source]
    types = dict(Counter(unit.type for unit in fleet).most_common())
    log.info(
        f"Fitted to {behaviour.calls:,} training calls. The fleet is {source}: {counted(types)}"
    )
    if fleet and not study.params.inputs.fleet:
        log.info(f"To correct it, copy {study.paths.fleet} to data/raw and name it in inputs.fleet")
    for sentence in behaviour.assumptions:
        log.info(sentence)
    empty = stations.loc[~stations["site_id"].isin([unit.site_id for unit in fleet]), "name"]
    for what, names in (
        ("no unit stands in", list(empty)),
        ("left out as spare or retired:", found.left_out),
    ):
        rest = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        warn("fleet", [f"{what} {', '.join(names[:_MOST_NAMED])}{rest}"] * bool(names))
