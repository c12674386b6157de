"""Benchmark instances as the three tables that `solve` takes."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from firesite import tables_from_arrays

SHARED = Path(__file__).resolve().parents[2] / "shared"
Instance = tuple[dict[str, pd.DataFrame], dict[str, Any]]
_TRAVEL_ONLY = {"travel_cost": 1, "overtime_cost": 0, "shortage_cost": 0, "truck_cost": 0}


def city_tables(folder: Path) -> dict[str, pd.DataFrame]:
    return {
        "sites": pd.read_csv(folder / "sites.csv"),
        "demand": pd.read_csv(folder / "demand.csv"),
        "travel": pd.read_parquet(folder / "travel.parquet"),
    }


def orlib(path: Path) -> Instance:
    return _warehouses(path) if path.name.startswith("cap") else _medians(path)


def _warehouses(path: Path) -> Instance:
    numbers = np.array(path.read_text().split(), dtype=float)
    count = int(numbers[0])
    capacity, fixed = numbers[2 : 2 + 2 * count].reshape(count, 2).T
    (calls_per_truck,) = set(capacity)
    customers = numbers[2 + 2 * count :].reshape(-1, count + 1)
    tables = tables_from_arrays(customers[:, 0], customers[:, 1:] / customers[:, :1])
    tables["sites"]["station_cost"] = fixed
    return tables, _TRAVEL_ONLY | {"max_trucks": 1, "calls_per_truck": int(calls_per_truck)}


def median_distances(path: Path) -> tuple[np.ndarray, int]:
    (nodes, _, count), *edges = np.array(path.read_text().split(), dtype=int).reshape(-1, 3)
    lengths = np.zeros((nodes, nodes))
    for one, other, length in edges:
        lengths[one - 1, other - 1] = lengths[other - 1, one - 1] = length
    return shortest_path(lengths), int(count)


def _medians(path: Path) -> Instance:
    distances, count = median_distances(path)
    return median_instance(np.ones(len(distances)), distances, count)


def cover_points(name: str) -> tuple[np.ndarray, np.ndarray]:
    """A maximal-cover instance's demands, and the metres between its points."""
    points = pd.read_csv(SHARED / f"bench/cover/{name}.csv")
    if "x" in points:
        return points["demand"].to_numpy(), cdist(points[["x", "y"]], points[["x", "y"]])
    lat, lon = np.radians(points[["lat", "lon"]].to_numpy()).T
    on_sphere = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return points["demand"].to_numpy(), 2 * 6_378_100 * np.arcsin(cdist(on_sphere, on_sphere) / 2)


def cover_instance(
    weights: np.ndarray, metres: np.ndarray, radius_m: float, count: int
) -> Instance:
    tables = tables_from_arrays(weights, np.where(metres <= radius_m, metres, np.nan))
    return tables, {"objective": "coverage", "count": count, "response_standard_min": radius_m}


def median_instance(weights: np.ndarray, distances: np.ndarray, count: int) -> Instance:
    capacity = int(weights.sum()) + 1
    model = {"count": count, "station_cost": 0, "max_trucks": 1, "calls_per_truck": capacity}
    return tables_from_arrays(weights, distances), _TRAVEL_ONLY | model
