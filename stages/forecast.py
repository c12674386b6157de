"""Forecast the calls of the coming years, in each cell."""

import pandas as pd

from pipeline.demand.forecast import forecast_sentences
from pipeline.files import atomic, write_spreadsheet, write_table
from pipeline.geopackage import read_layer
from pipeline.messages import announce, log
from pipeline.study.files import StudyFiles
from pipeline.study.folder import StudyFolder
from pipeline.study.years_ahead import make_forecast


def run(study: StudyFolder) -> None:
    """Write the forecast's summary, and its calls by cell and by year.

    Only a study with model.phases, model.until, inputs.growth or a stated growth has this stage.
    """
    if not study.params.looks_ahead:
        announce(
            "There is no forecast without model.phases, model.until, inputs.growth or `forecast`."
        )
        return
    paths, forecast = study.paths, make_forecast(StudyFiles.of(study), study.params.forecast)
    summary = forecast.summary
    cell_ids = read_layer(paths.demand, "cells", geometry=False)["cell_id"]
    cells = forecast.table(
        cell_ids, factor=forecast.factor, drift=forecast.drift, added=forecast.added
    )
    years = [
        pd.DataFrame({"kind": kind.kind, "planned": kind.planned, "year": summary.years}).join(
            pd.DataFrame(kind.calls)
        )
        for kind in summary.kinds
    ]
    with atomic(paths.forecast) as draft:
        summary.write(draft / paths.forecast_summary.name)
        write_table(cells, draft / paths.forecast_cells.name)
        write_spreadsheet(pd.concat(years), draft / "years.csv")
    headline, *details = forecast_sentences(summary)
    announce(headline)
    log.info("\n".join(details))
