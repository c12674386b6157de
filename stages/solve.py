"""Choose the stations, fleets and districts."""

from pipeline.evaluation.costs import solve_data
from pipeline.gis.districts import plan_layers
from pipeline.gis.geopackage import write_geopackage
from stages.loading import load_model_data
from stages.study import Study


def run(study: Study) -> None:
    data = load_model_data(study)
    plan = solve_data(data, study.params.model, study.params.solver)
    write_geopackage(plan_layers(plan, data.sites, data.cells), study.paths.plan_layers)
    plan.write(study.paths.processed)
