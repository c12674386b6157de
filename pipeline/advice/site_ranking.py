"""Rank a few sites side by side, each as the place for a new station or for one that moves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipeline.advice.questions import Questions
from pipeline.advice.shortlist import calls_saved, sites_on_offer
from pipeline.errors import InputError
from pipeline.messages import calls_text, format_value
from pipeline.model.settings import ModelSettings
from pipeline.report.topics.comparison import align_columns, comparison_row
from pipeline.scenarios.evaluation import Evaluator, ScenarioResult, applied_of, summary_of
from pipeline.scenarios.lookup import find_listed_site, find_site, find_station
from pipeline.scenarios.scenario import Scenario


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
    service = questions.service(model.model_copy(update={"objective": "on_time"}))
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
        evaluator: Replays scenarios on the held-out calls.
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
    results = {}
    for site_id, name in sites["name"].items():
        place = {"site": site_id}
        change = {"open": place} if move is None else {"move": {"station": move, "to": place}}
        results[site_id] = evaluator.evaluate(Scenario(name, [change]))
    ranked = sorted(results, key=lambda site_id: -(results[site_id].on_time or 0))
    best, rows = applied_of(results[ranked[0]]).deployment, []
    for rank, site_id in enumerate(ranked, 1):
        result = results[site_id]
        behind = replay.change_on_time(applied_of(result).deployment, best)
        people, risks = (
            result.people.sort_values("people", ascending=False, kind="stable").head(1),
            result.risks,
        )
        rows.append(
            {
                "rank": rank,
                "name": sites["name"][site_id],
                "site_id": site_id,
                "listed_id": sites["listed_id"][site_id],
                **{
                    key: getattr(result, key)
                    for key in ("on_time", "change", "low", "high", "calls_gained_a_year")
                },
                "behind_best": behind.high is not None and behind.high < 0,
                "people_gained": (people["people_after"] - people["people_today"]).sum(min_count=1),
                "risks_beyond": int((~risks["met_after"].astype(bool)).sum())
                if len(risks)
                else np.nan,
                "station_cost": sites["station_cost"][site_id],
            }
        )
    figures = [
        "on_time",
        "change",
        "low",
        "high",
        "calls_gained_a_year",
        "people_gained",
        "risks_beyond",
    ]
    table = pd.DataFrame(rows).astype(dict.fromkeys(figures, float))
    return table, [results[site_id] for site_id in ranked]


def ranking_text(table: pd.DataFrame, results: list[ScenarioResult]) -> str:
    """Return the result of `rank_sites` as a table for the terminal."""
    extras = {
        "people_gained": "People gained",
        "risks_beyond": "Risks missed",
        "station_cost": "Cost",
    }
    extras = {column: head for column, head in extras.items() if table[column].notna().any()}
    rows = [["", "On time", "Change", "95% interval", "Calls a year", *extras.values(), ""]]
    for site, result in zip(table.to_dict("records"), results, strict=True):
        row = comparison_row("", "", "share", {}, summary_of(result).difference)
        gained = result.calls_gained_a_year
        standing = "behind the best" if site["behind_best"] else "level with the best, within noise"
        rows.append(
            [
                f"{site['rank']}. {site['name']}",
                format_value(result.on_time, "share"),
                row.change,
                row.interval,
                "" if gained is None else calls_text(gained),
                *("" if pd.isna(site[column]) else f"{site[column]:,.0f}" for column in extras),
                "the best" if site["rank"] == 1 else standing,
            ]
        )
    return "\n".join(align_columns(rows))


def _moving_station(name: str, stations: pd.DataFrame) -> int:
    try:
        return find_station(name, stations)
    except InputError as error:
        raise InputError(f"The station to move cannot be found: {error}") from None
