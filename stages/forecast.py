"""Forecast the calls of the coming years, in each cell."""

import pandas as pd

from pipeline.files import atomic, write_spreadsheet, write_table
from pipeline.forecast.records import forecast_sentences
from pipeline.gis.geopackage import read_layer
from pipeline.messages import log
from pipeline.study_folder.analysis import Analysis
from pipeline.study_folder.folder import StudyFolder


def run(study: StudyFolder) -> None:
    """Only a study with model.phases, model.until or inputs.growth has this stage."""
    if not study.params.looks_ahead:
        log.info("There is no forecast without model.phases, model.until or inputs.growth")
        return
    paths, found = study.paths, Analysis.of(study).make_forecast()
    summary, cell_ids = found.summary, read_layer(paths.demand, "cells", geometry=False)["cell_id"]
    cells = found.table(cell_ids, factor=found.factor, drift=found.drift, added=found.added)
    years = [
        pd.DataFrame({"kind": own.kind, "planned": own.planned, "year": summary.years}).join(
            pd.DataFrame(own.calls)
        )
        for own in summary.kinds
    ]
    with atomic(paths.forecast) as folder:
        summary.write(folder / paths.forecast_summary.name)
        write_table(cells, folder / paths.forecast_cells.name)
        write_spreadsheet(pd.concat(years), folder / "years.csv")
    log.info("\n".join(forecast_sentences(summary)))
