"""Choose the stations, fleets and districts."""

from collections import Counter
from dataclasses import replace

from pipeline.gis.geopackage import write_geopackage
from pipeline.messages import log
from pipeline.model.question.plan import Plan
from pipeline.model.solving import solve
from pipeline.study.model_data import ModelData, plan_layers
from pipeline.study_folder.folder import StudyFolder
from stages.study.load_model_data import load_model_data


def run(study: StudyFolder) -> None:
    """Write the audited plan, and its layers for QGIS."""
    data = load_model_data(study)
    model, solver = study.params.model, study.params.solver
    if note := data.stranded_note():
        log.warning(note)
    if model.objective != "cost":
        plan = _for_service(study, data)
    elif study.params.looks_ahead:
        plan = _cost_ahead(study, data)
    else:
        plan = solve(**data.tables(solver.method), model=model, solver=solver)
    for step in plan.phases:
        opens, closes = (
            ", ".join(data.sites_by_id["name"][ids]) for ids in (step.opens, step.closes)
        )
        log.info(f"{step.year}: open {opens or 'nothing'}" + f"; close {closes}" * bool(closes))
    write_geopackage(plan_layers(plan, data.sites, data.cells), study.paths.plan_layers)
    plan.write(study.paths.processed)


def _cost_ahead(study: StudyFolder, data: ModelData) -> Plan:
    # Imported here, since a plan for the past's demand needs nothing of the forecast.
    from pipeline.advice.questions import ForecastQuestion
    from stages.study.load_forecast import load_forecast

    return ForecastQuestion.of_cost(
        data, study.params.model, study.params.solver, load_forecast(study)
    ).plan()


def _for_service(study: StudyFolder, data: ModelData) -> Plan:
    """Its trucks are today's units, moved with their stations. `staffing` looks for better."""
    # Imported here, since the paper's objective needs nothing of the replay.
    from pipeline.replay.behaviour import OTHER_TYPES
    from pipeline.replay.layouts import moved_fleet
    from stages.study.load_department import fitted, load_department, load_sites
    from stages.study.load_forecast import load_forecast
    from stages.study.load_questions import load_questions

    model, sites = study.params.model, load_sites(study)
    # The objective may have changed since dvc.yaml was written, and the fit be yet to run.
    unfitted = None if study.paths.behaviour.exists() else fitted(study).behaviour
    department = load_department(study, sites, unfitted)
    behaviour = department.behaviour
    if model.objective == "on_time" and model.scatter is None:
        source = "fitted to the records" if behaviour.laws[OTHER_TYPES].trips else "assumed"
        log.info(
            f"Late is over {department.standard.first_s:g} s, and the scatter of trips is {source}"
        )
    questions, solver = load_questions(study, data, department), study.params.solver
    if study.params.looks_ahead:
        plan = questions.ahead(model, solver, load_forecast(study)).plan()
    else:
        plan = questions.plan(model, solver)
    site_ids = plan.stations["site_id"]
    units = Counter(
        u.site_id for u in moved_fleet(behaviour.fleet, behaviour, sites, site_ids.to_numpy())
    )
    return replace(plan, stations=plan.stations.assign(trucks=site_ids.map(units).clip(lower=1)))
