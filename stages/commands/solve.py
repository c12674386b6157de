"""`firesite solve` solves the model alone, on plain tables and without a study."""

from argparse import Namespace

from pipeline.errors import InputError
from pipeline.model.settings import ModelSettings, SolverSettings
from pipeline.model.solving import solve
from pipeline.settings import parse_settings, suggest_choice
from pipeline.study.params import Params
from pipeline.study.plain_tables import read_plain_table
from pipeline.yaml_files import read_yaml


def run(options: Namespace) -> None:
    """Write plan.json and assignment.csv."""
    sections = read_yaml(options.params) if options.params else {}
    for key in sections.keys() - Params.model_fields.keys():
        advice = suggest_choice(key, list(Params.model_fields))
        raise InputError(f"{options.params} has an unknown key '{key}'. {advice}")
    model = parse_settings(ModelSettings, sections.get("model"), f"model in {options.params}")
    solver = parse_settings(SolverSettings, sections.get("solver"), f"solver in {options.params}")
    names = ["sites", "demand", "travel"]
    if solver.method == "stochastic":
        names += ["demand_samples", "travel_samples"]
    names += [name for name in ("yearly_demand", "risks") if any(options.tables.glob(f"{name}.*"))]
    tables = {name: read_plain_table(options.tables, name) for name in names}
    options.out.mkdir(parents=True, exist_ok=True)  # fail before the solve, not after it
    solve(model=model, solver=solver, **tables).write(options.out)
