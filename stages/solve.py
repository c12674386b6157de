"""Choose the stations, fleets and districts."""

from pipeline.gis.geopackage import write_geopackage
from pipeline.model.solving import solve
from pipeline.study.plan_layers import plan_layers
from stages.study.folder import Study
from stages.study.load_model_data import load_model_data


def run(study: Study) -> None:
    """Write the audited plan, and its layers for QGIS."""
    data = load_model_data(study)
    model, solver = study.params.model, study.params.solver
    plan = solve(**data.tables(solver.method), model=model, solver=solver)
    write_geopackage(plan_layers(plan, data.sites, data.cells), study.paths.plan_layers)
    plan.write(study.paths.processed)
