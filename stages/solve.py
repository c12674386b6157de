"""Choose the stations, fleets and districts."""

import pandas as pd

from pipeline.files import read_json
from pipeline.gis.districts import plan_layers
from pipeline.gis.geopackage import read_layer, write_geopackage
from pipeline.model.solving import solve
from pipeline.travel.statistics import as_samples
from stages.study import Study


def run(study: Study) -> None:
    paths, params = study.paths, study.params
    sites, cells = read_layer(paths.candidates, "sites"), read_layer(paths.demand, "cells")
    samples = {}
    if params.solver.method == "stochastic":
        scatter = read_json(paths.travel_summary)["scatter"]
        samples = {
            "demand_samples": pd.read_parquet(paths.demand_monthly).query("not held_out"),
            "travel_samples": as_samples(pd.read_parquet(paths.travel_periods), scatter),
        }
    travel = pd.read_parquet(paths.travel_stats)
    plan = solve(sites, cells, travel, params.model, params.solver, **samples)
    write_geopackage(plan_layers(plan, sites, cells), paths.plan_layers)
    plan.write(paths.processed)
