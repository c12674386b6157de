"""Where today's units stand in another layout of stations."""

import geopandas as gpd
import numpy as np

from pipeline.arrays import Ints
from pipeline.evaluation.layouts import pair_changes
from pipeline.replay.behaviour import Behaviour
from pipeline.replay.fleet import POSTED, Unit


def moved_fleet(
    fleet: list[Unit],
    behaviour: Behaviour,
    sites_by_id: gpd.GeoDataFrame,
    staffed: Ints,
    known_moves: dict[int, int] | None = None,
) -> list[Unit]:
    """A station's units move with it, or leave with it. A station that is added gets one engine.

    `known_moves` gives old and new site ids. Other closures and openings pair up by distance.
    """
    moves, housed = dict(known_moves or {}), [unit.site_id for unit in fleet]
    today = np.asarray(sites_by_id.loc[sites_by_id["existing"], "site_id"])
    old, new = np.setdiff1d(today, list(moves)), np.setdiff1d(staffed, list(moves.values()))
    # A fleet file may already put units on a new site, which then is no move.
    new = new[np.isin(new, today) | ~np.isin(new, housed)]
    added = []
    for opened, closed in pair_changes(sites_by_id, old, new):
        if opened is not None and closed is not None:
            moves[closed] = opened
        elif opened is not None:
            added.append(new_unit(behaviour, opened, sites_by_id.loc[opened, "name"]))
    placed = [u.model_copy(update={"site_id": moves.get(u.site_id, u.site_id)}) for u in fleet]
    return [unit for unit in placed if unit.site_id == POSTED or unit.site_id in staffed] + added


def new_unit(behaviour: Behaviour, site_id: int, site_name: str, number: int = 1) -> Unit:
    """Of the main type, and as usual in all else."""
    crews = [unit.crew for unit in behaviour.fleet if unit.type == behaviour.main_type]
    return Unit(
        name=f"New {behaviour.main_type} {number} at {site_name}",
        type=behaviour.main_type,
        site_id=site_id,
        crew=float(np.median(crews or [behaviour.usual_crew])),
        key=f"new at site {site_id}",
        downtime=behaviour.usual_downtime,
        basis="added",
    )


def as_fitted(fleet: list[Unit], behaviour: Behaviour) -> list[Unit]:
    """Another fleet, in which each unit that the study knows keeps its run order and downtime."""
    known = {unit.name.casefold(): unit for unit in behaviour.fleet}
    spelling = {unit.type.casefold(): unit.type for unit in behaviour.fleet}
    posted = [unit.bias_s for unit in behaviour.fleet if unit.site_id == POSTED]
    result = []
    for unit in fleet:
        changes: dict[str, object] = {"type": spelling.get(unit.type.casefold(), unit.type)}
        if own := known.get(unit.name.casefold()):
            changes |= {"key": own.key, "bias_s": own.bias_s, "downtime": own.downtime}
        elif unit.site_id == POSTED:
            changes["bias_s"] = float(np.median(posted or [0]))
        else:
            changes["downtime"] = behaviour.usual_downtime
        result.append(unit.model_copy(update=changes))
    return result
