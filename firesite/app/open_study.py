"""A study that is open for what-ifs, with all that is kept from one edit to the next."""

from functools import cached_property
from pathlib import Path

import geopandas as gpd
import pandas as pd

from firesite.app.map_layers import Areas, base_map
from firesite.app.recorded import Recorded
from pipeline.network.place_names import Streets, site_names, whereabouts
from pipeline.network.place_search import PlaceSearch
from pipeline.scenarios.evaluation import Evaluator
from pipeline.scenarios.settings import CostSettings
from pipeline.study.evaluator import load_evaluator
from pipeline.study.files import StudyFiles
from pipeline.study.freshness import Freshness

_FEW_DISTRICTS = 6


class OpenStudy:
    """The files of a study whose department is fitted. Each part is made when first needed.

    Attributes:
        files: What the stages wrote.
        freshness: Holds those files against the study's settings and inputs.
    """

    def __init__(self, folder: Path, costs: CostSettings | None = None) -> None:
        """Open a study folder, perhaps with other prices than its own."""
        stored = StudyFiles.open(folder)
        self.freshness = Freshness(stored)
        # The app asks no cluster, since it sends nothing out unless the user says so.
        replay = stored.params.replay.model_copy(update={"scheduler": None})
        own = {"replay": replay, "costs": costs or stored.params.costs}
        self.files = StudyFiles(folder, stored.params.model_copy(update=own))

    @cached_property
    def evaluator(self) -> Evaluator:
        """The same evaluator that `firesite evaluate` uses."""
        return load_evaluator(self.files)

    @cached_property
    def recorded(self) -> Recorded:
        """The records, for the screens about the service."""
        return Recorded(self.files, self.evaluator.department, self.areas[self.usual_areas])

    @cached_property
    def areas(self) -> dict[str, Areas]:
        """The two ways to divide the map: into "districts", and into "small" areas."""
        return {
            "districts": Areas.of_districts(self.files, self.evaluator),
            "small": Areas.of_squares(self.files, self.evaluator),
        }

    @property
    def usual_areas(self) -> str:
        """The division that the map starts with. A few large districts would show little."""
        count = len(self.files.districts) or len(self.files.stations)
        return "small" if count < _FEW_DISTRICTS else "districts"

    @cached_property
    def base_map(self) -> str:
        """The roads, their names, the areas and the neighbours' stations, as JSON."""
        return base_map(self.files, self.evaluator.department, self.areas)

    @cached_property
    def places(self) -> PlaceSearch:
        """The search for streets, addresses, districts and stations."""
        from pipeline.inputs.addresses.locator import Locator  # it loads the readers

        files, inputs = self.files, self.files.params.inputs
        points = inputs.addresses and files.located(inputs.addresses)
        locate = Locator(files.located(inputs.roads), points)
        area, districts = files.area.geometry.iloc[0], files.districts.dissolve("name")
        edges = files.drawn_network.edges
        return PlaceSearch(edges, area, districts.reset_index(), files.stations, locate)

    @cached_property
    def _streets(self) -> Streets:
        return Streets.of(self.files.network.nodes, self.files.network.edges)

    def point(self, at: tuple[float, float]) -> gpd.GeoDataFrame:
        """Return a longitude and latitude as a layer of one point, in the study's CRS."""
        points = gpd.points_from_xy([at[0]], [at[1]], crs=4326).to_crs(self.files.summary.crs)
        return gpd.GeoDataFrame({"name": [""]}, geometry=points)

    def name_at(self, at: tuple[float, float]) -> str:
        """Return the name that the study would give a site there, such as its crossroads."""
        new = self.point(at).assign(name=None, existing=False, site_id=0)
        sites = pd.concat([self.files.stations[new.columns], new], ignore_index=True)
        names = site_names(sites.astype({"name": str}), self._streets, self.files.districts)
        return str(names.iloc[-1]).replace("Site 0", "a site")

    def whereabouts(self, at: tuple[float, float], name: str) -> str:
        """Say where a place is, but for whatever its name says already."""
        place = self.point(at).assign(name=name)
        return str(whereabouts(place, self._streets, self.files.districts).iloc[0])
