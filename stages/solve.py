"""Choose the stations, fleets and districts. The model is `pipeline.model.solving.solve`."""

from pipeline.geopackage import write_geopackage
from pipeline.messages import announce, log, plural
from pipeline.model.evaluation.layouts import plan_layers, with_places
from pipeline.model.solving import solve
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder


def run(study: StudyFolder) -> None:
    """Write the audited plan, and its layers for QGIS."""
    files, params = StudyFiles.of(study), study.params
    data, model, solver = files.model_data, params.model, params.solver
    if note := data.stranded_note():
        log.warning(note)
    if model.objective_spec.is_cost and not params.inputs.risks and not params.looks_ahead:
        plan = solve(**data.tables(solver.method), model=model, solver=solver)
    else:
        # Questions beyond the paper's also need the fitted department or the forecast.
        from pipeline.study.planning import solve_question

        plan = solve_question(files)
    layers = plan_layers(plan, data.sites, data.cells)
    write_geopackage(layers, study.paths.plan_layers, data.interval)
    with_places(plan, data.sites_by_id).write(study.paths.processed)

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
