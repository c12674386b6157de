"""The `firesite` command."""

import argparse
import gc
import io
import logging
import os
import signal
import sys
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from pipeline.errors import FiresiteError
from stages import __version__

STAGES = (
    *("acquire", "ingest", "network", "grid", "demand", "candidates", "calibrate", "travel"),
    *("travel_stats", "behaviour", "today", "forecast", "solve", "replay", "evaluate"),
    *("choices", "staffing", "scenarios", "report"),
)
EXPERIMENTS = ("methods", "costs", "standard", "neighbors", "dro_vs_sp", "relocation")


def parser() -> argparse.ArgumentParser:
    """Every command and flag. It imports none of them, so that `--help` is quick."""
    top = argparse.ArgumentParser(
        "firesite", description="Where to put fire stations, with a proof."
    )
    top.add_argument("--version", action="version", version=f"firesite {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    def reading_options(sub: argparse.ArgumentParser) -> None:
        sub.add_argument("--crs", help="the CRS of the positions, such as EPSG:27700")
        sub.add_argument("--date-order", choices=["dmy", "mdy", "ymd"], help="for 04/07/2020")
        sub.add_argument("--timezone", help="the study's time zone, such as America/New_York")

    init = command("init", "make a study folder; with no options, of the simulated city")
    init.add_argument("folder", type=Path, metavar="DIR")
    init.add_argument(
        "--params", type=Path, metavar="FILE", help="settings that differ from the defaults"
    )
    init.add_argument(
        "--incidents", metavar="FILE", help="incident records: a file or a web address"
    )
    for name in ("roads", "stations", "boundary"):
        init.add_argument(f"--{name}", metavar="FILE")
    init.add_argument("--pois", metavar="FILE", action="append", help="may be given several times")
    init.add_argument("--name", help="the city's, for the report's title")
    init.add_argument("--place", help="fetch whatever is not given from OpenStreetMap")
    reading_options(init)

    inspect = command("inspect", "say how a file is read")
    inspect.add_argument("file", metavar="FILE")
    inspect.add_argument(
        "--as", dest="kind", choices=["incidents", "stations", "pois", "roads"], default="incidents"
    )
    reading_options(inspect)
    inspect.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any other key of an input"
    )
    inspect.add_argument("--json", action="store_true")

    solve = command("solve", "solve the model alone, on plain tables")
    solve.add_argument(
        "tables", type=Path, metavar="TABLES", help="a folder with sites, demand and travel"
    )
    solve.add_argument("--out", type=Path, required=True, metavar="DIR")
    solve.add_argument("--params", type=Path, metavar="FILE", help="its model and solver are read")

    evaluate = command("evaluate", "say what scenarios would do, side by side")
    evaluate.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help="scenario files, or a folder of them; or one LAYOUT of stations, by default today's",
    )
    evaluate.add_argument("--crs", help="of the layout, and of closed or added roads")
    evaluate.add_argument("--fleet", metavar="FILE", help="units, as in data/processed/fleet.csv")
    evaluate.add_argument(
        "--incidents", metavar="FILE", help="other calls to replay, laid out like the study's"
    )
    evaluate.add_argument("--year", type=int, help="replay a year of the forecast")
    evaluate.add_argument("--closed", metavar="FILE", help="lines along or across roads to close")
    evaluate.add_argument("--added", metavar="FILE", help="roads to add, in any format of roads")
    evaluate.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    evaluate.add_argument("--json", action="store_true")

    experiments = command("experiments", "repeat the paper's experiments on this study")
    experiments.add_argument("--quick", action="store_true", help="a small version")
    experiments.add_argument("--only", action="append", choices=EXPERIMENTS)
    experiments.add_argument(
        "--workers", type=int, help="local processes; the default is one a core"
    )
    experiments.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")

    show = command("show", "draw a stage's output as a picture")
    show.add_argument(
        "stage", metavar="STAGE", help="ingest, network, demand, travel@PERIOD, solve..."
    )
    show.add_argument(
        "--out", type=Path, metavar="FILE", help="the default is data/pictures/STAGE.png"
    )

    export = command("export-points", "write the origins and destinations for your own matrices")
    export.add_argument("--out", type=Path, default=Path("data/exports"), metavar="DIR")

    command("sync", "fill in params.yaml and rewrite dvc.yaml, after an upgrade or a new input")
    stage = command("stage", "run one stage without DVC; dvc.yaml calls this")
    stage.add_argument("name", choices=(*STAGES, "pin_code"))
    stage.add_argument("period", nargs="?")
    stage.add_argument("--code", metavar="PIN", help="stop unless the stage's code is this one")
    return top


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def _set_up_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Western console, a Korean header
    # Only our own loggers speak: those of HTTP libraries would show addresses, with their keys.
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    for name in ("pipeline", "stages"):
        logging.getLogger(name).handlers = [handler]
        logging.getLogger(name).setLevel(logging.INFO)
    logging.getLogger("urllib3").addHandler(logging.NullHandler())


def program() -> NoReturn:
    """The `firesite` program."""
    code = main()
    gc.freeze()  # spare the exit a sweep of everything imported
    raise SystemExit(code)


def main(arguments: list[str] | None = None) -> int:
    """Run a command. The exit code is 2 for a fault that the user can mend, 130 if stopped."""
    options = parser().parse_args(arguments)
    _set_up_output()
    # No stage gains from BLAS threads, and starting them slows every import of NumPy and SciPy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # importing the libraries would otherwise set off hundreds of sweeps
    # Unwind as on Ctrl-C, so that solvers are stopped and drafts removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        import_module(f"stages.commands.{options.command.replace('-', '_')}").run(options)
    except FiresiteError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"Error: {error}. Check the path, its permissions and the free space, and close the "
              "file in QGIS or Excel.", file=sys.stderr)  # fmt: skip
        return 2
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 130
    return 0
