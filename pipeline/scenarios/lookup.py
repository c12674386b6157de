"""Find the station, unit, site or label that a scenario names, or say which is nearest to it."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pipeline.arrays import Ints
from pipeline.errors import InputError
from pipeline.geometry import coordinates
from pipeline.inputs.names import match_code, number_in
from pipeline.replay.fleet import Unit
from pipeline.scenarios.scenario import Change, Move, Open, Place, Scenario, with_each_change
from pipeline.settings import suggest_choice

if TYPE_CHECKING:  # the report names stations by this module, and needs no router
    from pipeline.network.router import Router

AnyPlace = TypeVar("AnyPlace", bound=Place)
# A point this near a site is that site. Only provider network can route from anywhere else.
SAME_SITE_M, _SAME_SITE_WITHOUT_ROADS_M = 25.0, 150.0
_STATION_WORDS = {"fire", "station", "sta", "stn", "no", "number"}


def _code_of(text: str) -> str:
    return str(match_code(pd.Series([text], dtype=str))[0])


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", text.casefold()))


def find_station(name: str, stations: pd.DataFrame) -> int:
    """Return the site id of a station, from its name, its id, its number or "site 12".

    Args:
        name: What the scenario calls it.
        stations: The stations to choose from, indexed by site id, with `station` and `id`.

    Raises:
        InputError: No station goes by that name, or several do.
    """
    if stations.empty:
        raise InputError(f"there is no station '{name}', nor any other. Open one first.")
    names, ids, wanted = stations["station"], stations["id"], _code_of(name)
    matches = match_code(names) == wanted
    if not matches.any() and (site := re.fullmatch(r"(?i)\s*site\s*(\d+)\s*", name)):
        matches = stations["site_id"] == int(site[1])
    elif not matches.any():
        matches = match_code(ids) == wanted
        # "Station 7" is Fire Station #7, but "Lot 7" is not.
        number = number_in(pd.Series([name]))[0]
        fits = names.map(lambda station: _words(name) <= _words(station) | _STATION_WORDS)
        matches |= fits & (match_code(names.str.extract(r"(\d+)")[0]) == number)
        if not matches.any():
            matches = fits & (number_in(ids) == number)
    if matches.sum() == 1:
        return int(matches.idxmax())
    if matches.any():
        listed = " or ".join(
            f"'{names[site]}' (id {ids[site]}, site {site})".replace("id nan, ", "")
            for site in stations.index[matches]
        )
        raise InputError(
            f"'{name}' could be {listed}. Give its whole name in quotes, or its site, as in "
            f"'site {matches.idxmax()}'."
        )
    if len(cut := names[names.str.casefold().str.startswith(f"{name.casefold()} #")]):
        raise InputError(
            f"there is no station '{name}'. YAML cuts a name at its #, so give the number alone, "
            f"or the whole name in quotes, as in '{cut.iloc[0]}'."
        )
    advice, numbers = suggest_choice(name, list(names)), names.str.extract(r"(\d+)")[0].dropna()
    if name.isdigit() and len(numbers) and not advice.startswith("Did you mean"):
        closest = (numbers.astype(float) - int(name)).abs().idxmin()
        advice = f"The nearest number is that of '{names[closest]}'. {advice}"
    raise InputError(f"there is no station '{name}'. {advice}")


def station_references(names: pd.Series) -> pd.Series:
    """Return, by site id, a name by which `find_station` finds each station and no other."""
    codes = match_code(names)
    by_site = "site " + names.index.to_series().astype(str)
    return names.mask(codes.duplicated(keep=False) | codes.isna(), by_site)


def find_unit(name: str, fleet: list[Unit]) -> Unit:
    """Return the unit with this name, or the only one with this number.

    Raises:
        InputError: No unit goes by that name, or several have that number.
    """
    names, wanted = pd.Series([unit.name for unit in fleet], dtype=str), _code_of(name)
    plain = names.str.casefold().str.replace(r"[\s_-]|(?<!\d)0+(?=\d)", "", regex=True)
    for matches in (
        match_code(names) == wanted,
        plain == re.sub(r"[\s_-]|(?<!\d)0+(?=\d)", "", name.casefold()),  # E7 is E07
        number_in(names) == wanted,
    ):
        if matches.sum() == 1:
            return fleet[int(matches.idxmax())]
        if matches.any():
            raise InputError(f"'{name}' could be {' or '.join(names[matches])}. Name one of them.")
    raise InputError(f"there is no unit '{name}'. {suggest_choice(name, list(names))}")


def find_listed_site(listed_id: str, sites_by_id: pd.DataFrame) -> int | None:
    """Return the id of the one site that has this id in inputs.sites, if there is one."""
    if "listed_id" not in sites_by_id:
        return None
    matches = match_code(sites_by_id["listed_id"]) == _code_of(listed_id)
    return int(matches.idxmax()) if matches.sum() == 1 else None


def find_site(site: int | str, sites_by_id: pd.DataFrame) -> int:
    """Return the id of one of the study's sites, from that id, its name or its id in inputs.sites.

    Raises:
        InputError: The study has no such site.
    """
    names = sites_by_id["name"]
    if (matches := match_code(names) == _code_of(str(site))).sum() == 1 and isinstance(site, str):
        return int(matches.idxmax())
    number = re.fullmatch(r"(?i)\s*(?:site)?\s*(-?\d+)\s*", str(site))
    is_site_id = number and int(number[1]) in sites_by_id.index
    if not is_site_id and (listed := find_listed_site(str(site), sites_by_id)) is not None:
        return listed
    if not number:
        raise InputError(f"there is no site '{site}'. {suggest_choice(site, list(names))}")
    if int(number[1]) not in sites_by_id.index:
        has_ids = "listed_id" in sites_by_id and sites_by_id["listed_id"].notna().any()
        raise InputError(
            f"there is no site {number[1]}{', nor such an id in inputs.sites' if has_ids else ''}. "
            f"The study's sites run from {sites_by_id.index.min()} "
            f"to {sites_by_id.index.max()}; candidates.gpkg and the report's map show them."
        )
    return int(number[1])


def position_of(site_id: int, sites: gpd.GeoDataFrame) -> tuple[float, float]:
    """Return a site's longitude and latitude, to about a centimetre."""
    point = sites.geometry[[site_id]].to_crs(4326).iloc[0]
    return round(point.x, 7), round(point.y, 7)


def by_position(place: AnyPlace, sites: gpd.GeoDataFrame) -> AnyPlace:
    """Return a place with the name and position of its site, in place of the site's number.

    Raises:
        InputError: There is no such site among `sites`.
    """
    if place.site is None:
        return place
    site_id = find_site(place.site, sites)
    fields = place.model_dump(exclude_unset=True, exclude={"site"})
    where = {"name": place.name or sites["name"][site_id], "at": position_of(site_id, sites)}
    return type(place).model_validate(fields | where)


def with_positions(scenario: Scenario, sites: gpd.GeoDataFrame) -> Scenario:
    """Return a scenario as it is saved, with its sites by position, which any study can find.

    A site that is not among `sites` is left as it is named.
    """

    def placed(change: Change) -> Change:
        with suppress(InputError):
            if isinstance(change, Open):
                return by_position(change, sites)
            if isinstance(change, Move):
                return change.model_copy(update={"to": by_position(change.to, sites)})
        return change

    return with_each_change(scenario, placed)


def locate_sites(
    places: gpd.GeoDataFrame,
    sites_by_id: gpd.GeoDataFrame,
    router: "Router",
    max_snap_m: float,
    former_ids: Iterable[int] = (),
) -> tuple[gpd.GeoDataFrame, Ints]:
    """Match points to the study's sites, and make a new site of each point that is at none.

    Args:
        places: Points in the study's CRS, with `label` for messages and `name`, which may be blank.
        sites_by_id: The sites so far, indexed by site id.
        router: The study's router.
        max_snap_m: The furthest that a new site may be from a street, in metres.
        former_ids: The ids of sites that the study once had, which no new site takes.

    Returns:
        The sites with the new ones added, and each point's site id, shape (points,).

    Raises:
        InputError: A point is far from any street, or the provider has no times from it.
    """
    on_own_roads = router.pairs is None
    distance, position = KDTree(coordinates(sites_by_id)).query(coordinates(places))
    site_ids = sites_by_id["site_id"].to_numpy()[position]
    is_new = distance > (SAME_SITE_M if on_own_roads else _SAME_SITE_WITHOUT_ROADS_M)
    if not is_new.any():
        return sites_by_id, site_ids
    new = router.snap_to_streets(places[is_new].reset_index(drop=True))
    if len(far := new[new["road_m"] > max_snap_m]):
        raise InputError(
            f"{far['label'].iloc[0]} is {far['road_m'].iloc[0]:,.0f} m from the nearest street. "
            "Check its position and its CRS, and that longitude comes before latitude. If it is "
            "right, raise network.max_snap_m."
        )
    if not on_own_roads:
        raise InputError(
            f"{new['label'][0]} is not at a site of this study, and provider "
            f"{router.travel.provider} has no times from it. List it in inputs.sites and run "
            "`dvc repro` first."
        )
    first_id = max([sites_by_id["site_id"].max(), *former_ids]) + 1
    site_ids[is_new] = new["site_id"] = first_id + np.arange(len(new))
    new = new.assign(existing=False, name=new["name"].fillna(new["label"]))
    if "part" in sites_by_id:
        new["part"] = router.nodes["part"].to_numpy()[new["node_id"]]
    new = new[new.columns.intersection(sites_by_id.columns).drop("id", errors="ignore")]
    return pd.concat([sites_by_id, new.set_axis(site_ids[is_new])]), site_ids
