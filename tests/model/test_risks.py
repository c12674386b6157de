"""Places that must be reached, against the enumeration of every layout."""

import numpy as np
import pandas as pd
import pytest

from firesite import InfeasibleError, InputError, SolverError, solve
from pipeline.model.audit import audit
from pipeline.model.settings import ModelSettings
from tests.model.service_oracle import OBJECTIVES, allowed_layouts, tiny_town, value


def risk_table(reaches):
    risk, site = np.nonzero(reaches)
    return pd.DataFrame({"name": np.array(["Port", "Tower", "Clinic"])[risk], "site_id": site})


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(8))
def test_the_best_layout_that_reaches_every_risk(objective, seed):
    tables, model = tiny_town(seed, objective, limited=seed % 4 == 3)
    reaches = np.random.default_rng(seed).permuted(np.tile(np.arange(8) < 3, (3, 1)), axis=1)
    layouts = [layout for layout in allowed_layouts(tables, model) if (reaches @ layout).all()]
    best = min((value(tables, model, layout) for layout in layouts), default=np.inf)
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            solve(**tables, model=model, risks=risk_table(reaches))
        return
    plan = solve(**tables, model=model, solver={"gap": 0}, risks=risk_table(reaches))
    assert plan.objective == pytest.approx(best, rel=1e-6, abs=1e-9)
    assert plan.lower_bound <= best * (1 + 1e-6) + 1e-9
    assert reaches[:, plan.stations["site_id"]].any(axis=1).all()


def test_under_the_papers_cost_a_risk_is_a_required_site():
    tables, _ = tiny_town(0, "on_time")
    tables["sites"], model = (
        tables["sites"].assign(status=""),
        {"question": "design", "count": 2, "calls_per_truck": 10**6},
    )
    free = solve(**tables, model=model)
    site = np.setdiff1d(range(8), free.stations["site_id"])[0]
    risks = pd.DataFrame({"name": ["Port"], "site_id": [site]})
    required = tables["sites"].assign(status=np.where(np.arange(8) == site, "required", ""))
    expected = solve(**tables | {"sites": required}, model=model).objective
    assert solve(**tables, model=model, risks=risks).objective == pytest.approx(expected)
    assert expected > free.objective
    with pytest.raises(SolverError, match="a risk is not reached"):
        audit(
            free,
            tables["sites"],
            tables["demand"],
            tables["travel"],
            ModelSettings(**model),
            risks=risks,
        )
    with pytest.raises(InputError, match="an empty station"):
        solve(**tables, model=model | {"min_trucks": 0}, risks=risks)
