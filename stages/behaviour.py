"""Find the fleet, and fit how its units respond, from the training calls."""

from collections import Counter

from pipeline.files import write_spreadsheet
from pipeline.messages import counted, log, warn
from pipeline.replay.fleet_file import fleet_table
from pipeline.study_folder.analysis import Analysis
from pipeline.study_folder.folder import StudyFolder

_MOST_NAMED = 12


def run(folder: StudyFolder) -> None:
    """Write behaviour.json, and the fleet as a file to correct."""
    study = Analysis.of(folder)
    fitted, stations, paths = study.fit_behaviour(), study.stations, study.paths
    behaviour, fleet = fitted.behaviour, fitted.behaviour.fleet
    behaviour.write(paths.behaviour)
    write_spreadsheet(fleet_table(fleet, stations), paths.fleet)

    source = {"file": "given", "records": "inferred", "assumed": "assumed"}[behaviour.fleet_source]
    types = dict(Counter(unit.type for unit in fleet).most_common())
    log.info(
        f"Fitted to {behaviour.calls:,} training calls. The fleet is {source}: {counted(types)}"
    )
    if fleet and not study.params.inputs.fleet:
        log.info(f"To correct it, copy {paths.fleet} to data/raw and name it in inputs.fleet")
    for sentence in behaviour.assumptions:
        log.info(sentence)
    empty = stations.loc[~stations["site_id"].isin([unit.site_id for unit in fleet]), "name"]
    _warn_of("no unit stands in", list(empty))
    _warn_of("left out as spare or retired:", fitted.left_out)


def _warn_of(words: str, names: list[str]) -> None:
    if names:
        rest = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        warn("fleet", [f"{words} {', '.join(names[:_MOST_NAMED])}{rest}"])
