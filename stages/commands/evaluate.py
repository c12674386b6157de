"""`firesite evaluate`: judge the user's own layout of stations."""

import json
from argparse import Namespace
from pathlib import Path

from pipeline.errors import InputError
from pipeline.evaluation.comparison import compare
from pipeline.evaluation.entrants import Entrant
from pipeline.evaluation.own_layout import with_layout
from pipeline.evaluation.wording import comparison_text
from pipeline.files import atomic, write_spreadsheet
from pipeline.network.sparse_roads import sparse_road_note
from pipeline.reading.places import read_places
from pipeline.reading.settings import SiteSource
from pipeline.settings import parse_settings
from pipeline.study.area import as_points
from stages.evaluate import today_and_plan
from stages.study.folder import Study, require
from stages.study.load_evidence import load_evidence
from stages.study.load_request import load_request
from stages.study.messages import counted, log, warn
from stages.workflow.dvc_yaml import warn_of_other_code


def run(options: Namespace) -> None:
    """Print the comparison, and write its tables to data/processed/layouts/NAME."""
    study = Study.here()
    require(study.paths.plan)
    warn_of_other_code(study.params, Path())
    evidence, params = load_evidence(study), study.params
    source = parse_settings(SiteSource, {"path": options.file, "crs": options.crs}, "The command")
    records = read_places(source, tuple(evidence.data.cells.to_crs(4326).total_bounds))
    if records.dropped():
        raise InputError(
            f"{options.file}: rows with {counted(records.dropped())}. Mend or remove them."
        )
    columns = ["row", "name", "station_cost", "max_trucks", "status"]
    places = as_points(records.kept, columns, evidence.data.sites.crs)
    request = load_request(study, next(iter(params.travel.periods)))
    evidence, site_ids = with_layout(evidence, places, request)
    if len(site_ids) < len(places):
        warn(options.file, [f"{len(places) - len(site_ids)} rows repeat a site and count once"])

    own = Entrant.of_sites(evidence.data, site_ids, params.model, params.solver)
    sparse = sparse_road_note(evidence.data.sites_by_id.loc[site_ids])
    warn(options.file, [*records.notes, *filter(None, [own.note, sparse])])
    entrants = today_and_plan(study, evidence) | {"layout": own}
    result = compare(evidence, entrants, "layout", params.model)
    target = study.paths.processed / "layouts" / Path(options.file).stem
    with atomic(target) as folder:
        result.metrics.write(folder / "metrics.json")
        for name, table in result.tables.items():
            write_spreadsheet(table.round(6), folder / f"{name}.csv")
    text = comparison_text(result.metrics, params.model.response_standard_min)
    print(
        json.dumps(result.metrics.model_dump(exclude_unset=True), indent=2)
        if options.json
        else text
    )
    log.info(f"The change is this layout's from today's. Details are in {target}")
