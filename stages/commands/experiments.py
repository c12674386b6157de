"""`firesite experiments` repeats the paper's experiments on the current study."""

import os
import subprocess
import sys
import sysconfig
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.files import write_spreadsheet
from pipeline.messages import log
from pipeline.model.evaluation.experiments import (
    ExperimentDesign,
    Workers,
    site_frequency,
    tabulate,
    without_geometry,
)
from pipeline.report.canvas import house_style, write_png
from pipeline.report.experiment_figures import draw
from pipeline.study.experiment_index import fingerprint, record_experiment
from pipeline.study.files import StudyFiles
from pipeline.study.freshness import Freshness
from stages import __version__
from stages.commands.cli import EXPERIMENTS
from stages.workflow.dvc_yaml import warn_if_pins_differ

_SWEEPS = ("costs", "standard")


def run(options: Namespace) -> None:
    """Write each experiment's table and figure, and then rebuild the report if there is one."""
    if options.workers is not None and options.workers < 1:
        raise InputError("--workers must be 1 or more.")
    study = StudyFiles.open()
    Freshness(study).require("demand", "travel_stats")
    warn_if_pins_differ(study.params, Path())
    data, params, folder = study.model_data, study.params, study.paths.experiments
    design = ExperimentDesign(
        params.model.as_in_the_paper(),
        params.solver,
        options.quick,
        int(data.sites["existing"].sum()),
        len(data.cells),
    )
    store = study.paths.experiment_runs / f"{__version__}-{fingerprint(data)}"
    workers = Workers(without_geometry(data), store, options.workers, options.scheduler)
    study_fingerprint = fingerprint(data, params.model)

    def write_experiment(name: str, table: pd.DataFrame) -> None:
        write_spreadsheet(table, folder / f"{name}.csv")
        with house_style():
            write_png(draw(name, table), folder / f"{name}.png")
        record_experiment(folder, name, study_fingerprint, options.quick)

    sweep_results: list[dict[str, Any]] = []
    runs = {name: design.runs(name) for name in options.only or EXPERIMENTS}
    for name in [name for name in runs if not runs[name]]:
        log.warning(f"{name} is skipped: it starts from today's stations, and there are none.")
        del runs[name]
    for name, results in workers.results(runs):
        write_experiment(name, tabulate(name, results))
        if name in _SWEEPS:
            sweep_results += results
    if sweep_results:
        write_experiment("site_frequency", site_frequency(sweep_results, workers.data.sites))
    log.info(f"The tables and figures are in {folder}")
    if study.paths.report.exists():
        # DVC cannot depend on files that may not exist, so the report is renewed from here.
        command = [sys.executable, "-m", "dvc", "repro", "--force", "--single-item", "report"]
        path = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
        if subprocess.run(command, capture_output=True, env=os.environ | {"PATH": path}).returncode:
            log.warning(
                "The report does not show them yet. Run `dvc repro --force --single-item report`."
            )
        else:
            log.info(f"{study.paths.report} now shows them.")
