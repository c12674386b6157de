"""Rank a few sites side by side, each as the place for a new station or for one that moves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipeline.advice.layouts import calls_saved, service_for, sites_on_offer
from pipeline.advice.questions import Questions
from pipeline.errors import InputError
from pipeline.messages import report_progress
from pipeline.model.settings import ModelSettings
from pipeline.scenarios.evaluation import Evaluator, ScenarioResult, applied_of, summary_of
from pipeline.scenarios.lookup import find_listed_site, find_site, find_station
from pipeline.scenarios.scenario import Scenario
from pipeline.scenarios.summary import comparison_table


def named_sites(names: Sequence[int | str], sites_by_id: pd.DataFrame) -> list[int]:
    """Return the site id of each name. An id in inputs.sites goes before a site's own number.

    Raises:
        InputError: A name is no site's, or is that of one of today's stations.
    """
    site_ids = []
    for name in names:
        try:
            listed_id = find_listed_site(str(name), sites_by_id)
            site_ids.append(find_site(name, sites_by_id) if listed_id is None else listed_id)
        except InputError as error:
            raise InputError(f"The sites cannot be ranked: {error}") from None
        if (site := sites_by_id.loc[site_ids[-1]])["existing"]:
            raise InputError(
                f"'{name}' is {site['name']}, which stands today. Name a site on offer."
            )
    return list(dict.fromkeys(site_ids))


def best_sites(
    questions: Questions, evaluator: Evaluator, model: ModelSettings, move: str | None, count: int
) -> list[int]:
    """Return the sites that save the most late training calls, with every unit free."""
    today = evaluator.department.today.stations
    service = service_for(questions, model, "on_time")
    tables, staying = service.tables, today.index
    if move is not None:
        staying = staying.drop(_moving_station(move, today))
    late = tables.nearest(np.asarray(tables.site_ids.isin(staying)), service.late).clip(max=1)
    gains = pd.Series(calls_saved(service, late), tables.site_ids)
    return list(gains[sites_on_offer(service)].nlargest(count).index)


def rank_sites(
    evaluator: Evaluator, site_ids: list[int], move: str | None
) -> tuple[pd.DataFrame, list[ScenarioResult]]:
    """Replay a station at each site, and return the table of `Study.rank_sites` with the results.

    Args:
        evaluator: Replays scenarios on the latest calls.
        site_ids: The sites.
        move: The station that would move there, or None to open a new one with one engine.

    Raises:
        InputError: There is no site to rank, or no such station.
    """
    department, replay = evaluator.department, evaluator.replay
    if not site_ids:
        raise InputError(
            "There is no site to rank. List some in inputs.sites, and run `dvc repro`."
        )
    if move is not None:
        _moving_station(move, department.today.stations)
    sites = department.sites_by_id.loc[site_ids]
    replay.routes.from_sites(department.stations_and(site_ids))
    results: dict[int, ScenarioResult] = {}
    for site_id, name in sites["name"].items():
        report_progress(len(results) / len(sites), f"Replaying a station at {name}")
        place = {"site": site_id}
        change = {"open": place} if move is None else {"move": {"station": move, "to": place}}
        results[site_id] = evaluator.evaluate(Scenario(name, [change]))
    ranked = sorted(results, key=lambda site_id: -(results[site_id].on_time or 0))
    ranking = [results[site_id] for site_id in ranked]
    best = applied_of(ranking[0]).deployment
    behind = [replay.change_on_time(applied_of(result).deployment, best).high for result in ranking]
    table = comparison_table([summary_of(result, "rank") for result in ranking])
    table.insert(0, "rank", range(1, len(table) + 1))
    table.insert(2, "site_id", ranked)
    table.insert(3, "listed_id", sites["listed_id"][ranked].array)
    table = table.assign(
        behind_best=[high is not None and high < 0 for high in behind],
        people_gained=list(map(_people_gained, ranking)),
        risks_beyond=list(map(_risks_beyond, ranking)),
        station_cost=sites["station_cost"][ranked].array,
    )
    return table, ranking


def _people_gained(result: ScenarioResult) -> float:
    """Return the further people within the standard that applies to most, or NaN with none."""
    people = result.people.sort_values("people", ascending=False, kind="stable").head(1)
    return float((people["people_after"] - people["people_today"]).sum(min_count=1))


def _risks_beyond(result: ScenarioResult) -> float:
    risks = result.risks
    return float((~risks["met_after"].astype(bool)).sum()) if len(risks) else np.nan


def _moving_station(name: str, stations: pd.DataFrame) -> int:
    try:
        return find_station(name, stations)
    except InputError as error:
        raise InputError(f"The station to move cannot be found: {error}") from None
