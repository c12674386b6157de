"""Find what each safe limit costs, by a short search without it."""

from collections.abc import Sequence

from pipeline.advice.records import ALL_LIMITS
from pipeline.advice.search import LocalSearch
from pipeline.advice.steps import Mix
from pipeline.advice.vetting import is_safe
from pipeline.parallel import parallel_map

_SECONDS_A_SEARCH = 1.0


def best_without(search: LocalSearch, limits: Sequence[str], starts: Sequence[Mix]) -> Mix:
    """Return the best of some mixes and of one greedy chain, with these limits lifted.

    If none meets the budget, it is the first of those mixes.
    """
    looser = search.loosened(*limits)
    looser.explore(1, starts)
    return looser.best() or starts[0]


def mixes_without_limits(search: LocalSearch, advised: Mix, freest: Mix) -> dict[str, Mix]:
    """Return the advice without each limit that stands in its way, by the limit's name.

    If several do, the first is the advice without any, under `ALL_LIMITS`.

    Args:
        search: The search for the advice.
        advised: The advice.
        freest: The advice with no limits.
    """
    if freest == advised:
        return {}
    broken = [name for name in search.offer.limits.in_force if _breaks(freest, name, search)]
    if len(broken) < 2:
        return dict.fromkeys(broken, freest)

    def without(name: str) -> Mix:
        return best_without(search, [name], [advised, freest])

    names = broken if search.offer.prices else []
    singly = zip(names, parallel_map(without, names, _SECONDS_A_SEARCH * len(names)), strict=True)
    return {ALL_LIMITS: freest} | {name: mix for name, mix in singly if mix != advised}


def _breaks(mix: Mix, limit: str, search: LocalSearch) -> bool:
    """Return whether a mix breaks one of the limits, whatever it does to the others."""
    only = search.loosened(*set(search.offer.limits.in_force) - {limit})
    if limit == "keep_last_in_reach":
        takes_units = only.offer.cuts_in(mix) or any(step.name for step in only.offer.moves_in(mix))
        return bool(takes_units) and only.trials.last_units_taken(mix) > 0
    return not is_safe(mix, only.trials, only.offer)
