"""Choose the sites that a search routes from, out of all those on offer."""

from collections.abc import Iterable

import numpy as np

from pipeline.arrays import Bools, Floats, Ints, group_sums
from pipeline.model.objectives import ServiceObjective


def shortlist(service: ServiceObjective, wanted: Iterable[int], count: int) -> list[int]:
    """Return the ids of the `wanted` sites, and of the best others with every unit free.

    Those are, in turn, the sites that a greedy design would open and the best for a station to
    move to. No site is today's or is forbidden.

    Args:
        service: The objective on_time.
        wanted: The sites that must be among them, such as those of the solver's layouts.
        count: The number of others.
    """
    tables = service.tables
    on_offer = sites_on_offer(service)
    chosen = on_offer & (tables.required | tables.site_ids.isin(list(wanted)))
    if on_offer.sum() <= count + chosen.sum():
        return sorted(tables.site_ids[on_offer].tolist())
    chosen[greedy_openings(service, on_offer, count // 3)] = True
    others = [site for site in _best_for_moves(service) if on_offer[site] and not chosen[site]]
    chosen[others[: count - count // 3]] = True
    return sorted(tables.site_ids[chosen].tolist())


def sites_on_offer(service: ServiceObjective) -> Bools:
    """Mark the sites on which a station may be built, shape (sites,)."""
    tables = service.tables
    return np.asarray(~tables.existing & ~tables.forbidden & ~(tables.max_trucks < 1))


def calls_saved(service: ServiceObjective, late: Floats) -> Floats:
    """Return the late calls that each site would save, given each cell's chance of being late."""
    tables, cell = service.tables, service.tables.pair_cell
    assert service.late is not None
    saved = service.calls[cell] * (late[cell] - service.late).clip(0)
    return group_sums(tables.pair_site, saved, len(tables.site_ids))


def greedy_openings(service: ServiceObjective, on_offer: Bools, count: int) -> list[int]:
    """Return the positions of up to `count` sites, each the best to open after those before."""
    tables, opened = service.tables, list[int]()
    assert service.late is not None
    late = tables.nearest(tables.existing, service.late).clip(max=1)
    cell, site, pair_late = tables.pair_cell, tables.pair_site, service.late
    for _ in range(count):
        helps = on_offer[site] & (pair_late < late[cell])  # ever fewer, which keeps this quick
        cell, site, pair_late = cell[helps], site[helps], pair_late[helps]
        if not len(cell):
            break
        opened.append(
            int(np.bincount(site, service.calls[cell] * (late[cell] - pair_late)).argmax())
        )
        late[cell[site == opened[-1]]] = pair_late[site == opened[-1]]
    return opened


def _best_for_moves(service: ServiceObjective) -> Ints:
    """Return the sites' positions: each station's best place to move to, then its second best."""
    tables, sites = service.tables, len(service.tables.site_ids)
    cell, late = tables.pair_cell, service.late
    assert late is not None
    first = tables.nearest(tables.existing, late).clip(max=1)
    if not tables.existing.any():
        return np.argsort(-calls_saved(service, first), kind="stable")
    is_first = tables.existing[tables.pair_site] & (late == first[cell])
    station = np.zeros(len(first), dtype=int)
    station[cell[is_first]] = (tables.existing.cumsum() - 1)[tables.pair_site[is_first]]
    second = tables.nearest(tables.existing, np.where(is_first, 1, late)).clip(max=1)
    # What a station's own cells lose if it goes to a site, besides what that site saves anywhere.
    kept = service.calls[cell] * (second[cell] - np.clip(late, first[cell], second[cell]))
    stations = int(tables.existing.sum())
    gains = np.bincount(station[cell] * sites + tables.pair_site, kept, stations * sites)
    loss = np.bincount(station, service.calls * (second - first), stations)
    gains = gains.reshape(stations, sites) - loss[:, None] + calls_saved(service, first)
    gains[:, tables.existing] = -np.inf
    by_station = np.argsort(-gains, axis=1, kind="stable")[np.argsort(-gains.max(axis=1))]
    return np.array(list(dict.fromkeys(by_station.T.ravel().tolist())))
