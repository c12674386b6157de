"""Search for how many units of each type should stand in each station."""

import numpy as np

from pipeline.advice.records import Staffing
from pipeline.advice.rehearsal import Rehearsal
from pipeline.advice.staffing import Brief, staff, staffing_table
from pipeline.advice.wording import staffing_text
from pipeline.errors import InputError
from pipeline.files import atomic, write_spreadsheet
from pipeline.messages import log
from pipeline.replay.fleet_file import fleet_table
from pipeline.replay.layouts import moved_fleet
from pipeline.study.model_data import layout_table
from pipeline.study_folder.folder import StudyFolder
from stages.study.load_department import load_department, load_sites
from stages.study.load_occasions import held_out_calls, training_calls
from stages.study.load_replay import planned_sites


def run(study: StudyFolder) -> None:
    """Write the advice, and its fleet and stations as files that `firesite evaluate` takes."""
    paths, settings, sites = study.paths, study.params.staffing, load_sites(study)
    department, planned = load_department(study, sites), planned_sites(study)
    behaviour, advice = department.behaviour, Staffing(stations=settings.stations, types=[])
    if behaviour.fleet_source == "assumed" and any(settings.change.values()):
        raise InputError("staffing.change needs today's units. List them in inputs.fleet.")
    with atomic(paths.staffing) as folder:
        if behaviour.fleet_source != "assumed":
            site_ids = (
                np.array(planned)
                if settings.stations == "plan"
                else sites.index[sites["existing"]].to_numpy()
            )
            fleet = moved_fleet(behaviour.fleet, behaviour, sites, site_ids)
            used, later = (
                sites[sites["existing"] | sites.index.isin(site_ids)],
                held_out_calls(study),
            )
            added = frozenset(u.name for u in fleet) - {u.name for u in behaviour.fleet}
            advice, best = staff(
                Brief(site_ids, fleet, study.params.model, settings, added),
                Rehearsal(department, training_calls(study), used),
                Rehearsal(department, later.log, used) if later.held_out else None,
            )
            write_spreadsheet(staffing_table(fleet, best, sites["name"]), folder / "staffing.csv")
            write_spreadsheet(fleet_table(best, sites.loc[site_ids]), folder / "fleet.csv")
            write_spreadsheet(layout_table(sites.loc[site_ids]), folder / "layout.csv")
        advice.model_copy(update={"planned_sites": planned}).write(
            folder / paths.staffing_summary.name
        )
    log.info(staffing_text(advice))
