"""Bring the residents, the zones and the risks into the study's CRS and area."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from pipeline.errors import InputError
from pipeline.gis.geometry import METRES_A_MILE, coordinates
from pipeline.reading.population import read_population
from pipeline.reading.positions import Box
from pipeline.reading.records import ShapeRecords
from pipeline.reading.risks import read_risks
from pipeline.reading.settings import PopulationSource
from pipeline.study.area import OUTSIDE
from pipeline.study.settings import Inputs
from pipeline.study.summary import InputAccount

DENSITY_ZONES = ("urban", "suburban", "rural")
_RISK_MARGIN_M = 2000  # a port or an airfield often lies just over the boundary


@dataclass(frozen=True)
class PeopleAndRisks:
    """The residents and risks in the study area. A layer has no rows if its input is not given.

    Attributes:
        population: Polygons or points, with the columns of `read_population`.
        risks: Points, with the columns of `read_risks`.
        accounts: What became of each file's rows, by its key under `inputs`.
    """

    population: gpd.GeoDataFrame
    risks: gpd.GeoDataFrame
    accounts: dict[str, InputAccount]


def ingest_people_and_risks(
    inputs: Inputs, area: shapely.Geometry, crs: pyproj.CRS, extent: Box
) -> PeopleAndRisks:
    """Read inputs.population and inputs.risks, and keep the rows in the study area.

    Raises:
        InputError: A file cannot be used, or has no row in the area.
    """
    accounts: dict[str, InputAccount] = {}

    def in_area(key: str, records: ShapeRecords, margin_m: float) -> gpd.GeoDataFrame:
        layer, notes = records.layer.to_crs(crs), list(records.notes)
        near = np.zeros(len(layer), dtype=bool)
        near[layer.sindex.query(area.buffer(margin_m) if margin_m else area, "intersects")] = True
        if not near.any():
            raise InputError(
                f"No row of inputs.{key} lies in the study area. Check its `crs`, and that it is "
                "of the same city."
            )
        outside = {} if near.all() else {OUTSIDE: int((~near).sum())}
        if outside and "name" in layer:
            notes.append(f"not timed, as {OUTSIDE}: {', '.join(layer.loc[~near, 'name'][:10])}")
        accounts[key] = InputAccount(
            rows=records.rows,
            kept=int(near.sum()),
            rejected=records.rejected | outside,
            read_as=records.settings,
            notes=notes,
        )
        return layer[near].reset_index(drop=True)

    population = gpd.GeoDataFrame({"people": pd.Series(dtype=float)}, geometry=[], crs=crs)
    columns = {"row": int, "name": str, "within_s": float}
    risks = gpd.GeoDataFrame(
        {k: pd.Series(dtype=v) for k, v in columns.items()}, geometry=[], crs=crs
    )
    if inputs.population:
        population = in_area("population", read_population(inputs.population, extent), 0)
    if inputs.risks:
        risks = in_area("risks", read_risks(inputs.risks, extent), _RISK_MARGIN_M)
    return PeopleAndRisks(population, risks, accounts)


def density_zones(population: gpd.GeoDataFrame, source: PopulationSource) -> gpd.GeoDataFrame:
    """Return a row for each of `DENSITY_ZONES` that the study has, with its `name`.

    A polygon's density is its own. Points are counted in squares of one mile.
    """
    shapes, people = population.geometry.to_numpy(), population["people"].to_numpy()
    if not population.area.all():
        xy = coordinates(population)
        edges = [
            METRES_A_MILE
            * np.arange(axis.min() // METRES_A_MILE - 1, axis.max() // METRES_A_MILE + 3)
            for axis in xy.T
        ]
        people = np.histogram2d(xy[:, 0], xy[:, 1], edges, weights=people)[0].ravel()
        west, south = (
            side.ravel() for side in np.meshgrid(edges[0][:-1], edges[1][:-1], indexing="ij")
        )
        shapes = shapely.box(west, south, west + METRES_A_MILE, south + METRES_A_MILE)
    density = (people / shapely.area(shapes) * METRES_A_MILE**2).round(6)
    is_dense = [density > source.urban_density, density >= source.suburban_density]
    names = np.select(is_dense, DENSITY_ZONES[:2], DENSITY_ZONES[2])
    zones = gpd.GeoDataFrame(
        {"name": names}, geometry=shapely.buffer(shapes, 0), crs=population.crs
    )
    return zones.dissolve("name", as_index=False)
