"""`firesite solve`: the model alone, on plain tables."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from pipeline.errors import InputError
from pipeline.model.question.plan import integer_ids_if_lossless
from pipeline.model.question.settings import ModelSettings, SolverSettings
from pipeline.model.solving import solve
from pipeline.reading.cells import as_text, decimal_mark, parse_amounts
from pipeline.reading.delimited import OVERFLOW, read_delimited
from pipeline.reading.encoding import to_utf8
from pipeline.settings import nearest, parse_settings
from pipeline.study_folder.params import Params
from pipeline.uncertainty import STATISTICS
from pipeline.yaml_files import read_yaml

_NUMERIC_COLUMNS = (*STATISTICS, "demand", "minutes", "late", "station_cost", "max_trucks", "year")


def run(options: Namespace) -> None:
    """Write plan.json and assignment.csv."""
    sections = read_yaml(options.params) if options.params else {}
    for key in sections.keys() - Params.model_fields.keys():
        advice = nearest(key, list(Params.model_fields))
        raise InputError(f"{options.params} has an unknown key '{key}'. {advice}")
    model = parse_settings(ModelSettings, sections.get("model"), f"model in {options.params}")
    solver = parse_settings(SolverSettings, sections.get("solver"), f"solver in {options.params}")
    names = ["sites", "demand", "travel"]
    if solver.method == "stochastic":
        names += ["demand_samples", "travel_samples"]
    if any(options.tables.glob("yearly_demand.*")):
        names.append("yearly_demand")
    tables = {name: read_plain_table(options.tables, name) for name in names}
    options.out.mkdir(parents=True, exist_ok=True)  # fail before the solve, not after it
    solve(model=model, solver=solver, **tables).write(options.out)


def read_plain_table(folder: Path, name: str) -> pd.DataFrame:
    paths = [path for kind in ("csv", "parquet") if (path := folder / f"{name}.{kind}").is_file()]
    if len(paths) != 1:
        raise InputError(f"{folder} needs exactly one of {name}.csv and {name}.parquet.")
    try:
        table = pd.read_parquet(paths[0]) if paths[0].suffix == ".parquet" else _read_csv(paths[0])
    except ValueError as error:
        raise InputError(f"{paths[0]} cannot be read: {error}") from None
    return table


def _read_csv(path: Path) -> pd.DataFrame:
    cells = read_delimited(to_utf8(path.read_bytes(), None)[0])
    cells = cells[(cells.apply(lambda column: column.str.strip()) != "").any(axis=1)]
    if OVERFLOW in cells and (too_long := (cells[OVERFLOW] != "").to_numpy()).any():
        raise InputError(
            f"row {too_long.argmax() + 1} has more cells than the header; quote commas."
        )
    table, mark = {}, decimal_mark(cells.head(5000).stack().astype(str).str.strip())
    for header in cells.columns.drop(OVERFLOW, errors="ignore"):
        column = "_".join(header.lower().split())
        if column.endswith("_id"):  # NA is a fair name for a site
            ids = cells[header].str.strip()
            table[column] = integer_ids_if_lossless(ids.mask(ids == ""))
            continue
        table[column] = text = as_text(cells[header])
        if column in _NUMERIC_COLUMNS:
            numbers = pd.Series(parse_amounts(text, mark), text.index)
            unparsed = numbers.isna() & text.notna()
            table[column] = (
                numbers.astype(object).mask(unparsed, text) if unparsed.any() else numbers
            )
    return pd.DataFrame(table)
