"""Say how often each advised change is chosen, when the training days are resampled."""

from collections import Counter

import geopandas as gpd

from pipeline.advice.money_records import Firmness
from pipeline.advice.steps import Mix, Step
from pipeline.advice.trials import Trials
from pipeline.replay.fleet import POSTED

_NEARBY_M = 1000
_RIVAL_SHARE, _MOST_RIVALS = 0.2, 5


def firmness_of(
    advised: Mix, winners: Counter[Mix], trials: Trials, sites: gpd.GeoDataFrame
) -> list[Firmness]:
    """Return a row for each advised step, and then for its most frequent rivals.

    Args:
        advised: The advice.
        winners: How often each mix is the best, from `LocalSearch.firmness`.
        trials: Words the steps.
        sites: The study's sites, indexed by site id.
    """
    if not winners:
        return []
    counts, words = Counter[Step](), trials.descriptions(advised)
    for mix, count in winners.items():
        counts.update(dict.fromkeys(mix, count))
    rivals = [
        step
        for step, count in counts.most_common()
        if step not in advised and count >= _RIVAL_SHARE * winners.total()
    ]
    for step in rivals[:_MOST_RIVALS]:
        words[step] = trials.descriptions(next(o for o in winners if step in o))[step]

    def nearby(step: Step) -> float | None:
        if step.site == POSTED:
            return None
        near = set(sites.index[sites.distance(sites.geometry[step.site]) <= _NEARBY_M])
        hits = (count for o, count in winners.items() if any(s.site in near for s in o))
        return sum(hits) / winners.total()

    return [
        Firmness(
            change=text,
            is_advised=step in advised,
            chosen=counts[step] / winners.total(),
            chosen_nearby=nearby(step),
        )
        for step, text in words.items()
    ]
