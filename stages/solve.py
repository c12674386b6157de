"""Choose the stations, fleets and districts."""

from pipeline.advice.wording import fewest_stations_sentence
from pipeline.geopackage import write_geopackage
from pipeline.messages import announce, listed, log, plural
from pipeline.model.evaluation.layouts import plan_layers
from pipeline.replay.behaviour import OTHER_TYPES
from pipeline.replay.standards import on_time_sentence
from pipeline.scenarios.conversion import with_places
from pipeline.study.analysis import Analysis
from pipeline.study.folder import StudyFolder


def run(study: StudyFolder) -> None:
    """Write the audited plan, and its layers for QGIS."""
    analysis = Analysis.of(study)
    data, model = analysis.model_data, analysis.params.model
    if note := data.stranded_note():
        log.warning(note)
    if model.objective_spec.needs_late_chance and model.scatter is None:
        behaviour, standard = analysis.department.behaviour, analysis.department.standard
        source = "fitted to the records" if behaviour.laws[OTHER_TYPES].trips else "assumed"
        log.info(f"{on_time_sentence(standard)} The scatter of trips is {source}.")
    plan, names = analysis.solve(), data.sites_by_id["name"]
    for phase in plan.phases:
        closures = f", and close {listed(names[phase.closes])}" if phase.closes else ""
        log.info(f"In {phase.year}, open {listed(names[phase.opens]) or 'nothing'}{closures}.")
    if risks := analysis.risk_limits:
        for sentence in risks.reasons(
            plan.stations["site_id"].to_numpy(), model, analysis.params.solver
        ):
            log.warning(sentence)
    if model.objective_spec.chooses_station_count:
        log.info(fewest_stations_sentence(model, None))
    layers = plan_layers(plan, data.sites, data.cells)
    write_geopackage(layers, analysis.paths.plan_layers, data.interval)
    with_places(plan, data.sites_by_id).write(analysis.paths.processed)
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
