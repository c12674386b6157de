"""`firesite show` draws a stage's output."""

from argparse import Namespace
from pathlib import Path

from matplotlib.figure import Figure

from pipeline.errors import InputError
from pipeline.files import read_table
from pipeline.geopackage import read_layer
from pipeline.layer_catalog import CATALOG
from pipeline.report.basemap import Basemap
from pipeline.report.canvas import house_style, write_png
from pipeline.report.maps import draw_layers, draw_times
from pipeline.settings import suggest_choice
from pipeline.study.folder import Paths, StudyFolder, require_outputs
from pipeline.study.freshness import Freshness

_GEOPACKAGES = {
    "ingest": Paths.study,
    "network": Paths.network,
    "grid": Paths.grid,
    "demand": Paths.demand,
    "candidates": Paths.candidates,
    "solve": Paths.plan_layers,
}
_HIDDEN_LAYERS = ("area", "nodes")


def run(options: Namespace) -> None:
    """Write a PNG and print its path."""
    study, stage = StudyFolder.open(), options.stage
    time_tables = {"travel": Paths.travel_stats, "travel_stats": Paths.travel_stats}
    time_tables |= {f"travel@{name}": Paths.period(name) for name in study.params.travel.periods}
    if (source := (_GEOPACKAGES | time_tables).get(stage)) is None:
        raise InputError(
            f"There is no picture of '{stage}'. "
            f"{suggest_choice(stage, [*_GEOPACKAGES, *time_tables])} "
            f"Those of evaluate and report are in {Paths.figures}."
        )
    require_outputs(source, Paths.study)
    # The stage travel is one for all periods, or one for each.
    made_by = ["travel_stats"] if source == Paths.travel_stats else []
    Freshness(study).require(*made_by, stage.partition("@")[0], stage.replace("@", "_"))
    roads = read_layer(Paths.network, "edges") if stage not in ("ingest", "network") else None
    basemap = Basemap.of(read_layer(Paths.study, "area").geometry.iloc[0], roads)
    title = f"{study.params.study.name}: {stage}"
    target = options.out or Path("data/pictures") / f"{stage}.png"
    if target.suffix.lower() != ".png":
        raise InputError(f"--out {target} must end in .png.")
    with house_style():
        if stage in time_tables:
            figure = _travel_time_map(study, source, basemap, title)
        else:
            catalog_entries = {
                name: layer
                for name, layer in CATALOG[source.stem].items()
                if name not in _HIDDEN_LAYERS
            }
            layers = {
                name: (layer, read_layer(source, name)) for name, layer in catalog_entries.items()
            }
            figure = draw_layers(layers, basemap, title)
        write_png(figure, target)
    print(target)


def _travel_time_map(study: StudyFolder, source: Path, basemap: Basemap, title: str) -> Figure:
    """Map each cell's minutes from today's nearest station, or from any site if there is none."""
    table, sites = read_table(source), read_layer(Paths.candidates, "sites")
    today = sites.loc[sites["existing"], "site_id"]
    rows = table[table["site_id"].isin(today)] if len(today) else table
    minutes = rows.groupby("cell_id")["minutes" if "minutes" in rows else "mean"].min()
    title += ", from today's stations" if len(today) else ", from any site"
    standard_min = study.params.model.response_standard_min
    return draw_times(read_layer(Paths.grid, "cells"), minutes, standard_min, basemap, title)
