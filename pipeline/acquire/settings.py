"""Settings for what the `acquire` stage generates or downloads."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pipeline.settings import Settings, Url

OsmLayer = Literal["boundary", "roads", "stations", "pois"]


class Simulation(Settings):
    """The size and seed of a simulated city."""

    seed: int = Field(1, ge=0)
    """The same seed gives the same city."""
    radius_km: float = Field(10.25, ge=2, le=40)
    """The city's rough radius."""
    months: int = Field(120, ge=1, le=600)
    """Months of incidents."""
    stations: int = Field(32, ge=1, le=1000)
    """Today's stations."""
    units: bool = False
    """Write a row for each unit sent, with clear times and two years of medical calls."""


class OsmDownload(Settings):
    """Which layers to download from OpenStreetMap, and for what place."""

    place: str = Field(min_length=1)
    """A name that Nominatim knows, such as "Pittsburgh, PA"."""
    layers: list[OsmLayer] = Field(["boundary", "roads", "stations", "pois"])
    """Which layers to fetch."""
    nominatim_url: Url | None = None
    """Another Nominatim server than OSMnx's default."""
    overpass_url: Url | None = None
    """Another Overpass server than OSMnx's default, without /interpreter."""


class IncidentDownload(Settings):
    """Where on the web to download the incidents from."""

    portal: Literal["url", "socrata", "arcgis", "ckan"] = "url"
    """A plain file, or the kind of open-data portal."""
    url: Url
    """The file; Socrata's .../resource/ID.json; an ArcGIS .../FeatureServer/0; or a CKAN site."""
    query: str | None = None
    """For socrata and arcgis: a filter in the portal's own language."""
    dataset: str | None = None
    """For ckan: the dataset's name."""
    resource: str | None = None
    """For ckan: the resource's name or id, where the dataset has several."""

    @property
    def filters_in_address(self) -> bool:
        """Whether this is an ArcGIS URL with a query string, which may filter the rows."""
        return self.portal == "arcgis" and "?" in self.url

    @model_validator(mode="after")
    def _check_portal_settings(self) -> Self:
        if self.portal == "ckan" and not (self.dataset or self.resource):
            raise ValueError("portal ckan needs `dataset`, the name in the dataset's address")
        if self.query and self.portal not in ("socrata", "arcgis"):
            raise ValueError("`query` is for socrata and arcgis; use inputs.incidents.where")
        return self


class AcquireSettings(Settings):
    """The inputs that firesite generates or downloads into data/raw/acquired."""

    simulate: Simulation | None = None
    """Generate a simulated city."""
    osm: OsmDownload | None = None
    """Download from OpenStreetMap."""
    incidents: IncidentDownload | None = None
    """Download incidents."""
    edition: int = 1
    """Downloads are kept; change this number to fetch them again."""

    @model_validator(mode="after")
    def _real_or_simulated(self) -> Self:
        if self.simulate and (self.osm or self.incidents):
            raise ValueError("a simulated city takes no downloads; set simulate to null")
        return self

    def files(self) -> dict[str, str]:
        """Return the name of the file that is made for each input, by the input's key."""
        if self.simulate:
            return {
                "incidents": "incidents.csv",
                "roads": "roads.osm.pbf",
                "stations": "stations.csv",
                "boundary": "boundary.geojson",
                "pois": "pois.csv",
            }
        files: dict[str, str] = {
            layer: "roads.graphml" if layer == "roads" else f"{layer}.geojson"
            for layer in (self.osm.layers if self.osm else [])
        }
        if self.incidents:
            name = self.incidents.url.partition("?")[0].lower()
            kinds = (".zip", ".gz", ".gpkg", ".xlsx", ".xls", ".parquet", ".geojson", ".json")
            plain = self.incidents.portal == "url"
            suffix = next((kind for kind in kinds if plain and name.endswith(kind)), ".csv")
            files["incidents"] = f"incidents{suffix}"
        return files
