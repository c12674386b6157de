"""Load what the stages wrote in a study folder. Each file is read when first needed, and kept."""

import ctypes
import platform
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import geopandas as gpd
import pandas as pd
import pyarrow as pa

from pipeline.arrays import Floats, Ints
from pipeline.demand.density import DemandSummary, kernel_density
from pipeline.files import read_json, read_table, reading_stored
from pipeline.geometry import coordinates
from pipeline.geopackage import has_layer, read_layer
from pipeline.inputs.incidents.dispatch_log import DispatchLog
from pipeline.inputs.incidents.whole_minutes import with_seconds
from pipeline.inputs.summary import StudySummary
from pipeline.model.evaluation.study_data import ModelData, StudyData
from pipeline.model.plan import Plan
from pipeline.network.graph import Network, NetworkSummary, snap
from pipeline.network.providers.request import TravelRequest
from pipeline.network.routing import DrivingModel, Roads
from pipeline.network.summaries import TravelSummary
from pipeline.study.folder import StudyFolder, require_outputs

if TYPE_CHECKING:  # the report needs no router, so it is imported where it is used
    from pipeline.network.router import Router


@dataclass(frozen=True)
class StudyFiles(StudyFolder):
    """A study folder, with the files that its stages wrote.

    Every layer is in the study's CRS. A file that is not there yet raises InputError.
    """

    @classmethod
    def of(cls, folder: StudyFolder) -> Self:
        """Open the folder whose params have just been read."""
        return cls(folder.root, folder.params)

    def _layer(self, file: str, name: str, geometry: bool = True) -> gpd.GeoDataFrame:
        path = getattr(self.paths, file)
        require_outputs(path)
        return read_layer(path, name, geometry)

    @cached_property
    def summary(self) -> StudySummary:
        """What `ingest` said of its work, with the training and held-out intervals."""
        require_outputs(self.paths.study_summary)
        return StudySummary.read(self.paths.study_summary)

    @cached_property
    def area(self) -> gpd.GeoDataFrame:
        """The study area, as one row."""
        return self._layer("study", "area")

    @cached_property
    def incidents(self) -> gpd.GeoDataFrame:
        """The incidents that the study plans for."""
        return self._layer("study", "incidents")

    @cached_property
    def districts(self) -> gpd.GeoDataFrame:
        """The districts with their `name`. There are none without `inputs.districts`."""
        return self._layer("study", "districts")

    @cached_property
    def zones(self) -> gpd.GeoDataFrame:
        """The zones with their `name`, from `inputs.zones` or else by the density of people."""
        inputs = self.params.inputs
        return self._layer("study", "zones") if inputs.zones or inputs.population else self._no_rows

    @cached_property
    def risks(self) -> gpd.GeoDataFrame:
        """The places of `inputs.risks`, with `name` and `within_s`, which may be NaN."""
        return self._layer("study", "risks") if self.params.inputs.risks else self._no_rows

    @cached_property
    def population(self) -> gpd.GeoDataFrame:
        """The rows of `inputs.population` that touch the area, as `read_population` gives them."""
        if not self.params.inputs.population:
            return self._no_rows
        require_outputs(self.paths.population)
        with reading_stored(self.paths.population):
            return gpd.read_parquet(self.paths.population)

    @cached_property
    def residents(self) -> pd.DataFrame:
        """Those people as points, as `place_residents` gives them."""
        if not self.params.inputs.population:
            return pd.DataFrame(columns=["x", "y", "people", "row"])
        require_outputs(self.paths.residents)
        return read_table(self.paths.residents)

    @property
    def _no_rows(self) -> gpd.GeoDataFrame:
        return gpd.GeoDataFrame({"name": pd.Series(dtype=str)}, geometry=[], crs=self.summary.crs)

    @cached_property
    def log(self) -> DispatchLog:
        """Every call with its units, planned for or not, and held out or not."""
        require_outputs(self.paths.calls, self.paths.units_sent)
        files = (self.paths.calls, self.paths.units_sent)
        return self.with_seconds(DispatchLog(*map(read_table, files)))

    def with_seconds(self, log: DispatchLog) -> DispatchLog:
        """Return a log of this study's calls, with seconds for any times in whole minutes."""
        return with_seconds(log, lambda: coordinates(self._layer("study", "stations")))

    @property
    def whole_log(self) -> DispatchLog:
        """`log` with the calls of the partial months and the gaps, which release 0.2.0 left out."""
        files = (self.paths.remainder_calls, self.paths.remainder_units)
        if not files[0].exists() or (remainder := DispatchLog(*map(read_table, files))).calls.empty:
            return self.log
        calls = pd.concat([self.log.calls, remainder.calls]).sort_values(["time", "row"])
        sent = pd.concat([self.log.sent, self.with_seconds(remainder).sent], ignore_index=True)
        return DispatchLog(calls.reset_index(drop=True), sent)

    @property
    def training_log(self) -> DispatchLog:
        """The calls that are not held out."""
        return self.log.subset(self.log.calls[~self.log.calls["held_out"]])

    @cached_property
    def sites_by_id(self) -> gpd.GeoDataFrame:
        """All sites, indexed by site id. Today's stations come first, with their file's `id`.

        The sites of `inputs.sites` follow, with that file's id as `listed_id`.
        """
        sites = self._layer("candidates", "sites")
        sites["id"] = self._layer("study", "stations", geometry=False)["id"].astype(str)
        listed = self._layer("study", "listed_sites", geometry=False)["id"].astype(str)
        sites["listed_id"] = listed.set_axis(listed.index + sites["existing"].sum())
        return sites.set_axis(sites["site_id"].to_numpy())

    @property
    def stations(self) -> gpd.GeoDataFrame:
        """Today's stations, from among those sites."""
        return self.sites_by_id[self.sites_by_id["existing"]]

    @cached_property
    def all_stations(self) -> gpd.GeoDataFrame:
        """Today's stations, then those that have closed and the neighbours', by site id.

        The others are no sites of the model, and have ids from -2 down. All have `agency`, which
        is empty for the department's own, and `opened` and `closed`.
        """
        stations = self.stations.assign(agency="", opened=pd.NaT, closed=pd.NaT)
        if has_layer(self.paths.study, "other_stations"):  # release 0.2.0 wrote none
            opened = self._layer("study", "stations", geometry=False)["opened"]
            others = self._layer("study", "other_stations").drop(columns="row")
            others = others.set_axis(-2 - others.index).astype({"name": str, "id": str})
            others = others.join(
                snap(coordinates(others), self.network.nodes).set_axis(others.index)
            )
            others = others.assign(
                site_id=others.index,
                existing=False,
                name=others["name"].fillna(others["id"]).fillna("An unnamed station"),
                agency=others["agency"].astype(str).fillna(""),
            )
            stations = pd.concat(
                [stations.assign(opened=opened), *([others] if len(others) else [])]
            )
        return stations.astype(dict.fromkeys(["opened", "closed"], "datetime64[s]"))

    @property
    def neighbour_stations(self) -> gpd.GeoDataFrame:
        """The neighbours' stations, from among `all_stations`."""
        return self.all_stations[self.all_stations["agency"] != ""]

    @cached_property
    def max_snap_m(self) -> float:
        """The furthest that a station or cell may be from a street, in metres."""
        path = self.paths.network_summary
        require_outputs(path)
        return max(self.params.network.max_snap_m, NetworkSummary.read(path).sparse_reach_m)

    @cached_property
    def grid_cells(self) -> gpd.GeoDataFrame:
        """The cells, each with its nearest road node."""
        return self._layer("grid", "cells")

    @cached_property
    def demand_cells(self) -> gpd.GeoDataFrame:
        """The cells, each with its demand and district."""
        return self._layer("demand", "cells")

    @cached_property
    def network(self) -> Network:
        """The road network, without the shapes of its edges, which take long to read."""
        return Network(self._layer("network", "nodes"), self._layer("network", "edges", False))

    @cached_property
    def drawn_network(self) -> Network:
        """The road network, with the shapes of its edges."""
        return Network(self._layer("network", "nodes"), self._layer("network", "edges"))

    @cached_property
    def roads(self) -> Roads:
        """The network's edges, ready for routing."""
        return Roads.of(self.network.edges)

    @cached_property
    def driving(self) -> DrivingModel:
        """The driving model, fitted or assumed."""
        require_outputs(self.paths.driving)
        return DrivingModel(**read_json(self.paths.driving))

    @cached_property
    def period_minutes(self) -> pd.DataFrame:
        """A row for each `cell_id` and `site_id`, with a column of minutes for each period."""
        require_outputs(self.paths.travel_periods)
        return read_table(self.paths.travel_periods)

    @cached_property
    def model_data(self) -> ModelData:
        """The model's sites, demand and travel, with the samples behind their statistics."""
        paths, travel = self.paths, self.params.travel
        require_outputs(paths.candidates, paths.demand, paths.travel_stats)
        data = ModelData(
            sites=self._layer("candidates", "sites"),
            cells=self.demand_cells,
            travel=read_table(paths.travel_stats),
            periods=self.period_minutes,
            monthly=read_table(paths.demand_monthly),
            scatter=TravelSummary.read(paths.travel_summary).scatter,
            interval=self.summary.interval,
        )
        return data.less_stranded(travel.provider in ("amap", "osrm") and travel.cutoff_min is None)

    @cached_property
    def study_data(self) -> StudyData:
        """The model's data with the incidents and roads, for the figures of travel alone."""
        require_outputs(self.paths.study)
        data, travel = self.model_data, self.params.travel
        tested = read_layer(
            self.paths.study, "incidents", where=f"held_out = {data.has_held_out:d}"
        )
        return StudyData(data, tested, self.driving, travel)

    @cached_property
    def router(self) -> "Router":
        """The routes from stations to calls, by the study's travel provider."""
        from pipeline.network.router import Router, SavedRoutes

        travel = self.params.travel
        pairs = None if travel.provider == "network" else self.period_minutes
        nodes, saved = self.network.nodes, SavedRoutes(self.paths.station_routes)
        return Router(travel, nodes, self.roads, self.driving, self.grid_cells, pairs, saved=saved)

    @cached_property
    def plan(self) -> Plan:
        """The solver's saved answer to the question as it was put."""
        require_outputs(self.paths.plan)
        return Plan.read(self.paths.processed)

    def forget(self, *names: str) -> None:
        """Give back these tables and all unused memory. A table is read again if it is needed."""
        for name in names:
            vars(self).pop(name, None)
        # Arrow and the C library would otherwise keep the freed memory for themselves.
        pa.default_memory_pool().release_unused()
        if platform.libc_ver()[0] == "glibc":
            ctypes.CDLL(None).malloc_trim(0)

    def smooth(self, xy: Floats, weights: Floats, groups: Ints, count: int) -> Floats:
        """Spread weighted points over the cells as demand is spread, shape (cells, groups)."""
        bandwidth_m = DemandSummary.read(self.paths.demand_summary).bandwidth_m
        centres, kernel = coordinates(self.demand_cells), self.params.demand.kernel
        return kernel_density(xy, weights, groups, count, centres, bandwidth_m, kernel)

    def travel_request(self, period: str) -> TravelRequest:
        """Return the request for one period's times, from all sites to all cells."""
        from pipeline.inputs.times import zone_of  # it loads the readers, which few callers need

        return TravelRequest(
            name=period,
            settings=self.params.travel,
            sites=self._layer("candidates", "sites"),
            cells=self.grid_cells,
            max_snap_m=self.params.network.max_snap_m,
            timezone=zone_of(self.params.study.timezone, self.grid_cells),
            store=self.travel_store,
        )

    def recorded_trips(self, held_out: bool) -> pd.DataFrame:
        """Return the recorded trips from a station, of the held-out or of the training calls."""
        from pipeline.network.calibration import (
            in_unchanged_areas,
            recorded_trips,
            runs_from_stations,
        )

        stations = self._layer("study", "stations")
        chosen = runs_from_stations(self.log, stations, held_out)
        if has_layer(self.paths.study, "other_stations"):
            chosen = in_unchanged_areas(chosen, stations, self._layer("study", "other_stations"))
        nodes, max_snap_m = self.network.nodes, self.params.network.max_snap_m
        return recorded_trips(chosen, stations, nodes, self.roads, max_snap_m)
