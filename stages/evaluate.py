"""Judge the plan and today's layout on the held-out months."""

from pipeline.evaluation.accuracy import median_errors, predictions
from pipeline.evaluation.comparison import Comparison, Entrant, compare
from pipeline.evaluation.evidence import Evidence
from pipeline.evaluation.wording import comparison_text
from pipeline.files import atomic, read_json, write_json, write_spreadsheet
from pipeline.gis.geopackage import read_layer
from pipeline.model.plan import Plan
from pipeline.travel.trips import recorded_trips
from stages.loading import load_evidence
from stages.study import Study, log, warn


def run(study: Study) -> None:
    evidence, model = load_evidence(study), study.params.model
    entrants = today_and_plan(study, evidence)
    result = compare(evidence, entrants, "plan", model)
    _add_accuracy(study, evidence, result)
    with atomic(study.paths.evaluation) as folder:
        folder.mkdir()
        for name, table in result.tables.items():
            # DVC's plots cannot read a byte-order mark, and these two hold no user's text.
            write_spreadsheet(
                table.round(6),
                folder / f"{name}.csv",
                mark=name not in ("coverage", "monthly_cost"),
            )
    write_json(result.metrics, study.paths.metrics)
    log.info(comparison_text(result.metrics, list(entrants), model.response_standard_min))


def today_and_plan(study: Study, evidence: Evidence) -> dict[str, Entrant]:
    sites, entrants = evidence.data.sites, {}
    if len(today := sites.loc[sites["existing"], "site_id"]):
        log.info("Finding the best fleet for today's stations")
        entrants["today"] = Entrant.of_sites(
            evidence, today, study.params.model, study.params.solver
        )
        warn("today's layout", filter(None, [entrants["today"].note]))
    return entrants | {"plan": Entrant.of_plan(Plan.read(study.paths.processed))}


def _add_accuracy(study: Study, evidence: Evidence, result: Comparison) -> None:
    calibration, network = read_json(study.paths.calibration), evidence.network
    if "turnout_min" not in calibration:
        return
    stations, snap = read_layer(study.paths.study, "stations"), study.params.network.max_snap_m
    trips = recorded_trips(evidence.test_incidents, stations, network.nodes, network.edges, snap)
    if len(trips):
        result.tables["arrival_times"] = table = predictions(evidence, trips, calibration)
        result.metrics["arrival_error_min"] = median_errors(table)
