"""Put a standard into words, for the terminal, the workbook and the report alike."""

from pipeline.messages import listed
from pipeline.replay.standards.standard import Criterion, Standard

_MOST_NAMED = 4


def clock_words(standard: Standard) -> str:
    """Return the words that follow a time to name its clock, such as "from dispatch"."""
    if standard.clock == "travel":
        return "of travel"
    if standard.from_alarm:
        return "from the alarm"
    return "from the call" if standard.clock == "call" else "from dispatch"


def unit_words(standard: Standard, arrival: str = "first") -> str:
    """Return the types that count as the first or second unit, such as "engine or truck".

    It is "unit" if they are many, or differ from one call to another.
    """
    lists = {tuple(c.unit_types or ()) for c in standard.measuring(arrival)}
    types, *others = lists or {tuple(standard.unit_types)}
    return "unit" if others or len(types) > 2 else " or ".join(types).lower()


def limit_words(standard: Standard, arrival: str = "first") -> str:
    """Return words such as "within 320 s", or "on time" if the limit differs between calls."""
    limits = {criterion.within_s for criterion in standard.measuring(arrival)}
    if len(limits) > 1 or None in limits:
        return "on time"
    return f"within {getattr(standard, f'{arrival}_s'):g} s"


def arrival_words(standard: Standard) -> tuple[str, str, str]:
    """Return the names of the three arrivals, in the order of `ARRIVALS`."""
    sizes = {criterion.people for criterion in standard.measuring("force")}
    force = "Full force" if len(sizes) > 1 else f"Full force of {standard.force_people}"
    return f"First {unit_words(standard)}", f"Second {unit_words(standard, 'second')}", force


def on_time_sentence(standard: Standard) -> str:
    """Say what the share on time means."""
    first = standard.measuring("first")
    if len(first) < 2 and not any(map(_calls_words, first)):
        limit = f"{limit_words(standard)} {clock_words(standard)}"
        return f"On time is the first {unit_words(standard)} {limit}."
    limits = [f"{criterion.within_s:g} s for '{criterion.name}'" for criterion in first]
    return (
        f"On time is the first unit within the limit of its call's standard, "
        f"{clock_words(standard)}: {listed(limits)}."
    )


def criterion_words(criterion: Criterion, standard: Standard) -> str:
    """Return what one criterion asks, such as "The first engine within 320 s from dispatch"."""
    unit = _some_of([name.lower() for name in criterion.unit_types or ["unit"]])
    subject = {
        "first": f"The first {unit}",
        "second": f"The second {unit}",
        "force": f"{criterion.people} people",
    }.get(criterion.measure)
    limit = "at any time"
    if criterion.within_s is not None:
        limit = f"within {criterion.within_s:g} s{f' {clock_words(standard)}' if subject else ''}"
    subject = subject or f"The {criterion.measure} of the first {unit}"
    calls = _calls_words(criterion)
    earlier = standard.criteria[: standard.criteria.index(criterion)]
    if any(criterion.yields_to(other) and criterion.overlaps(other) for other in earlier):
        calls = f"other {calls or 'calls'}"
    return f"{subject} {limit}, at {calls or 'all calls'}"


def _calls_words(criterion: Criterion) -> str:
    """Return the calls that a criterion is for, or no text if it is for all."""
    filters = [
        f"{words} {_some_of(names)}"
        for words, names in (
            ("of type", criterion.call_types),
            ("of priority", criterion.priorities),
            ("in zone", criterion.zones),
        )
        if names
    ]
    if not filters and not criterion.emergencies_only:
        return ""
    return " ".join(["emergencies" if criterion.emergencies_only else "calls", *filters])


def _some_of(names: list[str]) -> str:
    rest = (
        [f"{len(names) - _MOST_NAMED} others"]
        if len(names) > _MOST_NAMED + 1
        else names[_MOST_NAMED:]
    )
    return listed([*names[:_MOST_NAMED], *rest], "or")
