"""Choose the stations, fleets and districts."""

from pipeline.advice.wording import fewest_stations_sentence
from pipeline.geopackage import write_geopackage
from pipeline.messages import announce, listed, log, plural
from pipeline.model.evaluation.layouts import plan_layers, with_places
from pipeline.model.plan import Plan
from pipeline.replay.behaviour import OTHER_TYPES
from pipeline.replay.standards import on_time_sentence
from pipeline.study.department import load_department
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder
from pipeline.study.planning import (
    risk_limits_of,
    solve_for_cost,
    solve_for_service,
)


def run(study: StudyFolder) -> None:
    """Write the audited plan, and its layers for QGIS."""
    files = StudyFiles.of(study)
    data, model = files.model_data, files.params.model
    if note := data.stranded_note():
        log.warning(note)
    plan, names = _solve(files), data.sites_by_id["name"]
    for phase in plan.phases:
        closures = f", and close {listed(names[phase.closes])}" if phase.closes else ""
        log.info(f"In {phase.year}, open {listed(names[phase.opens]) or 'nothing'}{closures}.")
    if model.objective_spec.chooses_station_count:
        log.info(fewest_stations_sentence(model, None))
    layers = plan_layers(plan, data.sites, data.cells)
    write_geopackage(layers, files.paths.plan_layers, data.interval)
    with_places(plan, data.sites_by_id).write(files.paths.processed)
    new = int((~plan.stations["existing"]).sum())
    announce(
        f"The solver's plan has {plural(len(plan.stations), 'station')}, {new} of them at a new "
        f"site. It minimises {model.objective_spec.quantity}, and is proven within {plan.gap:.3%} "
        "of the best possible."
    )
    if plan.status == "time_limit":
        log.warning(
            f"The solver ran out of time, so a plan up to {plan.gap:.2%} better may exist. To look "
            "for it, raise solver.time_limit_s."
        )


def _solve(files: StudyFiles) -> Plan:
    """Answer the question. Under the paper's cost, only risks need the fitted department."""
    model, solver = files.params.model, files.params.solver
    if model.objective_spec.is_cost and not files.params.inputs.risks:
        return solve_for_cost(files, None)
    department = load_department(files)
    if model.objective_spec.needs_late_chance and model.scatter is None:
        is_fitted = department.behaviour.laws[OTHER_TYPES].trips
        source = "fitted to the records" if is_fitted else "assumed"
        log.info(f"{on_time_sentence(department.standard)} The scatter of trips is {source}.")
    risks = risk_limits_of(files, department)
    if model.objective_spec.is_cost:
        plan = solve_for_cost(files, risks)
    else:
        plan = solve_for_service(files, department, risks)
    if risks:
        for sentence in risks.reasons(plan.stations["site_id"].to_numpy(), model, solver):
            log.warning(sentence)
    return plan
