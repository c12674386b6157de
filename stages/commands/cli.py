"""Parse the arguments of the `firesite` command, run the sub-command, and report errors."""

import argparse
import gc
import io
import logging
import os
import signal
import sys
from pathlib import Path
from types import ModuleType
from typing import NoReturn

from pipeline.errors import FiresiteError
from stages import __version__
from stages.commands import import_for_good

STAGES = (
    *("acquire", "ingest", "network", "grid", "demand", "candidates", "travel", "travel_stats"),
    *("forecast", "behaviour", "today", "solve", "evaluate", "advice", "report"),
)
EXPERIMENTS = ("methods", "costs", "standard", "neighbors", "dro_vs_sp", "relocation")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of every sub-command. It imports none of them, so `--help` is quick."""
    main_parser = argparse.ArgumentParser(
        "firesite", description="Where to put fire stations, with a proof."
    )
    main_parser.add_argument("--version", action="version", version=f"firesite {__version__}")
    commands = main_parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary)

    def add_json_option(command: argparse.ArgumentParser) -> None:
        command.add_argument("--json", action="store_true", help="print JSON, for a program")

    def add_reading_options(command: argparse.ArgumentParser) -> None:
        command.add_argument("--crs", help="the CRS of the positions, such as EPSG:27700")
        command.add_argument(
            "--date-order", choices=["dmy", "mdy", "ymd"], help="how to read 04/07/2020"
        )
        command.add_argument("--timezone", help="the study's time zone, such as America/New_York")

    app = add_command("app", "start a study, and try any change, in the browser")
    app.add_argument(
        "folder", type=Path, nargs="?", metavar="DIR", help="a study, or a folder for a new one"
    )
    app.add_argument("--port", type=int, default=0, metavar="N", help="the default is a free one")
    app.add_argument("--no-browser", action="store_true", help="only print the address to open")

    init = add_command("init", "make a study folder; with no options, of the simulated city")
    init.add_argument("folder", type=Path, metavar="DIR", help="the new study's folder")
    init.add_argument(
        "--params", type=Path, metavar="FILE", help="settings that differ from the defaults"
    )
    init.add_argument(
        "--incidents", metavar="FILE", help="a file, folder, quoted pattern or web address"
    )
    for name, content in (
        ("roads", "the streets"),
        ("stations", "today's stations"),
        ("boundary", "the area to plan for"),
        ("addresses", "address points, for calls that have no position"),
    ):
        init.add_argument(f"--{name}", metavar="FILE", help=content)
    init.add_argument(
        "--pois", metavar="FILE", action="append", help="places to keep new stations away from"
    )
    init.add_argument("--name", help="the city's name, for the report's title")
    init.add_argument("--place", help="fetch whatever is not given from OpenStreetMap")
    add_reading_options(init)
    init.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="INPUT.KEY=VALUE",
        help="any other key of an input, such as incidents.date_order=dmy",
    )

    inspect = add_command("inspect", "say how a file is read")
    inspect.add_argument("file", metavar="FILE", help="the file to read")
    inspect.add_argument(
        "--as", dest="kind", choices=["incidents", "stations", "pois", "roads"], default="incidents"
    )
    add_reading_options(inspect)
    inspect.add_argument("--roads", metavar="FILE", help="roads to place the rows by")
    inspect.add_argument("--addresses", metavar="FILE", help="address points, likewise")
    inspect.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any other key of an input"
    )
    add_json_option(inspect)

    solve = add_command("solve", "solve the model alone, on plain tables")
    solve.add_argument(
        "tables", type=Path, metavar="TABLES", help="a folder with sites, demand and travel"
    )
    solve.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the plan")
    solve.add_argument("--params", type=Path, metavar="FILE", help="its model and solver are read")

    evaluate = add_command("evaluate", "say what scenarios would do, side by side")
    evaluate.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help="scenario files, folders of them, or LAYOUT files of stations; by default today's",
    )
    evaluate.add_argument("--crs", help="the CRS of the layout, and of closed or added roads")
    evaluate.add_argument("--fleet", metavar="FILE", help="units, as in data/processed/fleet.csv")
    evaluate.add_argument(
        "--incidents", metavar="FILE", help="other calls to replay, laid out like the study's"
    )
    evaluate.add_argument("--year", type=int, help="replay a year of the forecast")
    evaluate.add_argument("--closed", metavar="FILE", help="lines along or across roads to close")
    evaluate.add_argument("--added", metavar="FILE", help="roads to add, in any format of roads")
    evaluate.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    add_json_option(evaluate)

    rank = add_command("rank", "rank a few sites, such as parcels, as the place for a station")
    rank.add_argument(
        "sites", nargs="*", metavar="SITE", help="an id in inputs.sites, a name, or 'site 12'"
    )
    rank.add_argument(
        "--move", metavar="STATION", help="the station that would move there; else one opens"
    )
    rank.add_argument(
        "--top", type=int, default=5, metavar="N", help="with no SITE, rank the best N"
    )
    add_json_option(rank)

    adopt = add_command("adopt", "store a scenario's prediction, or say how the adopted turned out")
    adopt.add_argument("file", nargs="?", metavar="FILE", help="the scenario that is carried out")
    adopt.add_argument("--from", dest="since", metavar="DAY", help="its first day, as 2026-07-01")
    add_json_option(adopt)

    experiments = add_command("experiments", "repeat the paper's experiments on this study")
    experiments.add_argument("--quick", action="store_true", help="a small version")
    experiments.add_argument("--only", action="append", choices=EXPERIMENTS)
    experiments.add_argument(
        "--workers", type=int, help="local processes; the default is one a core"
    )
    experiments.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")

    show = add_command("show", "draw a stage's output as a picture")
    show.add_argument(
        "stage", metavar="STAGE", help="a stage, such as ingest, demand, travel@PERIOD or solve"
    )
    show.add_argument(
        "--out", type=Path, metavar="FILE", help="the default is data/pictures/STAGE.png"
    )

    export = add_command(
        "export-points", "write the origins and destinations for your own matrices"
    )
    export.add_argument(
        "--out",
        type=Path,
        default=Path("data/exports"),
        metavar="DIR",
        help="the default is data/exports",
    )

    add_command("sync", "fill in params.yaml and rewrite dvc.yaml, after an upgrade or a new input")
    stage = add_command("stage", "run one stage without DVC; dvc.yaml calls this")
    stage.add_argument("name", choices=(*STAGES, "find_inputs", "copy_inputs"))
    stage.add_argument("period", nargs="?", help="one period, for the stage travel")
    stage.add_argument("--code", metavar="PIN", help="stop unless the stage's code is this one")
    stage.add_argument(
        "--verbose", action="store_true", help="show the details too, as FIRESITE_VERBOSE=1 does"
    )
    return main_parser


class _WarningFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def _set_up_output() -> None:
    """Send firesite's log to stderr, and escape any character that the console cannot show."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # the console may lack a character
    # Only firesite's loggers print: those of HTTP libraries would show URLs with their API keys.
    handler = logging.StreamHandler()
    handler.setFormatter(_WarningFormatter())
    for name in ("pipeline", "stages"):
        logging.getLogger(name).handlers = [handler]
        logging.getLogger(name).setLevel(logging.INFO)
    logging.getLogger("urllib3").addHandler(logging.NullHandler())


def _tune_for_imports() -> None:
    # No stage gains from BLAS threads, and starting them slows every import of NumPy and SciPy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # which it would search for
    gc.set_threshold(100_000)  # or the imports would set off hundreds of garbage collections


def _import_command(name: str) -> ModuleType:
    module = "firesite.app.server" if name == "app" else f"stages.commands.{name.replace('-', '_')}"
    return import_for_good(module)


def program() -> NoReturn:
    """Run `main` on the process's arguments and exit with its code. This is the console script."""
    code = main()
    gc.freeze()  # so that exiting does not garbage-collect everything that was imported
    raise SystemExit(code)


def main(arguments: list[str] | None = None) -> int:
    """Run one sub-command.

    Args:
        arguments: The words that follow `firesite`. The default is the process's own.

    Returns:
        The exit code: 0 for success, 2 for an error that the user can fix, and 130 if interrupted.
    """
    options = build_parser().parse_args(arguments)
    _set_up_output()
    _tune_for_imports()
    # Unwind as on Ctrl-C, so that solvers are stopped and drafts removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _import_command(options.command).run(options)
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
