"""Tell the department's own stations from its neighbours'."""

import pandas as pd
from scipy.spatial import KDTree

from pipeline.errors import InputError
from pipeline.messages import Fact, listed
from pipeline.reading.records import Records
from pipeline.reading.unit_names import code_prefix, own_prefix, read_unit_names
from pipeline.settings import suggest_choice

_MOST_NAMED = 8


def mark_neighbours(
    stations: Records, calls: pd.DataFrame, sent: pd.DataFrame, own: list[str] | None
) -> None:
    """Blank the `agency` of the department's own stations, and give one to each of the others.

    A station is a neighbour's if its agency is not the department's. It is also one if the units'
    names begin like some stations' codes, as WFE1 and WF1 do, and its code begins otherwise.

    Args:
        stations: The stations, with x, y, id and agency. They are changed in place.
        calls: The study's calls, with x and y.
        sent: The units that were sent, with `row` and `unit`.
        own: The agencies or prefixes that the user names as the department's, if any.

    Raises:
        InputError: `own` names an agency that no station has.
    """
    rows = stations.kept
    agency, prefix = rows["agency"].fillna("").str.strip(), code_prefix(rows["id"])
    plain = agency.str.normalize("NFKC").str.casefold().str.replace(r"\W", "", regex=True)
    agency = agency.groupby(plain).transform("first")  # "Town FD" and "TOWN F.D." are one
    is_sure = True
    if own:
        known = sorted({*agency, *prefix} - {""})
        for name in own:
            if name.casefold() not in map(str.casefold, known):
                advice = suggest_choice(name, known) if known else "Name its column in `agency`."
                raise InputError(f"inputs.stations.own: no station is of '{name}'. {advice}")
        wanted = [name.casefold() for name in own]
        is_own = agency.str.casefold().isin(wanted) | prefix.str.casefold().isin(wanted)
        is_own |= (agency == "") & ((agency != "").any() | (prefix == ""))
        evidence = ""
    elif (ours := own_prefix(read_unit_names(sent))) and (prefix == ours).any():
        is_own = (prefix == ours) | (prefix == "")
        is_own &= agency.isin(["", *agency[prefix == ours]])
        evidence = f"most units' names begin with {ours}"
    else:
        is_sure = False
        nearest = KDTree(rows[["x", "y"]]).query(calls[["x", "y"]])[1]
        commonest = agency.iloc[nearest].mode()[0]
        is_own = agency.isin(["", commonest])
        evidence = f"most calls are nearest to those of {commonest or 'no named agency'}"
    # A column that says "FD" of all alike does not name the neighbours.
    name = agency.mask((agency == "") | agency.isin(agency[is_own]), prefix)
    rows["agency"] = name.mask(is_own)
    if evidence and not is_own.all():
        names = rows.loc[is_own, "id"].fillna(rows["name"]).dropna()
        which = listed(names) if len(names) <= _MOST_NAMED else f"{len(names)} stations"
        note = (
            f"the department's own are taken to be {which}, since {evidence}. The others are "
            "neighbours', which are never moved or closed; `own` sets which are yours"
        )
        stations.notes.append(Fact(note) if is_sure else note)
