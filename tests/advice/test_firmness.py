from collections import Counter
from types import SimpleNamespace

from pipeline.advice.firmness import firmness_of
from pipeline.advice.steps import Kind, Step
from tests.replay.cities import SITES


def test_how_often_each_change_and_its_rivals_are_chosen():
    sites = SITES.set_geometry(SITES.scale(0.5, 0.5, origin=(0, 0)))  # site 4 is 707 m from site 0
    kind = next(iter(Kind))
    middle, beside, far = (Step(kind, site=site) for site in (4, 0, 5))
    measure = Step(kind, name="Alerting")
    trials = SimpleNamespace(descriptions=lambda option: {s: s.name or str(s.site) for s in option})
    winners = Counter({(middle, measure): 4, (middle,): 3, (beside, measure): 2, (far,): 1})
    rows = firmness_of((middle, measure), winners, trials, sites)
    assert [(row.change, row.is_advised, row.chosen, row.chosen_nearby) for row in rows] == [
        ("4", True, 0.7, 0.9),
        ("Alerting", True, 0.6, None),
        ("0", False, 0.2, 1),
    ]
    assert firmness_of((middle,), Counter(), trials, sites) == []
