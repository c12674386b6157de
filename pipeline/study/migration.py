"""Bring the params of an earlier release to today's format. `firesite sync` saves the result."""

from copy import deepcopy
from typing import Any

from pipeline.replay.settings import FORCE_PEOPLE

PARAMS_FORMAT = 2
_PAPERS_STATION_COST = 500
_PRICES = ("station_a_year", "station_price", "crew_a_year", "unit_a_year", "measures")


def migrated(written: dict[str, Any]) -> dict[str, Any]:
    """Return the content of a params file, with each setting where it belongs today.

    A file for `firesite init --params` seldom states its format, so each rule goes by the keys
    that it finds. Whatever is wrong with a value is left for the schema to name.
    """
    params = deepcopy(written)
    if params.get("format_version") == 1:
        params["format_version"] = PARAMS_FORMAT
    _move_limits_to_standards(params)
    _move_currency_to_costs(params)
    _section(params, "staffing").pop("stations", None)  # the recommended stations are staffed
    return params


def _section(params: dict[str, Any], name: str) -> dict[str, Any]:
    """Return a section to edit in place, or an empty stand-in if it is absent or malformed."""
    section = params.get(name)
    return section if isinstance(section, dict) else {}


def _move_limits_to_standards(params: dict[str, Any]) -> None:
    """Turn the limits that `replay` held into entries of `standards` that change the defaults."""
    replay, entries = _section(params, "replay"), []
    first = {"within_s": replay.pop("first_s", None), "unit_types": replay.pop("unit_types", None)}
    second_s, force_s = replay.pop("second_s", None), replay.pop("force_s", None)
    people = replay.pop("force_people", FORCE_PEOPLE)
    if _stated(first):
        entries.append(_stated(first))
    if second_s is not None:
        entries.append({"measure": "second", "within_s": second_s})
    if force_s is not None or people != FORCE_PEOPLE:
        entries.append(_stated({"people": people, "within_s": force_s}))
    if entries:
        standards = params.get("standards") or []
        params["standards"] = [
            *(standards if isinstance(standards, list) else [standards]),
            *entries,
        ]


def _move_currency_to_costs(params: dict[str, Any]) -> None:
    """Move `report.currency`, with the price of a building that the report showed in it."""
    currency = _section(params, "report").pop("currency", None)
    if currency is None:
        return
    if params.get("costs") is None:
        params["costs"] = {}
    costs = _section(params, "costs")
    costs["currency"] = costs.get("currency") or currency
    price = _section(params, "model").get("station_cost", _PAPERS_STATION_COST)
    has_prices = any(costs.get(key) not in (None, {}, []) for key in _PRICES)
    if price != _PAPERS_STATION_COST and not has_prices:
        costs["station_price"] = price


def _stated(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value is not None}
