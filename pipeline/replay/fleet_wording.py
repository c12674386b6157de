"""Show what the fit made of the fleet and its crews, so that the user can correct it."""

from collections import Counter

import pandas as pd

from pipeline.messages import listed, plural
from pipeline.replay.behaviour import Behaviour, MissingHome
from pipeline.replay.crews import CREW, CrewPeriod, slots_of
from pipeline.replay.engine import NO_ANSWER, TURNOUT
from pipeline.replay.fleet import POSTED
from pipeline.replay.fleet_file import hours_text

_MOST_NAMED = 12
_OFTEN_UNANSWERED = 0.1


def some_of(names: list[str]) -> str:
    """List the first dozen names, and count the rest."""
    rest = [f"{len(names) - _MOST_NAMED} more"] if len(names) > _MOST_NAMED else []
    return listed([*names[:_MOST_NAMED], *rest])


def crew_table(behaviour: Behaviour, stations: pd.DataFrame) -> pd.DataFrame:
    """Return each station's crew in each part of the week, as the replay takes it.

    The figures are of the station's first unit of the main type, with what the fleet file states.

    Args:
        behaviour: The fitted behaviour.
        stations: All stations, indexed by site id, with `name`.
    """
    rows, crews, main_type = [], behaviour.crews, behaviour.main_type
    units = sorted(behaviour.all_units, key=lambda unit: (unit.type == main_type, -unit.bias_s))
    for site_id, unit in sorted(
        {u.site_id: u for u in units if u.site_id != POSTED}.items(),
        key=lambda item: (item[0] < 0, abs(item[0])),
    ):
        week = behaviour.week_in_seconds(unit)
        for period in CrewPeriod:
            hours, days = crews.times_of(period)
            figures = week[slots_of(hours, days)].mean(axis=0)
            rows.append(
                [
                    stations.loc[site_id, "name"],
                    unit.agency,
                    hours_text(hours),
                    f"{days[0]}-{days[-1]}" if days else "",
                    crews.of(unit).runs[period],
                    round(figures[TURNOUT]),
                    round(figures[CREW], 1),
                    round(figures[NO_ANSWER], 3),
                ]
            )
    columns = ["station", "agency", "hours", "days", "runs", "turnout_s", "crew", "no_answer"]
    return pd.DataFrame(rows, columns=columns)


def unanswered_sentences(crews: pd.DataFrame) -> list[str]:
    """Say when each station of a `crew_table` is worst covered, if it often fails to answer."""
    often = crews[crews["no_answer"].between(_OFTEN_UNANSWERED, 0.999) & (crews["agency"] == "")]
    worst = often.sort_values("no_answer", ascending=False).drop_duplicates("station")
    return [
        f"Nobody answers at {row.station} on {row.no_answer:.0%} of calls, {row.hours} "
        f"{row.days or 'daily'}."
        for row in worst.head(_MOST_NAMED).itertuples()
    ]


def reading_sentences(behaviour: Behaviour) -> list[str]:
    """Say which types were read from the units' names, and whose units come to the calls."""
    sentences = []
    if read := [unit for unit in behaviour.fleet if unit.read_as]:
        types = Counter(unit.read_as for unit in read)
        examples = (
            f"{next(u.name for u in read if u.read_as == name)} as {name}" for name in types
        )
        sentences.append(f"Types are read from the units' names: {listed(examples)}.")
    if agencies := sorted({unit.agency for unit in behaviour.neighbours}):
        sentences.append(
            f"{plural(len(behaviour.neighbours), 'unit')} of the neighbours {some_of(agencies)} "
            "also respond, with their own delay. They are never moved."
        )
    return sentences


def missing_home_sentence(missing: MissingHome) -> str:
    """Say which units or stations in the records the stations file lacks, and how to mend that."""
    share = f", with {missing.share:.0%} of the runs that count" if missing.share >= 0.005 else ""
    return (
        f"The stations file seems to lack the home of {some_of(missing.names)}{share}. Their calls "
        "are replayed with other stations' units. Add the stations, with an `agency` if they are a "
        "neighbour's, or give the units' homes in inputs.fleet."
    )
