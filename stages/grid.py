"""Lay the demand cells over the area, and place its residents."""

from pipeline.demand.grid import make_grid, place_residents
from pipeline.errors import InputError
from pipeline.files import write_table
from pipeline.geometry import coordinates
from pipeline.geopackage import read_layer, write_geopackage
from pipeline.messages import announce, plural
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder


def run(study: StudyFolder) -> None:
    """Write the demand cells, with a separate layer for those that are too far from a street."""
    area = read_layer(study.paths.study, "area").geometry.iloc[0]
    nodes = read_layer(study.paths.network, "nodes")
    prepared = StudyFiles.of(study)
    size_m, max_snap_m = study.params.demand.cell_size_m, prepared.max_snap_m
    layers = make_grid(area, nodes, size_m, max_snap_m)
    population = prepared.population
    calls = coordinates(prepared.incidents.query("not held_out") if len(population) else population)
    residents = place_residents(population, area, nodes, calls)
    if len(population) and residents.empty:
        raise InputError("Nobody of inputs.population lives in the study area. Check its `people`.")
    write_geopackage(layers, study.paths.grid)
    write_table(residents, study.paths.residents)
    sentence = f"The area is divided into {plural(len(layers['cells']), 'cell')} of {size_m:g} m."
    if unreached := len(layers["unreached"]):
        sentence += (
            f" No street comes within {max_snap_m:g} m of {unreached:,} more, which are set aside."
        )
    announce(sentence)
    if len(population):
        announce(
            f"{residents['people'].sum():,.0f} people live in the area, of the "
            f"{population['people'].sum():,.0f} in the rows of inputs.population that touch it."
        )
