"""List the stations of the solver's plan."""

import numpy as np
import pandas as pd

from pipeline.inputs.summary import intervals_a_month
from pipeline.report.findings import Findings


def station_table(findings: Findings) -> pd.DataFrame:
    """Return the rows of stations.csv: the stations that the plan opens, closes and keeps.

    Args:
        findings: The study's results.

    Returns:
        A row for each station, in that order, with site_id, name, change, trucks, calls_a_month,
        and longitude and latitude in WGS84. Advice on units adds units_best_found, unless it is for
        today's stations. A phased plan adds the year of each change.
    """
    sites = findings.sites.loc[np.union1d(findings.today, findings.planned)]
    trucks = sites["site_id"].map(findings.plan.stations.set_index("site_id")["trucks"])
    calls = findings.plan.assignment.groupby("site_id")["calls"].sum() * intervals_a_month(
        findings.interval
    )
    wgs84 = sites.geometry.to_crs(4326)
    table = pd.DataFrame(
        {
            "site_id": sites["site_id"],
            "name": sites["name"],
            "change": np.select([trucks.isna(), sites["existing"]], ["close", "keep"], "open"),
            "trucks": trucks.fillna(0).astype(int),
            "calls_a_month": sites["site_id"].map(calls).fillna(0).astype(float).round(2),
            "longitude": wgs84.x.round(6),
            "latitude": wgs84.y.round(6),
        }
    )
    staffing = findings.tables.get("staffing")
    if staffing is not None and findings.staffing and findings.staffing.stations != "today":
        # A station of the plan that the advice on units did not staff is left blank.
        units = table["site_id"].map(staffing.groupby("site_id")["best_found"].sum())
        is_staffed = table["site_id"].isin(findings.advised) | (table["change"] == "close")
        is_staffed |= findings.staffing.stations == "plan"
        table["units_best_found"] = units.mask(units.isna() & is_staffed, 0).astype("Int64")
    if phases := findings.plan.phases:
        years = {site: phase.year for phase in phases for site in (*phase.opens, *phase.closes)}
        table["year"] = table["site_id"].map(years).astype("Int64")
    order = table["change"].map({"open": 0, "close": 1, "keep": 2})
    return table.iloc[np.argsort(order.to_numpy(), kind="stable")]
