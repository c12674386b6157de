"""Say how a file's addresses were matched. Only the two tables hold addresses, and no note does."""

import pandas as pd

from pipeline.messages import Fact, counted, plural
from pipeline.reading.records import Records

_MOST_MISSED = 0.1  # of a file's rows, before the misses may change the plan


def note_matches(records: Records) -> None:
    """Add the counts of each kind of match and miss to a file's notes."""
    if (matches := records.matches).empty:
        return
    is_found = matches["lon"].notna()
    if is_found.any():
        ways = counted(matches.loc[is_found, "match"].value_counts().to_dict())
        records.notes.append(Fact(f"{plural(is_found.sum(), 'row')} placed by address: {ways}"))
    if missed := int((~is_found).sum()):
        reasons = matches.loc[~is_found, "match"].str.removeprefix("no match: ").value_counts()
        note = (
            f"the addresses of {missed:,} of the {records.rows:,} rows could not be placed "
            f"({counted(reasons.to_dict())}). Correct them in inputs.address_corrections"
        )
        if (
            reasons.index[0] == "no such number"
            and not is_found[matches["match"].str.contains("range|point")].any()
        ):
            note += ", or give house numbers in inputs.addresses"
        (records.faults if missed > _MOST_MISSED * records.rows else records.notes).append(note)


def match_table(files: dict[str, Records]) -> pd.DataFrame:
    """Return how each row that was looked up was matched, for files by their keys under inputs."""
    columns = ["input", "row", "address", "match", "street", "longitude", "latitude"]
    tables = [
        records.matches.assign(input=key) for key, records in files.items() if len(records.matches)
    ]
    if not tables:
        return pd.DataFrame(columns=columns)
    return pd.concat(tables).rename(columns={"lon": "longitude", "lat": "latitude"})[columns]


def miss_table(matches: pd.DataFrame) -> pd.DataFrame:
    """Return each address that was not placed, the commonest first, as a form for corrections."""
    missed = matches[matches["longitude"].isna()]
    misses = missed.groupby(missed["address"].str.casefold(), sort=False).agg(
        address=("address", "first"),
        rows=("row", "size"),
        reason=("match", "first"),
        street=("street", "first"),
    )
    misses["reason"] = misses["reason"].astype(str).str.removeprefix("no match: ")
    misses = misses.sort_values("rows", ascending=False, kind="stable")
    return misses.assign(correction="", longitude="", latitude="").reset_index(drop=True)
